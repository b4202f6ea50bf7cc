import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.signal import resample, welch

from transceiver import InputError, evaluate, train
from transceiver.impairments.amplifier import Amplifier
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.backoff import best_backoff

VOLTS = np.geomspace(0.002, 1.5, 60)


def cmos(v):
    """802.11ad's amplifier, as published."""
    return 4.65 * v / (1 + (4.65 * v / 0.58) ** 1.62) ** (1 / 1.62), 2560 * v**2.4 / (1 + (v / 0.114) ** 2.3)


def amplifier_of(values):
    return SingleCarrierSettings.parse({f"amplifier.{key}": value for key, value in values.items()}).amplifier


def test_the_models_are_the_published_ones():
    output, degrees = cmos(VOLTS)
    found = Amplifier(model="modified-rapp").response(VOLTS * 4.65 / 0.58)
    np.testing.assert_allclose(0.58 * found, output * np.exp(1j * np.radians(degrees)))
    peak, r = 2.1587 / 2 / 1.1517**0.5, VOLTS
    saleh = 2.1587 * r / (1 + 1.1517 * r**2) * np.exp(4.0033j * r**2 / (1 + 9.104 * r**2))
    np.testing.assert_allclose(peak * Amplifier(model="saleh").response(r * 2.1587 / peak), saleh)
    np.testing.assert_allclose(Amplifier(model="rapp", smoothness=1000).response(VOLTS), VOLTS.clip(0, 1), atol=1e-3)


@pytest.mark.parametrize(("model", "backoff_db"), [("rapp", 3), ("rapp", 8), ("modified-rapp", 5), ("saleh", 4)])
def test_it_agrees_with_a_direct_simulation_at_32_samples_a_symbol(model, backoff_db, rng):
    settings = SingleCarrierSettings.parse({"amplifier.model": model, "amplifier.backoff_db": backoff_db})
    link = Link.standard(settings).requires_grad_(False)
    labels = link.random_labels(4, rng)
    ours = link.amplifier.amplify(link.upconverted(labels, rng))
    symbols = link.frame.assemble(link.constellation.map(labels))
    fine = resample(
        link.modulator.tx_filter.interpolate(symbols, ours.signal.shape[1]).numpy(), 8 * ours.signal.shape[1], axis=1
    )

    def output(drive):
        return settings.amplifier.response(drive * abs(fine)) * np.exp(1j * np.angle(fine))

    drive = brentq(lambda d: 10 * np.log10(np.mean(abs(output(d)[:, 512:-512]) ** 2)) + backoff_db, 0.1, 2.2)
    frequency, density = welch(output(drive), 32, "blackmanharris", 16384, detrend=False, return_onesided=False)
    inside = abs(frequency) <= 0.65
    assert ours.aclr_db == pytest.approx(10 * np.log10(density[:, ~inside].sum() / density[:, inside].sum()), abs=0.15)
    expected = resample(output(drive), ours.signal.shape[1], axis=1)
    expected *= np.linalg.norm(fine) / np.linalg.norm(output(drive))
    assert np.linalg.norm(ours.signal.numpy() - expected) < 2e-3 * np.linalg.norm(expected)


@given(st.sampled_from(["dBm", "V", "mW", "gain"]), st.sampled_from([",", ";", "\t"]), st.booleans(), st.randoms())
def test_a_measured_curve_is_the_model_however_it_was_saved(tmp_path_factory, unit, separator, radians, random):
    output, degrees = cmos(VOLTS)
    heading, columns = {
        "dBm": (["Pin (dBm)", "Pout (dBm)"], [20 * np.log10(VOLTS) + 13, 20 * np.log10(output) + 13]),
        "V": (["Output [V]", "Input [V]"], [output, VOLTS]),
        "mW": (["p_in_mw", "p_out_mw"], [20 * VOLTS**2, 20 * output**2]),
        "gain": (["input dBm", "Gain dB"], [20 * np.log10(VOLTS), 20 * np.log10(output / VOLTS)]),
    }[unit]
    rows = [
        separator.join(f"{x:.7g}" for x in row)
        for row in zip(*columns, np.radians(degrees) if radians else degrees, strict=True)
    ]
    random.shuffle(rows)
    text = "\n".join(["PA 3, 25 °C", separator.join([*heading, "Phase (rad)" if radians else "AM/PM (°)"]), *rows])
    path = tmp_path_factory.mktemp("curve") / "pa.csv"
    path.write_text(text.replace(".", ",") if separator == ";" else text, "utf-8")
    volts = np.linspace(0.001, 1, 50)
    found = amplifier_of({"model": str(path)}).response(volts * 4.65 / output.max())
    np.testing.assert_allclose(
        found * output.max(), cmos(volts)[0] * np.exp(1j * np.radians(cmos(volts)[1])), rtol=3e-3
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"backoff_db": 3}, "Give amplifier.model too"),
        ({"model": "rap"}, "Did you mean rapp"),
        ({"model": "pa.csv"}, "no such file"),
        ({"model": "rapp", "backoff_db": -3}, "at least 0"),
        ({"model": [[1, 1], [2, 2], [3, 2.9], [4, 3]]}, "no unit.* Give amplifier.model.level_unit"),
        ({"model.table": [[1, 9], [2, 9], [3, 8.9], [4, 8]], "model.level_unit": "dB"}, "head a column `gain`"),
        ({"model.table": [[1, 1], [2, 2], [2, 3], [4, 3]], "model.level_unit": "dB"}, "stands twice"),
        ({"model.table": [[1, 1], [2, 2], [3, "inf"], [4, 3]], "model.level_unit": "dB"}, "not a finite"),
    ],
)
def test_a_bad_amplifier_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        amplifier_of(values)


