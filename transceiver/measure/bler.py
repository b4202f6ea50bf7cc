"""Block error rate against Eb/N0, with most of the effort spent where it crosses its target."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, chdtri

from transceiver.core.results import Curve
from transceiver.measure.crossing import Counts
from transceiver.settings.common import USUAL_BLER

# Eb/N0 is held in hundredths of a dB, the unit of a curve's step in MLflow.
_STEP = 50  # between the points that look for a bracket
_RANGE = 2000  # of the search, upwards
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

Simulate = Callable[[float], NDArray[np.bool_]]


@dataclass
class Tally:
    """The errors seen at one Eb/N0."""

    span: int  # codewords this close may fail for a common cause, such as one block's phase noise
    codewords: int = 0
    errors: int = 0
    close_pairs: int = 0
    batches: int = 0
    squares: float = 0  # the sum over the batches of errors² / codewords

    def add(self, failed: NDArray[np.bool_]) -> None:
        """Counts a batch of consecutive codewords."""
        places = np.flatnonzero(failed)
        self.codewords += len(failed)
        self.errors += len(places)
        followers = np.searchsorted(places, places + self.span, "right") - np.arange(len(places)) - 1
        self.close_pairs += int(followers.sum())
        self.batches += 1
        self.squares += len(places) ** 2 / len(failed)

    @property
    def bler(self) -> float:
        """The share of codewords that failed."""
        return self.errors / self.codewords

    @property
    def burstiness(self) -> float:
        """The variance of the error count, over what it would be if errors were independent."""
        return _burstiness([self])

    @property
    def beta(self) -> tuple[float, float]:
        """The parameters of Jeffreys' beta distribution for the true BLER."""
        return self.errors / self.burstiness + 0.5, (self.codewords - self.errors) / self.burstiness + 0.5

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the BLER's 95 % interval."""
        low, high = betaincinv(*self.beta, [0.025, 0.975]).tolist()
        return min(low, self.bler), max(high, self.bler)


def _burstiness(tallies: Iterable[Tally]) -> float:
    """From the pairs of errors that lie close; or from the scatter between whole batches, if that is surely more."""
    mixed = [tally for tally in tallies if 0 < tally.errors < tally.codewords]
    if not mixed:
        return 1.0
    excess = sum(one.close_pairs - one.span * one.errors * one.bler for one in mixed)
    close = max(1 + 2 * excess / sum(one.errors * (1 - one.bler) for one in mixed), 1.0)
    scatter = sum(one.squares - one.errors * one.bler for one in mixed)
    expected = sum((one.batches - 1) * one.bler * (1 - one.bler) for one in mixed)
    freedom = sum(min(one.batches - 1, one.errors) for one in mixed)
    if freedom and scatter / expected > close * chdtri(freedom, 0.01) / freedom:
        return scatter / expected
    return close


@dataclass(frozen=True)
class BlerResult:
    """The curve, and the Eb/N0 for the target with its 95 % interval. What was never reached is None."""

    curve: Curve
    required_db: float | None
    low_db: float | None
    high_db: float | None
    codewords: int
    target: float = USUAL_BLER
    floor: float | None = None  # the BLER at which it levels off, if that keeps it from the target
    batches: list[tuple[int, int]] = field(default_factory=list, repr=False)  # in turn: hundredths of a dB, errors


