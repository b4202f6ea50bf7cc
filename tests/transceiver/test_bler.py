import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from transceiver.measure.bler import measure_bler


def gaussian(width_db, floor=0.0, floor_slope=0.0):
    return lambda db: min(floor * np.exp(-floor_slope * db) + (1 - floor) * ndtr(ndtri(0.01) - db / width_db), 1)


def kinked(bler, before, after):
    return lambda db: min(bler * np.exp(-(before if db < 0 else after) * db), 1)


def link(curve, crossing_db, seed, burst=1, batch=300):
    """Fails as the curve says, moved to cross 1 % there. A burst of "batch" gives each batch a BLER of its own."""
    rng, offset_db = np.random.default_rng(seed), brentq(lambda db: curve(db) - 0.01, -5, 5) - crossing_db

    def simulate(ebn0_db):
        chance = curve(ebn0_db + offset_db)
        if burst == "batch":
            return rng.random(batch) < rng.beta(100 * chance + 1e-9, 100 * (1 - chance) + 1e-9)
        return np.repeat(rng.random(batch // burst) < chance, burst)

    return simulate


def waterfall(crossing_db, width_db, seed):
    return link(gaussian(width_db), crossing_db, seed)


CURVES = {
    "a cliff": (gaussian(0.02), 1),
    "steep": (gaussian(0.1), 1),
    "usual": (gaussian(0.4), 1),
    "shallow": (gaussian(1.5), 1),
    "bent": (gaussian(0.2, floor=0.008, floor_slope=1.5), 1),
    "kinked above the target": (kinked(0.02, 10, 2), 1),
    "kinked below the target": (kinked(0.007, 10, 1), 1),
    "floored": (gaussian(0.25, floor=0.005), 1),
    "bursty": (gaussian(0.4), 5),
    "bursty by the batch": (gaussian(0.3), "batch"),
}
QUICK = ("a cliff", "bent", "floored", "bursty")


def searched(name, runs, errors=150, max_codewords=200_000):
    """The bias, the share of intervals that hold the truth, their median width, and the mean of the codewords."""
    (curve, burst), truths = CURVES[name], 11 + np.random.default_rng(0).random(runs)
    links = (link(curve, x, seed, burst) for seed, x in enumerate(truths))
    results = [measure_bler(one, 8, errors, max_codewords, span=6) for one in links]
    found, low, high = np.array([(r.required_db, r.low_db, r.high_db or np.inf) for r in results], float).T
    covered = np.mean((low <= truths) & (truths <= high))
    return np.mean(found - truths), covered, np.median(high - low), np.mean([r.codewords for r in results])


@pytest.mark.parametrize(
    ("name", "runs"),
    [*((name, 100) for name in QUICK), *(pytest.param(name, 1000, marks=pytest.mark.long) for name in CURVES)],
)
def test_the_crossing_is_unbiased_and_its_interval_holds_the_truth(name, runs):
    bias_db, covered, width_db, codewords = searched(name, runs)
    assert abs(bias_db) < 0.02
    assert covered >= 0.93
    assert width_db < (0.3 if name in ("shallow", "kinked above the target") else 0.1)
    assert codewords < 26_000 * (5 if "bursty" in name else 1)  # 150 errors take 15,000 at the crossing itself


@pytest.mark.parametrize(("errors", "max_codewords"), [(150, 100), (150, 6000), (10, 200_000)])
def test_a_short_search_has_a_wide_interval_that_still_holds_the_truth(errors, max_codewords):
    assert searched("floored", 100, errors, max_codewords)[1] >= 0.93


@pytest.mark.parametrize("max_codewords", [3000, 200_000])
def test_a_floor_just_above_the_target_is_not_taken_for_a_crossing(max_codewords):
    curve = gaussian(0.25, floor=0.013)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        result = measure_bler(lambda db, rng=rng: rng.random(300) < curve(db - 11), 8, 150, max_codewords)
        assert (result.required_db, result.low_db, result.high_db) == (None, None, None)


def test_a_crossing_that_is_not_sure_has_no_upper_end():
    result = measure_bler(lambda ebn0_db: np.arange(1000) % (2 if ebn0_db < 10.2 else 143) == 0, 8, 150, 5000)
    assert (result.low_db, result.high_db) == (10, None)
    assert result.required_db > 10


def test_a_step_is_found_to_a_hundredth_of_a_db():
    result = measure_bler(lambda ebn0_db: np.full(50, ebn0_db < 10.237), 8, 150, 10**6)
    assert 10.23 <= result.low_db < result.high_db <= 10.24
    assert result.codewords < 10_000


def test_most_codewords_are_spent_near_the_crossing():
    simulate, asked = waterfall(12.2, 0.4, 0), []
    measure_bler(lambda ebn0_db: asked.append(ebn0_db) or simulate(ebn0_db), 8, 300, 10**6)
    assert np.mean(abs(np.array(asked) - 12.2) <= 0.31) > 0.8


def test_an_error_floor_is_never_reached():
    result = measure_bler(lambda ebn0_db: np.arange(100) < 5, 8, 100, 10**6)
    assert (result.required_db, result.low_db, result.high_db) == (None, None, None)
    assert result.curve.x_db[-1] == 28


def test_a_curve_that_turns_up_again_is_given_up():
    result = measure_bler(lambda ebn0_db: np.arange(1000) < 30 + 100 * abs(ebn0_db - 10), 8, 100, 10**6)
    assert result.required_db is None
    assert 10 < result.curve.x_db[-1] <= 11


@pytest.mark.slow
def test_a_few_errors_are_not_taken_for_a_rise():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        result = measure_bler(lambda db, rng=rng: rng.random(250) < 0.01 * 10 ** ((10 - db) / 2), 8, 10, 10**6)
        assert result.required_db == pytest.approx(10, abs=1.5)


def test_it_looks_below_its_start_and_keeps_to_its_budget():
    result = measure_bler(waterfall(5, 0.4, 0), 8, 10**6, 20_000)
    assert result.required_db == pytest.approx(5, abs=0.1)
    assert result.codewords < 22_000


def test_the_curve_is_not_crowded_and_has_the_point_that_was_asked_for():
    for seed in range(10):
        curve = measure_bler(waterfall(11.2, 0.4, seed), 8, 150, 10**6, also_db=11.13).curve
        assert 11.13 in curve.x_db
        assert min(np.diff(curve.x_db)) > 0
        assert sum(abs(x_db - 11.2) < 0.15 for x_db in curve.x_db) <= 3
