import json

import numpy as np
import pytest
from scipy.special import ndtri

from transceiver import Waveform, evaluate, train
from transceiver.export import export_files
from transceiver.exports.fixed_point import FixedPoint
from transceiver.measure.bler import measure_bler
from transceiver.measure.loss import measure_loss


def link(crossing_db, seed, own_share=0.0):
    """A Gaussian waterfall. Links with one seed have the same noise, but for a share that is this one's own."""
    rng = np.random.default_rng(seed)

    def simulate(ebn0_db):
        common, own = rng.standard_normal((2, 300))
        return np.sqrt(1 - own_share) * common + np.sqrt(own_share) * own < ndtri(0.01) - (ebn0_db - crossing_db) / 0.4

    return simulate


@pytest.mark.parametrize(("true_db", "own_share", "widest_db"), [(0.002, 1e-4, 0.025), (0.5, 0.1, 0.07)])
def test_the_interval_of_a_loss_holds_the_truth(true_db, own_share, widest_db):
    def loss(seed, crossing_db):
        measured = measure_bler(link(crossing_db + true_db, seed, own_share), 10, 150, 200_000)
        return measure_loss(measured, lambda: link(crossing_db, seed))

    lost, low, high = np.array([loss(seed, x) for seed, x in enumerate(np.linspace(11, 12, 60))]).T
    assert abs(lost.mean() - true_db) < 0.01
    assert np.mean((low <= true_db) & (true_db <= high)) >= 0.93
    assert np.median(high - low) < widest_db  # two searches on different noise give 0.09


def loss_of(waveform, word_length):
    report = json.loads(export_files(waveform, ["coe"], word_length)["fixed_point.json"])
    return [report[f"ebn0_lost{end}_db"] for end in ("_low", "", "_high")]


@pytest.fixture(scope="module")
def standard(tiny):
    free = {"learn": "none", "demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None}
    return train(tiny | free | {"evaluation.errors": 40})


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [{}, pytest.param({"amplifier.model": "rapp", "amplifier.aclr_limit_db": -30}, marks=pytest.mark.long)]
)
def test_a_long_word_loses_nothing_whatever_was_measured_before(more, standard):
    elsewhere = {"required_ebn0_db": 3.0, "total_degradation_db": 3.0, "feasible": True}
    # Even this rounding tips a codeword over now and then, which among 40 errors would be 0.01 dB.
    careful = {"evaluation.errors": 1000, "evaluation.target_bler": 0.1}
    changed = {"measured": elsewhere, "settings": standard.settings | careful | more}
    low, lost, high = loss_of(standard.model_copy(update=changed), 24)
    assert lost == pytest.approx(0, abs=0.005)
    assert -0.05 < low < 0 < high < 0.05


@pytest.mark.slow
def test_a_short_word_loses_what_two_separate_measurements_differ_by(standard):
    low, lost, high = loss_of(standard, 4)
    rounded = FixedPoint.of(standard, 4, samples_per_symbol=4, excess_bandwidth=0.3).applied_to(standard)
    after, before = (
        evaluate(one, {"seed": seed})["required_ebn0_db"] for seed, one in enumerate((rounded, standard), 1)
    )
    assert 0.2 < low < lost < high
    assert lost == pytest.approx(after - before, abs=0.2)


@pytest.mark.long
def test_the_shipped_waveform_loses_nothing_at_24_bits(one_thread):
    low, lost, high = loss_of(Waveform.load("220ghz"), 24)
    assert lost == pytest.approx(0, abs=0.005)
    assert -0.02 < low < 0 < high < 0.02