@pytest.mark.parametrize(("start_db", "lowest_db", "expected_db"), [(1, 0, 4.3), (9, 0, 4.3), (9, 6.5, 6.5)])
def test_the_walk_finds_the_best_back_off(start_db, lowest_db, expected_db):
    def required_db(backoff_db, give_up_db):
        needed = 14 + (backoff_db - 4.3) ** 2 / 4 - backoff_db if backoff_db > 2 else math.inf
        return needed if needed < give_up_db else None

    assert best_backoff(required_db, start_db, lowest_db)[0] == pytest.approx(expected_db)


@pytest.mark.parametrize("smoothness", [0.5, 3])
def test_the_evm_is_that_of_the_smoothness_that_was_given(smoothness, tiny):
    quick = {"bits_per_symbol": 2, "demapper": "aod", "learn": "none", "evaluation.errors": 5}
    waveform = train(tiny | quick)
    found = evaluate(waveform, {"amplifier": {"model": "rapp", "backoff_db": 3, "smoothness": smoothness}})

    points, taps = (waveform.arrays()[name] for name in ("constellation", "tx_taps"))
    symbols = np.random.default_rng(0).choice(points, 20_000)
    fine = resample(np.convolve(np.kron(symbols, [1, 0, 0, 0]), taps), 4 * (80_000 + len(taps) - 1))

    def output(drive):
        return drive * fine / (1 + abs(drive * fine) ** (2 * smoothness)) ** (0.5 / smoothness)

    drive = brentq(lambda d: 10 * np.log10(np.mean(abs(output(d)) ** 2)) + 3, 0.1, 100)
    heard = np.convolve(resample(output(drive), len(fine) // 4), taps)[len(taps) - 1 :: 4][: len(symbols)]
    error = heard / (np.vdot(symbols, heard) / np.vdot(symbols, symbols)) - symbols
    assert found["evm_percent"] == pytest.approx(100 * np.sqrt(np.mean(abs(error) ** 2)), rel=0.05)


@pytest.mark.long
def test_a_far_backed_off_amplifier_changes_nothing_but_the_total(tiny):
    precise = {"evaluation.errors": 8000, "evaluation.target_bler": 0.1}  # the difference scatters by 0.005 dB
    waveform = train(tiny | precise | {"learn": "none", "demapper": "aod"})
    plain, soft = evaluate(waveform), evaluate(waveform, {"amplifier.model": "rapp", "amplifier.backoff_db": 20})
    assert soft["required_ebn0_db"] == pytest.approx(plain["required_ebn0_db"], abs=0.02)
    assert soft["total_degradation_db"] == pytest.approx(20 + soft["required_ebn0_db"])
    assert soft["amplified_aclr_db"] == pytest.approx(plain["aclr_db"], abs=0.1)
    assert soft["evm_percent"] < 1


@pytest.mark.long
def test_learning_lowers_the_total_degradation_within_the_leakage_limit(tiny):
    settings = tiny | {
        "demapper": "aod",
        "papr_limit_db": None,
        "amplifier.model": "rapp",
        "amplifier.aclr_limit_db": -30,
    }
    standard, learned = (
        evaluate(train(settings | {"learn": learn, "training.steps": 200})) for learn in ("none", "all")
    )
    assert learned["feasible"]
    assert -31 < standard["amplified_aclr_db"] <= -30
    assert learned["total_degradation_db"] < standard["total_degradation_db"] - 0.3


def test_noise_between_two_close_back_offs_does_not_move_the_best_away():
    totals = {7.5: 18.41, 7.51: 18.36, 8.51: 19.27}
    assert best_backoff(lambda backoff_db, _: totals[backoff_db] - backoff_db, 7.51, 7.5)[0] == 7.51
