"""A link that is built to fail for one cause is told that cause, and the advice makes it decode."""

import re

import numpy as np
import pytest
import yaml

from transceiver import evaluate, train

STANDARD = {"learn": "none", "constellation": "qam", "demapper": "pnd-hsnr", "papr_limit_db": None}
NOTCH = {"table": [["110 GHz", -45, 0], ["119.4 GHz", -45, 0], ["120.6 GHz", 0, 0], ["130 GHz", 0, 0]]}
QUIET = {"phase_noise.tx": "none", "phase_noise.rx": "none"}
WANDERING = {"phase_noise.tx": {"linewidth_hz": 4e6}, "phase_noise.rx": "none", "frame.ptrs_groups": 4}


def advised(reason):
    """The settings that it names with their values, ahead of any last resort."""
    return {
        key: yaml.safe_load(value) for key, value in re.findall(r"([a-z_.]+): ([\w-]+)", reason.split("if that")[0])
    }


def long(*case):
    return pytest.param(*case, marks=pytest.mark.long)


@pytest.fixture(scope="module")
def standard(tiny):
    return train(tiny | STANDARD | {"evaluation.errors": 5})


@pytest.mark.parametrize(
    ("hardware", "cause", "setting"),
    [
        (WANDERING, "tracker slips", "frame.ptrs_groups"),
        long({"converters.adc_bits": 2}, "Distortion", "converters.adc_bits"),
        long(
            {"channel.response": {"echoes": [[0.9, -3, 60]]}, "equaliser.method": "none"},
            "Distortion",
            "equaliser.method",
        ),
        long({"carrier_ghz": 400, "demapper": "aod"}, "white floor", "demapper"),
    ],
)
def test_the_advice_makes_it_decode(standard, hardware, cause, setting):
    row = evaluate(standard, hardware)
    assert (row["required_ebn0_db"], row["feasible"], cause in row["reason"]) == (None, True, True), row["reason"]
    advice = advised(row["reason"])
    assert setting in advice
    mended = evaluate(standard, hardware | advice)
    assert (mended["required_ebn0_db"] > mended["ideal_code_ebn0_db"], mended["reason"]) == (True, None)


@pytest.mark.parametrize(
    ("hardware", "said", "unsaid"),
    [
        ({"carrier_ghz": 900}, "white floor.*fewer bits_per_symbol", "demapper"),
        long({"carrier_ghz": 300, "code.iterations": 1}, "The code.*code.iterations: 50", "frame"),
        long(QUIET | {"channel.response": NOTCH}, "Distortion.*a flatter response", "oscillator"),
        long({"amplifier.model": "rapp", "amplifier.backoff_db": 0.1}, "Distortion.*amplifier.backoff_db", "frame"),
        long({"carrier_ghz": 900, "papr_limit_db": 3}, "PAPR.*white floor", "demapper"),
    ],
)
def test_the_cause_is_named(standard, hardware, said, unsaid):
    reason = evaluate(standard, hardware)["reason"]
    assert (bool(re.search(said, reason, re.IGNORECASE)), unsaid in reason) == (True, False), reason


@pytest.mark.long
def test_a_receive_filter_that_lets_in_too_much_noise(standard):
    taps = np.array(standard.rx_taps)
    leak = 10 * (-1) ** np.arange(len(taps)) * np.blackman(len(taps))  # far from the signal's band
    leaky = standard.model_copy(update={"rx_taps": (taps + leak).tolist()})
    assert evaluate(leaky, QUIET)["reason"].startswith("Thermal noise")


@pytest.mark.long
def test_256_points_in_250_mhz_are_given_other_pilots_at_the_same_overhead():
    narrow = {"bits_per_symbol": 8, "symbol_rate_ghz": 0.25 / 1.3, "evaluation.errors": 30}
    row = evaluate(waveform := train(STANDARD | narrow))
    assert (row["required_ebn0_db"], "slips" in row["reason"]) == (None, True)
    mended = evaluate(waveform, advised(row["reason"]))
    assert (mended["required_ebn0_db"] < 20, mended["gbps"]) == (True, row["gbps"])
    assert mended["frame.ptrs_groups"] > row["frame.ptrs_groups"]


@pytest.mark.long
def test_slips_under_a_floor_that_can_be_borne_are_given_the_trellis_and_spreading():
    waveform = train(STANDARD | {"carrier_ghz": 220, "frame.ptrs_groups": 8, "evaluation.errors": 5})
    row = evaluate(waveform, {"evaluation.target_bler": 1e-4, "evaluation.method": "estimated"})
    advice = advised(row["reason"])
    assert ("slips" in row["reason"], advice["phase_tracking"], advice["code.spread"]) == (True, "trellis", 16)
    assert evaluate(waveform, advice | {"evaluation.target_bler": 1e-3})["required_ebn0_db"] < 14
