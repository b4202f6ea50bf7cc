"""Masks that reach beyond the simulated band, against closed forms and a simulation that is wide enough."""

import json

import numpy as np
import pytest
import torch

from transceiver import InputError, Waveform, evaluate, train
from transceiver.link.emission import RunningSpectrum, mask_margin_db
from transceiver.link.link import Link
from transceiver.link.transmission import Transmission
from transceiver.systems import find_system

RATE_HZ = 1.6e9  # so 3.2 GHz to each side are simulated
QUICK = {"learn": "none", "demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None, "filter_span": 32}
QUICK |= {"carrier_ghz": 140, "symbol_rate_ghz": 1.6, "evaluation.errors": 5, "evaluation.max_codewords": 100}


def mask(*rows):
    """One that is easily met as far as 3.3 GHz."""
    return {"spectrum_mask": {"table": [[1.2e9, 0], [1.5e9, -10], [3.3e9, -20], *rows]}}


@pytest.fixture(scope="module")
def waveform(tiny):
    return train(tiny | QUICK)


def test_a_mask_that_falls_under_the_oscillators_floor_is_refused(tiny):
    with pytest.raises(InputError, match=r"no waveform can meet.* about -39 dBr .* allows -50 dBr"):
        train(tiny | QUICK | mask([5e9, -50]))


def test_a_stored_waveform_breaks_a_mask_that_falls_under_the_oscillators_floor(tiny):
    content = json.loads(train(tiny | QUICK | mask([5e9, -31])).to_json())
    content["settings"]["spectrum_mask"] = content["settings"]["spectrum_mask"].replace("-31", "-50")
    found = evaluate(Waveform.from_json(json.dumps(content)))
    floor = 10**-7.2 * (140 / 20) ** 2 * 10 * 3e5**2.95 / (3e4**1.4 * 1.75e7**2.55)  # of the LMX2595's poles and zeros
    assert found["mask_margin_db"] == pytest.approx(-50 - 10 * np.log10(floor * RATE_HZ), abs=0.5)
    assert not found["feasible"]


def test_noise_that_goes_on_falling_counts_at_each_offset_and_on_either_side(waveform):
    """A Lorentzian line around a flat spectrum. At the simulated band's edge it is 6 dB above the mask's lowest."""
    rows = [[-9e9, -55], [-9e9, -20], [-1.2e9, 0], [1.2e9, 0], [3.3e9, -20]]
    found = evaluate(waveform, {"spectrum_mask": {"table": rows}, "phase_noise.tx": {"linewidth_hz": 5e5}})
    level = 5e5 / (2 * np.pi) * (1 / (9e9 - RATE_HZ / 2) - 1 / (9e9 + RATE_HZ / 2))
    assert found["mask_margin_db"] == pytest.approx(-55 - 10 * np.log10(level), abs=0.5)


def test_a_converters_noise_counts_beyond_the_band(waveform):
    found = evaluate(waveform, mask([5e9, -50]) | {"phase_noise.tx": "none", "converters.dac_bits": 6})
    noise_dbr = -(6.02 * 6 + 4.77 - 12) - 10 * np.log10(4)
    assert found["mask_margin_db"] == pytest.approx(-50 - noise_dbr, abs=0.5)


@pytest.mark.slow
def test_the_back_off_meets_the_mask_where_only_a_wider_simulation_sees_the_regrowth(tiny):
    values = tiny | QUICK | mask([3.3e9, -62]) | {"phase_noise.tx": "none", "amplifier.model": "rapp"}
    found = evaluate(train(values))
    wide = evaluate(train(values | {"samples_per_symbol": 8, "amplifier.backoff_db": found["backoff_db"]}))
    assert 0 < found["mask_margin_db"] < wide["mask_margin_db"] < 2


@pytest.mark.parametrize("values", [{"phase_noise.tx": {"linewidth_hz": 5e5}}, {"converters.dac_bits": 6}])
def test_training_sees_the_margin_that_is_measured(values, rng):
    settings = find_system("single-carrier").settings.parse(QUICK | mask([9e9, -20], [9e9, -55]) | values)
    link = Link.standard(settings).requires_grad_(False)
    spectrum, emitted = RunningSpectrum(link), []
    link(link.random_labels(16, rng), torch.zeros(16), rng, watch=emitted.append)
    assert float(spectrum.margin_db(emitted[0])) == pytest.approx(float(mask_margin_db(link, rng, 0.1)), abs=0.6)


def test_training_holds_the_data_to_the_mask_and_not_the_dmrs_with_its_other_peaks(rng):
    values = QUICK | mask() | {"family": "dft-s-ofdm", "channel.fading": "tdl-a", "phase_noise.tx": "none"}
    values |= {"bits_per_symbol": 1, "dft_s_ofdm.taper": 0.56}
    values |= {
        "amplifier.model": "rapp",
        "amplifier.backoff_db": 6,
        "spectrum_mask": {"table": [[1.1e9, 0], [1.2e9, -35]]},
    }
    link = Link.standard(find_system("single-carrier").settings.parse(values)).requires_grad_(False)
    sent = Transmission(link, rng, lambda: link.random_labels(32, rng), spectrum=RunningSpectrum(link))
    link(sent.labels, torch.zeros(32), rng, watch=sent.watch)
    assert float(sent.mask_margin_db()) == pytest.approx(float(mask_margin_db(link, rng, 0.1)), abs=1)
