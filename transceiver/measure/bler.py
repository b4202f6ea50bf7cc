"""Counting the error rate against Eb/N0, with most of the effort spent where it crosses its target."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from transceiver.core.results import Curve
from transceiver.measure.crossing import Counts
from transceiver.measure.tally import Tally, burstiness
from transceiver.measure.target import USUAL_TARGET, WRONG_SHARE, Target

# Eb/N0 is held in hundredths of a dB, the unit of a curve's step in MLflow.
_STEP, _FADING_STEP = 50, 100  # between the points that look for a bracket
_RANGE = 40  # of the search, in steps upwards
_CLOSE = 15  # points nearer than this may be thinned out of the curve

_ROUGH_ERRORS = 30  # enough for a point that only draws the curve
_ROUNDS = 9  # at least so many times, a point is chosen and the curve is fitted again
_PORTION, _GROWTH = 1 / 12, 0.2  # a round's largest share of the codewords needed, and of those sent so far
_PATIENCE = 3  # times the errors are collected on a flat curve, which may be a floor just under the target
_FLAT_DB = 4.5  # a curve is flat while its interval is wider than this over the root of the errors
_AIMS = (0.5, 0.03, 0.9)  # the quantiles of the crossing that the rounds go to, in turn
_INTERVAL = (0.02, 0.98)  # a little over 95 %, as no real curve has just the fitted shape
_TOP_BLER = 0.2  # above this lies the curve's flat top
_HIGHEST_FLOOR = 0.5  # a link that stays above this does not work at all
_ONE_SIDED = 0.95  # the confidence that gives a crossing when no single point is surely below the target
_NARROWEST_DB = 0.015  # a bracket of adjacent points

Simulate = Callable[[float], NDArray[Any]]  # at an Eb/N0, the share of wrong bits in each of some fresh codewords


@dataclass(frozen=True)
class BlerResult:
    """The curves, and the Eb/N0 for the target with its 95 % interval. What was never reached is None."""

    curve: Curve
    ber_curve: Curve
    required_db: float | None
    low_db: float | None
    high_db: float | None
    codewords: int
    target: Target
    floor: float | None = None  # the BLER at which it levels off, if that keeps it from the target
    method: str = "counted"
    code_floor: bool = False  # at the highest Eb/N0, most failures are known to be the code's own
    batches: list[tuple[int, int]] = field(default_factory=list, repr=False)  # in turn: hundredths of a dB, errors

    @property
    def ber(self) -> float | None:
        """At the required Eb/N0. The share of a failed codeword's bits that are wrong changes only slowly."""
        if self.required_db is None:
            return None
        if self.target.of_bits:
            return self.target.rate
        failing = np.flatnonzero(self.curve.y)
        x_db, blers, bers = (np.take(values, failing) for values in (self.curve.x_db, self.curve.y, self.ber_curve.y))
        return self.target.rate * math.exp(np.interp(self.required_db, x_db, np.log(bers / blers)))


class Trials:
    """The batches that one link has been sent, and what they say."""

    def __init__(self, simulate: Simulate, span: int, target: Target, per_channel: int = 0) -> None:
        self.simulate, self.target = simulate, target
        self.step = _FADING_STEP if per_channel else _STEP
        self.failures: dict[int, Tally] = defaultdict(lambda: Tally(span, least=per_channel))
        self.wrong_bits: dict[int, Tally] = defaultdict(lambda: Tally(span, WRONG_SHARE))
        self.tallies = self.wrong_bits if target.of_bits else self.failures
        self.batches: list[tuple[int, int]] = []

    def send(self, point: int, codewords: float = 1, errors: float = math.inf) -> None:
        """Whole batches at this point, until it has so many more codewords or failures."""
        tally = self.failures[point]
        codewords, errors = tally.codewords + codewords, tally.errors + errors
        while tally.codewords < codewords and tally.errors < errors:
            wrong = self.simulate(point / 100)
            tally.add(wrong > 0)
            self.wrong_bits[point].add(wrong)
            self.batches.append((point, int(np.count_nonzero(wrong))))

    @property
    def codewords(self) -> int:
        """At all points."""
        return sum(tally.codewords for tally in self.tallies.values())

    def counts(self) -> Counts:
        """One point has too few errors to show how they bunch, so all those off the curve's top are asked together."""
        points, tallies = zip(*sorted(self.tallies.items()), strict=True)
        off_top = (point for point in points if self.failures[point].rate < max(_TOP_BLER, 3 * self.target.bler))
        bunching = burstiness((self.tallies[point] for point in off_top), tallies[0].usual)
        errors, codewords = np.array([(tally.errors, tally.codewords) for tally in tallies]).T / bunching
        return Counts(np.array(points) / 100, errors, codewords, bunching, self.target.rate)

    def result(self, shown: int | None = None) -> BlerResult:
        """The interval lacks an end if no point on that side is surely off the target. `shown` is on the curve."""
        counts = self.counts()
        left, right = counts.bracket
        first, last = left or 0, len(counts.x_db) - 1 if right is None else right
        low_db = required_db = high_db = None
        if first < last and (right is not None or counts.chance_below(first + 1, last) > _ONE_SIDED):
            low_db, required_db, high_db = counts.crossing_db(first, last, [_INTERVAL[0], 0.5, _INTERVAL[1]]).tolist()
            if right is None:
                low_db, high_db = float(counts.x_db[first]), None
        low_db = None if left is None else low_db
        floor = self._floor() if required_db is None else None
        points = self._thinned(shown)
        curves = _curve(self.failures, points), _curve(self.wrong_bits, points)
        return BlerResult(
            *curves, required_db, low_db, high_db, self.codewords, self.target, floor, batches=self.batches
        )

    def _floor(self) -> float | None:
        """That of all points that are not surely worse than the best. One alone may be a curve that was cut short."""
        best = min(self.failures.values(), key=lambda tally: tally.interval[1])
        level = [tally for tally in self.failures.values() if not _surely_worse(tally, best)]
        floor = sum(tally.errors for tally in level) / sum(tally.codewords for tally in level)
        return floor if len(level) > 1 and self.target.rate < floor < _HIGHEST_FLOOR else None

    def _thinned(self, shown: int | None) -> list[int]:
        """Points crowd at the crossing. Of close ones whose intervals overlap, that with the most codewords stays."""
        kept: dict[int, tuple[float, float]] = {}
        for point, tally in sorted(self.failures.items(), key=lambda one: (one[0] != shown, -one[1].codewords)):
            low, high = tally.interval
            close = (ends for other, ends in kept.items() if abs(other - point) < _CLOSE)
            if not any(low < other_high and other_low < high for other_low, other_high in close):
                kept[point] = low, high
        return sorted(kept)