class Trials:
    """The batches that one link has been sent, and what they say."""

    def __init__(self, simulate: Simulate, span: int, target: float) -> None:
        self.simulate, self.span, self.target = simulate, span, target
        self.tallies: dict[int, Tally] = {}
        self.batches: list[tuple[int, int]] = []

    def send(self, point: int, codewords: float = 1, errors: float = math.inf) -> None:
        """Whole batches at this point, until it has so many more codewords or errors."""
        tally = self.tallies.setdefault(point, Tally(self.span))
        codewords, errors = tally.codewords + codewords, tally.errors + errors
        while tally.codewords < codewords and tally.errors < errors:
            before = tally.errors
            tally.add(self.simulate(point / 100))
            self.batches.append((point, tally.errors - before))

    @property
    def codewords(self) -> int:
        """At all points."""
        return sum(tally.codewords for tally in self.tallies.values())

    def counts(self) -> Counts:
        """One point has too few errors to show how they bunch, so all those off the curve's top are asked together."""
        points, tallies = zip(*sorted(self.tallies.items()), strict=True)
        burstiness = _burstiness(tally for tally in tallies if tally.bler < max(_TOP_BLER, 3 * self.target))
        errors, codewords = np.array([(tally.errors, tally.codewords) for tally in tallies]).T / burstiness
        return Counts(np.array(points) / 100, errors, codewords, burstiness, self.target)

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
        ends = required_db, low_db, high_db
        return BlerResult(self._curve(shown), *ends, self.codewords, self.target, floor, self.batches)

    def _floor(self) -> float | None:
        """That of all points that are not surely worse than the best. One alone may be a curve that was cut short."""
        best = min(self.tallies.values(), key=lambda tally: tally.interval[1])
        level = [tally for tally in self.tallies.values() if not _surely_worse(tally, best)]
        floor = sum(tally.errors for tally in level) / sum(tally.codewords for tally in level)
        return floor if len(level) > 1 and 0 < floor < _HIGHEST_FLOOR else None

    def _curve(self, shown: int | None) -> Curve:
        """Points crowd at the crossing. Of close ones whose intervals overlap, that with the most codewords stays."""
        kept: dict[int, tuple[float, float, float]] = {}
        for point, tally in sorted(self.tallies.items(), key=lambda one: (one[0] != shown, -one[1].codewords)):
            low, high = tally.interval
            close = (ends for other, (_, *ends) in kept.items() if abs(other - point) < _CLOSE)
            if not any(low < other_high and other_low < high for other_low, other_high in close):
                kept[point] = tally.bler, low, high
        points = sorted(kept)
        blers, lows, highs = ([kept[point][part] for point in points] for part in range(3))
        return Curve([point / 100 for point in points], blers, lows, highs)


def measure_bler(
    simulate: Simulate,
    start_db: float,
    errors: int,
    max_codewords: int,
    span: int = 1,
    also_db: float | None = None,
    end_db: float = math.inf,
    target: float = USUAL_BLER,
) -> BlerResult:
    """Searches upwards from `start_db`, for at most 20 dB and not past `end_db`.

    `simulate(ebn0_db)` says which of some fresh codewords failed. The search ends when the BLER at the
    crossing is known as well as from `errors` independent errors, or `max_codewords` are spent. The BLER at
    `also_db` is then measured to the same standard.
    """
    start = math.floor(start_db * 100 / _STEP) * _STEP
    end = min(start + _RANGE, max(end_db * 100, start + _STEP))
    trials, rough, rounds = Trials(simulate, span, target), min(_ROUGH_ERRORS, errors), 0
    rough_codewords = rough / target / 3  # they hold that many errors at three times the target
    trials.send(start, rough_codewords, rough)
    while True:
        counts, budget = trials.counts(), max_codewords - trials.codewords
        left, right = counts.bracket
        needed = errors * counts.burstiness / target
        portion = max(min(_PORTION * needed, _GROWTH * trials.codewords, budget), _PORTION * rough / target)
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
            trials.send(point, portion, 3 * target * portion)
            rounds += 1
        else:
            break
    if also_db is None:
        return trials.result()
    also = round(also_db * 100)
    tally = trials.tallies.setdefault(also, Tally(span))
    while tally.errors / tally.burstiness < errors and tally.codewords < max_codewords:
        trials.send(also)
    return trials.result(shown=also)


def _towards_a_bracket(trials: Trials, has_left: bool, start: int, end: float, spent: bool) -> int | None:
    """The next point while none is surely above the target, or none surely below. None: give up."""
    tallies = trials.tallies
    first, last = min(tallies), max(tallies)
    if not has_left:
        return first - _STEP if first > start - 5 * _RANGE else None
    below = [point for point, tally in tallies.items() if tally.bler <= trials.target]
    if spent:  # a dip cannot be looked into any more
        below = [point for point in below if all(later in below for later in tallies if later > point)]
    if not below:
        # A demapper that ignores the phase noise gets worse again as it grows surer of itself.
        rising = any(_surely_worse(tallies[last], tally) for tally in tallies.values())
        return None if rising or last >= end else last + _STEP
    if last < min(min(below) + 4 * _STEP, start + _RANGE):
        return last + _STEP
    return None if spent else min(below, key=lambda point: tallies[point].bler)


def _surely_worse(one: Tally, other: Tally) -> bool:
    """Twice the BLER, and not by the chance of a few errors."""
    return one.bler > 2 * other.bler and betaincinv(*one.beta, 0.005) > betaincinv(*other.beta, 0.995)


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
