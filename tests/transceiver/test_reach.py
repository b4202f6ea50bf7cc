"""Rates, reach, lower error rates and worse oscillators, through the public functions."""

import math

import numpy as np
import pytest
from scipy.constants import Boltzmann, speed_of_light
from scipy.special import ndtr, ndtri

from transceiver import InputError, evaluate, train
from transceiver.measure.bler import measure_bler
from transceiver.measure.link_budget import LinkBudget
from transceiver.measure.target import Target

HOP = {"saturated_power_dbm": "10 dBm", "tx_antenna_gain_dbi": 35, "rx_antenna_gain_dbi": "40dBi", "noise_figure_db": 9}


@pytest.fixture(scope="module")
def standard(tiny):
    return train(tiny | {"learn": "none", "demapper": "pnd-hsnr", "carrier_ghz": 140, "papr_limit_db": None})


@pytest.mark.parametrize(("ghz", "db_per_km"), [(120, 1.51597), (140, 0.92319), (183, 27.67774), (220, 2.48681)])
def test_the_gases_take_what_the_validation_examples_of_p676_say(ghz, db_per_km):
    assert LinkBudget().attenuation_db_per_km(ghz) == pytest.approx((db_per_km, 0), abs=1e-5)


@pytest.mark.parametrize(("ghz", "k", "alpha"), [(120, 1.4866, 0.6640), (150, 1.5823, 0.6494), (200, 1.6378, 0.6382)])
def test_the_rain_takes_what_the_table_of_p838_says(ghz, k, alpha):
    assert LinkBudget(rain_mm_per_h=42).attenuation_db_per_km(ghz)[1] == pytest.approx(k * 42**alpha, rel=5e-4)


@pytest.mark.parametrize("amplifier", [{}, {"amplifier.model": "rapp", "amplifier.backoff_db": 8}])
def test_at_its_range_a_waveform_has_the_snr_that_it_needs(standard, amplifier):
    errors = np.geterr()
    row = evaluate(standard, {"link": HOP | {"losses_db": 2}, "symbol_rate_ghz": 2, **amplifier})
    bits = 0.75 * 4 * (512 - 8 * 8) / (512 + 32)
    assert row["gbps"] == pytest.approx(2 * bits)
    assert row["required_snr_db"] == pytest.approx(row["required_ebn0_db"] + 10 * math.log10(bits))
    gains_db = 35 + 40 - 2 - (8 if amplifier else row["papr_db"]) - 0.92319 * row["range_m"] / 1000
    watts = 0.01 * 10 ** (gains_db / 10) * (speed_of_light / 140e9 / (4 * math.pi * row["range_m"])) ** 2
    snr_db = 10 * math.log10(watts / (Boltzmann * 290 * 2e9)) - 9
    assert snr_db == pytest.approx(row["required_snr_db"], abs=0.02)
    assert np.geterr() == errors


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"link.rain_mm_per_h": 5}, "incomplete. It also needs link.saturated_power_dbm, link.tx_antenna"),
        ({"link": HOP | {"noise_figure_db": None}}, "also needs link.noise_figure_db."),
        (
            {"link": HOP | {"saturated_power_dbm": "10 mW"}},
            "saturated_power_dbm is 10 mW, but it must be a number of dBm",
        ),
        ({"link": HOP | {"tx_antenna_gain_dbi": 10_000}}, "tx_antenna_gain_dbi is 10000.*not a ratio"),
        ({"link": HOP | {"noise_figure_db": 900}}, "noise_figure_db is 900.*not in kelvin"),
        ({"link": HOP | {"losses_db": -3}}, "losses_db is -3.*positive for a loss"),
        ({"link": HOP, "carrier_ghz": 2000}, "only from 1 to 1000 GHz"),
        ({"evaluation.target_bler": 1}, "at most 0.1"),
        ({"evaluation.target_bler": 1e-4, "evaluation.max_codewords": 5000}, "cannot show a BLER of 0.0001"),
    ],
)
def test_what_makes_no_sense_is_refused(standard, settings, message):
    with pytest.raises(InputError, match=message):
        evaluate(standard, settings)


def test_an_offset_is_the_same_as_an_oscillator_that_is_so_much_worse(standard):
    only = {"phase_noise.rx": "none"}
    raised = evaluate(standard, only | {"phase_noise.tx.linewidth_hz": 1e5, "phase_noise.offset_db": 10})
    worse = evaluate(standard, only | {"phase_noise.tx.linewidth_hz": 1e6})
    assert raised["required_ebn0_db"] == pytest.approx(worse["required_ebn0_db"], abs=0.02)


def failures(curve, seed):
    rng = np.random.default_rng(seed)
    return lambda db: rng.random(20_000) < curve(db)


@pytest.mark.parametrize("target", [0.1, 1e-3, 1e-5])
def test_any_target_is_found_within_its_interval(target):
    true_db = 10 - 0.3 * ndtri(target)
    links = [failures(lambda db: ndtr((10 - db) / 0.3), seed) for seed in range(5)]
    found = [measure_bler(link, 8, 30, round(2000 / target), target=Target(target)) for link in links]
    assert sum(one.low_db < true_db < one.high_db for one in found) >= 4
    assert np.mean([one.required_db for one in found]) == pytest.approx(true_db, abs=0.03)
    assert {one.floor for one in found} == {None}


def test_a_floor_above_the_target_is_reported_as_one():
    found = measure_bler(failures(lambda db: ndtr((10 - db) / 0.3) + 6e-4, 0), 8, 30, 10**7, target=Target(1e-4))
    assert found.required_db is None
    assert found.floor == pytest.approx(6e-4, rel=0.15)
    assert measure_bler(failures(lambda db: 1, 0), 8, 30, 10**7, target=Target(1e-4)).floor is None


def test_a_higher_target_is_crossed_where_the_curve_says(standard):
    rough = evaluate(standard, {"evaluation.target_bler": 0.1, "evaluation.errors": 100})
    there = evaluate(standard, {"evaluation.at_ebn0_db": rough["required_ebn0_db"], "evaluation.errors": 60})
    assert there["bler"] == pytest.approx(0.1, rel=0.4)
    assert there["required_ebn0_db"] > rough["required_ebn0_db"] + 0.3
