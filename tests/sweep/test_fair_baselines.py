"""A gain is against the strongest standard design that meets every limit."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import welch

import transceiver
from sweep.config.experiments import load_experiments
from sweep.store.records import trial_folder
from tests.sweep.trials import run_to_end
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")
NARROW = {"excess_bandwidth": 0.12, "filter_span": 16, "aclr_limit_db": -45}
STANDARD = {"learn": "none", "constellation": "qam", "demapper": "aod", "papr_limit_db": None}


def points_of(fixed, system="single-carrier"):
    Path("experiments.yaml").write_text(json.dumps({"experiments": {"e": {"system": system, "fixed": fixed}}}))
    return load_experiments(Path("experiments.yaml"))[0].points


def winner(sweep):
    return json.loads(sweep("best", "e", "--json").stdout)[0]


def test_a_neural_design_must_beat_the_clipped_analytic_baseline_too(put, sweep):
    needs_db = {("nnd", "clip"): 20.5, ("best-analytic", "clip"): 19.9, ("pnd-lpn", "none"): 19.0}
    *baselines, design = points_of({"bits_per_symbol": 8})
    for point in baselines:
        kind = point.settings["demapper"], point.settings["peak_reduction.method"]
        put(point.settings, needs_db.pop(kind), "baseline", papr_db=6.45 if "clip" in kind else 7.0)
    put(design.settings, 20.0)
    assert (needs_db, winner(sweep)["gain_db"]) == ({}, pytest.approx(-0.1))


@pytest.mark.parametrize(
    ("limit", "design", "breach"),
    [
        ({}, {}, {"aclr_db": -37.8}),
        ({"min_peak_se": 3.1}, {}, {"peak_se": 3.0}),
        ({"spectrum_mask": "802.11ad", "symbol_rate_ghz": 1.76}, {"mask_margin_db": 1.0}, {"mask_margin_db": -0.1}),
        ({}, {"of_a_plugin_margin_db": 0.2}, {"of_a_plugin_margin_db": None}),
    ],
)
def test_a_baseline_that_breaks_any_limit_is_no_rival_and_no_ladder(limit, design, breach, put, sweep):
    fair, papers, learned = points_of({"demapper": "aod", **limit})
    put(fair.settings, 11.0, "baseline", gbps=4.0, required_snr_db=11.0, **design)
    put(papers.settings, 9.0, "baseline", gbps=4.0, required_snr_db=9.0, **breach)
    put(learned.settings, 10.0, gbps=4.0, required_snr_db=10.0, **design)
    assert (winner(sweep)["gain_db"], winner(sweep)["against"]) == (1.0, fair.trial_id)
    assert json.loads(sweep("modes", "e", "--json").stdout)[0]["ladder_gain_db"] == pytest.approx(1.0)


def test_an_amplifier_s_baselines_may_clip(sweep):
    *fair, _, _ = points_of({"amplifier.model": "rapp", "papr_limit_db": None})
    assert [point.settings["peak_reduction.method"] for point in fair] == ["clip", "clip"]


def test_ofdm_s_tuned_baseline_is_held_to_the_same_rule(put, sweep):
    *baselines, design = points_of({}, "ofdm")
    for point in baselines:
        put(point.settings, None, "baseline", system="ofdm", codeword_goodput=1.0, papr_db=7.5)
    put(design.settings, None, system="ofdm", codeword_goodput=1.5)
    assert winner(sweep)["gain_bits"] is None


@pytest.mark.slow
def test_where_rrc_leaks_too_much_the_baseline_has_filters_that_do_not(tiny, store, sweep, one_thread):
    fair, papers, _ = points_of(tiny | NARROW | {"demapper": "aod", "papr_limit_db": 5.5})
    own, rrc = (run_to_end(one, trial_folder(store / "e", one.trial_id)).measured for one in (fair, papers))
    assert rrc["aclr_db"] == pytest.approx(-37.8, abs=0.1)
    assert (own["feasible"], own["aclr_db"] <= -45, own["papr_db"] <= 5.5) == (True, True, True)


@pytest.mark.parametrize(
    "limits",
    [
        NARROW,
        {"excess_bandwidth": 0.05, "aclr_limit_db": -45},
        {"filter_span": 8, "aclr_limit_db": -45},
        {"aclr_limit_db": -70},
        {"min_peak_se": 3.7},
        {"spectrum_mask": "802.11ad", "symbol_rate_ghz": 1.9, "excess_bandwidth": 0.4},
    ],
)
def test_least_squares_filters_meet_the_limits_and_lose_next_to_nothing(limits):
    """Against an ideal pair of Nyquist filters, at an SNR of 18 dB."""
    assert SYSTEM.baselines(SYSTEM.settings.parse(limits))[0].tx_taps == "least-squares"
    waveform = transceiver.train(STANDARD | limits | {"tx_taps": "least-squares"})
    settings, tx, rx = waveform.settings, np.array(waveform.tx_taps), np.array(waveform.rx_taps)
    at_symbols = np.convolve(tx, rx)[waveform.delay % 4 :: 4] ** 2
    assert 10 * np.log10(at_symbols.max() / (at_symbols.sum() - at_symbols.max() + 10**-1.8)) > 17.9

    frequency, density = welch(np.pad(tx, (0, 2**16 - len(tx))), 4, "boxcar", 2**16, detrend=False)
    beyond = np.interp([(1 + settings["excess_bandwidth"]) / 2], frequency, 1 - density.cumsum() / density.sum())
    assert 10 * np.log10(beyond) < settings["aclr_limit_db"]
    occupied = 2 * frequency[np.searchsorted(density.cumsum() / density.sum(), 0.999)]
    assert SYSTEM.settings_of(waveform, {}).bits_per_channel_use / occupied > limits.get("min_peak_se", 0)
    if "spectrum_mask" in limits:
        assert density[frequency * 1.9 >= 1.2].max() < density.max() * 10**-1.7
