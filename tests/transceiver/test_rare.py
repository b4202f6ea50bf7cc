"""The estimate of rare errors: on made-up links whose rates have closed forms, and on real ones against counting."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from transceiver import Waveform, evaluate
from transceiver.measure.rare.floor import Strain
from transceiver.measure.rare.ladder import Ladder
from transceiver.measure.rare.stretches import Fate
from transceiver.measure.target import Target
from transceiver.systems import find_system

BITS, WORST, WRONG = 128, 5, 0.05


class MadeUp:
    """A draw fails if its first normal exceeds 2 + Eb/N0, or if its second exceeds `slip`, whatever the Eb/N0.

    Its code also fails if a codeword's five worst bits all fall on the first `weak` of its 128. No draw shows that.
    """

    codewords = together = 1
    symbols, bytes, coded_bits, has_feedback = 4384, 64, 4096, False

    def __init__(self, seed, slip=math.inf, weak=WORST):
        self.rng, self.slip, self.weak, self.spent = np.random.default_rng(seed), slip, weak, 0

    def bler(self, ebn0_db):
        return ndtr(-2 - ebn0_db) + ndtr(-self.slip) + 0.97 * math.comb(self.weak, WORST) / math.comb(BITS, WORST)

    def crossing_db(self, bler):
        return brentq(lambda db: self.bler(db) - bler, 0, 9)

    def fresh(self):
        return self.rng.standard_normal(BITS)

    def near(self, draw, step):
        return math.sqrt(1 - step**2) * draw + step * self.fresh()

    def fates(self, draws, ebn0_db):
        self.spent += len(draws)
        return [Fate(np.array([WRONG * (z[0] > 2 + ebn0_db or z[1] > self.slip)]), np.array([9.0])) for z in draws]

    def shuffles(self, ebn0_db, draws):
        self.entropy = self.rng.random(1000)
        return self

    def strains(self, codewords, shuffles):
        self.spent += len(codewords) / 4
        normals = np.array(shuffles)
        margins = np.sort(normals[:, : self.weak])[:, -WORST] - normals[:, self.weak :].max(1)
        return [Strain(margin, 0.001 * (margin > 0)) for margin in margins.tolist()]


def estimated(link, target, errors=30, seed=0):
    return Ladder(link, target, errors, 10**9, seed, lambda share: None).measure(0)


@pytest.mark.parametrize("runs", [2, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.parametrize(("bler", "weak"), [(1e-7, 5), (2e-5, 14)])
def test_the_interval_holds_the_true_crossing_nine_times_in_ten(bler, weak, runs):
    truth_db = MadeUp(0, weak=weak).crossing_db(bler)
    results = [estimated(MadeUp(seed, weak=weak), Target(bler), seed=seed) for seed in range(runs)]
    found_db = [result.required_db for result in results if result.required_db is not None]
    held = sum(result.low_db < truth_db < (result.high_db or math.inf) for result in results)
    assert held >= int(0.9 * runs)
    assert np.median(found_db) == pytest.approx(truth_db, abs=0.8 / math.sqrt(runs))
    assert max(result.codewords for result in results) < 2 / bler


def test_a_ber_is_the_bler_times_the_share_of_wrong_bits():
    result = estimated(link := MadeUp(1), Target(1e-7, of_bits=True), errors=100)
    assert result.required_db == pytest.approx(link.crossing_db(1e-7 / WRONG), abs=0.15)
    assert result.ber_curve.y == pytest.approx(WRONG * np.array(result.curve.y), rel=0.05)


@pytest.mark.parametrize(("cause", "is_codes"), [({"slip": 3.0}, False), ({"weak": 20}, True)])
def test_a_floor_above_the_target_is_found_and_not_crossed(cause, is_codes):
    result = estimated(link := MadeUp(2, **cause), Target(1e-6), errors=100)
    assert (result.required_db, result.high_db, result.code_floor) == (None, None, is_codes)
    assert 1 / 3 < result.floor / link.bler(9) < 3


def test_a_rate_at_which_nothing_fails_is_given_as_a_bound():
    class Cliff(MadeUp):
        def fates(self, draws, ebn0_db):
            return super().fates(draws, 0 if ebn0_db < 0.3 else math.inf)

    result = estimated(Cliff(3), Target(1e-6))
    assert result.curve.y[-1] < 1e-7 < 1e-5 < result.curve.high[-1]
    assert result.high_db is None or result.high_db >= 0.3


def both_ways(waveform, changes):
    return [evaluate(waveform, changes | {"evaluation.method": method}) for method in ("estimated", "counted")]


def overlap(*found):
    return max(one["required_ebn0_low_db"] for one in found) < min(one["required_ebn0_high_db"] for one in found)


@pytest.mark.long
def test_an_estimated_ber_agrees_with_a_counted_one():
    care = {"evaluation.target_ber": 2e-5, "evaluation.errors": 30, "code.length": 1026}
    estimate, count = both_ways(Waveform.load("120ghz"), care)
    assert (estimate["method"], count["method"], estimate["ber"]) == ("estimated", "counted", 2e-5)
    assert overlap(estimate, count)
    bler, ber = estimate.curves["bler"], estimate.curves["ber"]
    assert bler.x_db == ber.x_db == sorted(ber.x_db)
    assert all(bits <= words for bits, words in zip(ber.y, bler.y, strict=True))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("220ghz-peak", {"phase_tracking": "trellis"}),
        ("220ghz", {"code.spread": 8}),
        ("120ghz", {"channel.response": {"echoes": [[0.9, -18, 60]]}, "code.outer": "bch"}),
        ("120ghz", {"amplifier.model": "modified-rapp", "amplifier.backoff_db": 9, "converters.adc_bits": 6}),
        ("120ghz", {"evaluation.errors_per": "block", "evaluation.target_bler": 3e-3}),
    ],
)
def test_the_estimate_agrees_with_counting_whatever_else_the_link_has(name, changes):
    care = {"code.length": 1026, "evaluation.target_bler": 1e-3, "evaluation.errors": 30}
    assert overlap(*both_ways(Waveform.load(name), care | changes))


def test_the_limit_on_codewords_follows_a_new_target_unless_it_was_given():
    system, shipped = find_system("single-carrier"), Waveform.load("120ghz")

    def limit(first, second):
        stored = shipped.model_copy(update={"settings": system.settings_of(shipped, first).flat()})
        return system.settings_of(stored, second).evaluation.max_codewords

    assert limit({"evaluation.target_bler": 1e-3}, {"evaluation.target_bler": 1e-5}) == 2 * 10**8
    assert limit({"evaluation.target_bler": 1e-3}, {}) == 2 * 10**6
    assert limit({"evaluation.max_codewords": 50_000}, {"evaluation.target_bler": 1e-5}) == 50_000