def _curve(tallies: Mapping[int, Tally], points: list[int]) -> Curve:
    rates, lows, highs = map(list, zip(*((tallies[one].rate, *tallies[one].interval) for one in points), strict=True))
    return Curve([point / 100 for point in points], rates, lows, highs)


def measure_bler(
    simulate: Simulate,
    start_db: float,
    errors: int,
    max_codewords: int,
    span: int = 1,
    also_db: float | None = None,
    end_db: float = math.inf,
    target: Target = USUAL_TARGET,
    per_channel: int = 0,
) -> BlerResult:
    """Searches upwards from `start_db`, for at most 20 dB and not past `end_db`.

    Under fading, `per_channel` codewords share a channel. The curve then falls slowly, so it goes twice as far.

    The search ends when the error rate at the crossing is known as well as from `errors` independent errors, or
    `max_codewords` are spent. The BLER at `also_db` is then measured to the same standard.
    """
    trials, rough, rounds = Trials(simulate, span, target, per_channel), min(_ROUGH_ERRORS, errors), 0
    start = math.floor(start_db * 100 / trials.step) * trials.step
    end = min(start + _RANGE * trials.step, max(end_db * 100, start + trials.step))
    rough_codewords = rough / target.bler / 3  # they hold that many errors at three times the target
    trials.send(start, rough_codewords, rough)
    while True:
        counts, budget = trials.counts(), max_codewords - trials.codewords
        left, right = counts.bracket
        needed = errors * counts.burstiness / target.rate
        portion = max(min(_PORTION * needed, _GROWTH * trials.codewords, budget), _PORTION * rough / target.bler)
        if left is None or right is None:
            point = _towards_a_bracket(trials, left is not None, start, end, spent=budget <= 0)
            if point is None:
                break
            if point in trials.tallies:
                trials.send(point, portion)
            else:
                trials.send(point, rough_codewords, rough)
        elif rounds < _ROUNDS or (budget > 0 and not _is_known(counts, left, right, errors)):
            point = _near_the_crossing(counts, left, right, _AIMS[rounds % len(_AIMS)])
            trials.send(point, portion, 3 * target.bler * portion)
            rounds += 1
        else:
            break
    if also_db is None:
        return trials.result()
    also = round(also_db * 100)
    tally = trials.failures[also]
    while tally.errors / tally.burstiness < errors and tally.codewords < max_codewords:
        trials.send(also)
    return trials.result(shown=also)


def _towards_a_bracket(trials: Trials, has_left: bool, start: int, end: float, spent: bool) -> int | None:
    """The next point while none is surely above the target, or none surely below. None: give up."""
    tallies, step = trials.tallies, trials.step
    first, last = min(tallies), max(tallies)
    if not has_left:
        return first - step if first > start - 5 * _RANGE * step else None
    below = [point for point, tally in tallies.items() if tally.rate <= trials.target.rate]
    if spent:  # a dip cannot be looked into any more
        below = [point for point in below if all(later in below for later in tallies if later > point)]
    if not below:
        # A demapper that ignores the phase noise gets worse again as it grows surer of itself.
        rising = any(_surely_worse(tallies[last], tally) for tally in tallies.values())
        return None if rising or last >= end else last + step
    if last < min(min(below) + 4 * step, start + _RANGE * step):
        return last + step
    return None if spent else min(below, key=lambda point: tallies[point].rate)


def _surely_worse(one: Tally, other: Tally) -> bool:
    """Twice the BLER, and not by the chance of a few errors."""
    return one.rate > 2 * other.rate and betaincinv(*one.beta, 0.005) > betaincinv(*other.beta, 0.995)


def _is_known(counts: Counts, left: int, right: int, errors: float) -> bool:
    """The bracket cannot narrow, or holds this many errors. No point counts for more than the target would give."""
    if counts.x_db[right] - counts.x_db[left] < _NARROWEST_DB:
        return True
    held = np.minimum(counts.errors, counts.target * counts.codewords)[left : right + 1].sum()
    if not errors <= held < _PATIENCE * errors:
        return bool(held >= errors)
    low_db, high_db = counts.crossing_db(left, right, _INTERVAL)
    return bool(high_db - low_db < _FLAT_DB / math.sqrt(errors))


def _near_the_crossing(counts: Counts, left: int, right: int, quantile: float) -> int:
    """A point inside the bracket. One that has been measured is taken again if it is close, for a tidy curve."""
    low, aim, high = 100 * counts.crossing_db(left, right, [0.16, quantile, 0.84])
    points = np.round(100 * counts.x_db[left : right + 1])
    nearest = min(points[1:-1], key=lambda point: abs(point - aim), default=math.inf)
    if abs(nearest - aim) < (high - low) / 3:
        return int(nearest)
    return int(np.clip(round(aim), points[0] + 1, points[-1] - 1))
