"""The error rate at rising Eb/N0, down to its target, from both kinds of failure."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from transceiver.core.results import Curve
from transceiver.measure.bler import BlerResult
from transceiver.measure.rare.floor import Shuffles, add_floor
from transceiver.measure.rare.splitting import Array, Estimate, total
from transceiver.measure.rare.stretches import Draws, Failures
from transceiver.measure.target import Target

# Eb/N0 is held in hundredths of a dB.
_FIRST_STEP, _LONGEST_STEP, _RANGE = 16, 200, 2000
_LEVEL = 400  # a curve that does not halve over this has levelled off
_FALL, _LEAST_SURVIVING = 0.3, 0.12  # from one rung to the next
_ORDINARY = 0.97  # the quantile of the cross entropy up to which failures are looked for by shuffling
_NEGLIGIBLE, _NEAR, _FAR_BELOW = 0.1, 4, 1e-3  # times the target
_MINOR = 0.15  # a kind of failure with less of the variance gets no more effort
_NARROW_DB = 0.03

_USUAL_SYMBOLS, _USUAL_BITS = 4384, 4096  # of a draw and a codeword. Longer ones get smaller populations.
_LEAST_DRAWS, _LEAST_SHUFFLES, _SHUFFLES_AN_ERROR, _MOST_SHUFFLES = 24, 300, 10, 4000
_MOST_BYTES = 2**27  # of a population
_DRAWS_A_DECADE = 100  # for each member of a population


class RareLink(Draws[Any], Protocol):
    """What is to be measured."""

    symbols: int  # of a draw
    bytes: int
    coded_bits: int  # of a codeword
    spent: float  # so far, in codewords

    def shuffles(self, ebn0_db: float, draws: int) -> Shuffles:
        """Of the codewords in so many fresh draws."""


@dataclass
class Rung:
    """One Eb/N0. A failure belongs to the floor if its codeword's cross entropy is no more than `ordinary`."""

    point: int
    ordinary: float = -math.inf
    stretches: Estimate = field(default_factory=Estimate)
    floor: Estimate = field(default_factory=Estimate)

    @property
    def rates(self) -> Array:
        """As `total` gives them."""
        return total([part for part in (self.stretches, self.floor) if part.weight])


class Ladder:
    """Each climb brings a new population up the same rungs, and adds rungs until one is surely below the target."""

    def __init__(
        self, link: RareLink, target: Target, errors: int, max_codewords: int, seed: int, tell: Callable[[float], None]
    ) -> None:
        self._link, self._target, self._errors, self._tell = link, target, errors, tell
        self._column, self._rng, self._rungs = int(target.of_bits), np.random.default_rng(seed), list[Rung]()
        per_member = _DRAWS_A_DECADE * max(math.log10(0.01 / target.bler), 1) * link.codewords
        members = min(
            max(errors * _USUAL_SYMBOLS / max(link.symbols, _USUAL_SYMBOLS), _LEAST_DRAWS), max_codewords / per_member
        )
        self._budget = members * per_member
        self._size = math.ceil(min(members, max(_MOST_BYTES / link.bytes, _LEAST_DRAWS)))
        shuffles = min(_SHUFFLES_AN_ERROR * errors, _MOST_SHUFFLES) * min(_USUAL_BITS / link.coded_bits, 1)
        self._shuffles = round(min(max(shuffles, _LEAST_SHUFFLES), self._budget / 20))

    def measure(self, start_db: float, also_db: float | None = None) -> BlerResult:
        """From an Eb/N0 at which failures are easy to count. A rung lies at `also_db`, if that is higher."""
        self._rungs, self._also = [Rung(round(100 * start_db))], round(100 * (also_db or start_db))
        self._climb(stretches=True, floor=True)
        spent = -1.0
        while spent < self._link.spent and any(wanted := self._wanted()):  # a climb may find nothing to improve
            spent = self._link.spent
            self._climb(*wanted)
        return self._result()

    def _wanted(self) -> tuple[bool, bool]:
        """Whether the stretches and the floor are worth another climb."""
        result, target = self._result(), self._target.rate
        nearest = min(self._rungs, key=lambda rung: abs(math.log(self._high(rung) / 2 / target)))
        parts = nearest.stretches, nearest.floor
        doubts = [(one.variances + one.grain**2)[self._column] if one.weight else 0 for one in parts]
        stretches, floor = (doubt > _MINOR * sum(doubts) for doubt in doubts)
        if result.high_db is None and not self._is_hopeless():  # its last population has died out too early
            return (True, floor) if self._link.spent <= 2 * self._budget else (False, False)
        is_narrow = result.low_db and result.high_db and result.high_db - result.low_db < _NARROW_DB
        is_known = nearest.rates[self._column, 0] ** 2 > self._errors * sum(doubts)
        is_above = self._is_hopeless() and self._low(self._rungs[-1]) > target
        is_done = is_narrow or is_known or is_above or self._link.spent > self._budget
        return (False, False) if is_done else (stretches, floor)

    def _climb(self, stretches: bool, floor: bool) -> None:
        rungs, index = self._rungs, 0
        failures = Failures(self._link, rungs[0].point / 100, self._size, self._rng) if stretches else None
        while True:
            rung = rungs[index]
            is_new = not rung.stretches.weight
            if self._floor_matters(index, failures) if is_new else floor and rung.floor.weight and self._is_near(index):
                self._shuffle(rung)
            if failures:
                failures.add_to(rung.stretches, rung.ordinary)
            elif is_new:  # they can only have become rarer
                rung.stretches = deepcopy(rungs[index - 1].stretches)
            self._tell(self._link.spent / self._budget)
            if self._is_last(index):
                del rungs[index + 1 :]  # known less well, and no higher
                return
            if rung is rungs[-1] and not (failures and failures.members):
                if total([rung.stretches])[self._column, 2] > self._target.rate:  # it takes another population
                    return
                failures = None
            index += 1
            self._step_up(index, failures)

    def _step_up(self, index: int, failures: Failures[Any] | None) -> None:
        """A new rung is brought nearer while too few failures reach it."""
        rungs, is_new = self._rungs, index == len(self._rungs)
        if is_new:
            point = rungs[-1].point + self._next_step()
            rungs.append(Rung(min(point, self._also) if rungs[-1].point < self._also else point))
        if not failures:
            return
        rung, below = rungs[index], rungs[index - 1]
        is_wanted = failures.bler > _NEGLIGIBLE * self._target.bler or rung.point <= self._also
        survivors = failures.survivors(rung.point / 100) if is_wanted else []
        while (
            is_new
            and is_wanted
            and len(survivors) < _LEAST_SURVIVING * len(failures.members)
            and rung.point > below.point + 1
        ):
            rung.point = below.point + max((rung.point - below.point) // 3, 1)
            survivors = failures.survivors(rung.point / 100)
        failures.climb(rung.point / 100, survivors)

    def _next_step(self) -> int:
        if len(self._rungs) < 2:
            return _FIRST_STEP
        before, last = self._rungs[-2:]
        fall = math.log(self._high(last) / self._high(before)) / math.log(_FALL)
        return min(math.ceil((last.point - before.point) / min(max(fall, 0.45), 1.6)), _LONGEST_STEP)

    def _shuffle(self, rung: Rung) -> None:
        words = self._link.shuffles(
            rung.point / 100, max(min(self._shuffles // self._link.codewords, 2 * self._size), 8)
        )
        if not rung.floor.weight:
            rung.ordinary = float(np.quantile(words.entropy, _ORDINARY))
        negligible = _NEGLIGIBLE * self._target.bler * (_FAR_BELOW if rung.point == self._also else 1)
        add_floor(rung.floor, words, rung.ordinary, self._shuffles, negligible, self._rng)

    def _floor_matters(self, index: int, failures: Failures[Any] | None) -> bool:
        """Far above the target, it is not looked for again while it was far below the other failures."""
        floors = [rung.floor for rung in self._rungs[:index] if rung.floor.weight]
        bler = failures.bler if failures else 0
        return not floors or bler < _NEAR * self._target.bler or total(floors[-1:])[0, 2] > _MINOR * bler

    def _is_near(self, index: int) -> bool:
        """Whether a rung has a say in the crossing."""
        following = self._rungs[min(index + 1, len(self._rungs) - 1)]
        return (
            self._low(following) < self._target.rate
            or following is self._rungs[index]
            or self._rungs[index].point == self._also
        )

    def _is_last(self, index: int) -> bool:
        rung = self._rungs[index]
        if self._high(rung) < self._target.rate * (_FAR_BELOW if rung.point < self._also else 1):
            return True
        return index == len(self._rungs) - 1 and self._is_hopeless()

    def _is_hopeless(self) -> bool:
        """The curve has levelled off, or has been followed far enough."""
        *others, last = self._rungs
        earlier = [rung for rung in others if rung.point <= last.point - _LEVEL]
        has_levelled = bool(earlier) and self._high(last) > self._high(earlier[-1]) / 2
        return has_levelled or last.point > self._rungs[0].point + _RANGE

    def _low(self, rung: Rung) -> float:
        return float(rung.rates[self._column, 1])

    def _high(self, rung: Rung) -> float:
        return float(rung.rates[self._column, 2])

    def _result(self) -> BlerResult:
        x_db, rates = np.array([rung.point / 100 for rung in self._rungs]), np.array([one.rates for one in self._rungs])
        likely, low, high = rates[:, self._column].T
        crossings = (_crossings(x_db, one, self._target.rate) for one in (np.maximum(likely, high / 10), low, high))
        middle, first, last = crossings
        required_db = float(np.mean(middle)) if likely[-1] < self._target.rate and middle else None
        low_db = min(first, default=x_db[-1]) if low[0] > self._target.rate else None
        high_db = max(last) if required_db is not None and high[-1] < self._target.rate and last else None
        top = self._rungs[-1]
        floor = float(top.rates[0, 0]) or None if required_db is None else None
        bler, ber = (Curve(x_db.tolist(), *rates[:, column].T.tolist()) for column in range(2))
        is_codes = bool(top.floor.weight and top.floor.rates[0] > top.stretches.rates[0])
        ends = required_db, None if low_db is None else float(low_db), high_db
        return BlerResult(bler, ber, *ends, round(self._link.spent), self._target, floor, "estimated", is_codes)


def _crossings(x_db: Array, rates: Array, target: float) -> list[float]:
    """Where a curve falls through the target. Between two rungs it is straight on a logarithmic axis."""
    heights = np.log(np.maximum(rates / target, 1e-9))
    before = np.flatnonzero((heights[:-1] >= 0) & (heights[1:] < 0))
    shares = heights[before] / (heights[before] - heights[before + 1])
    return [float(db) for db in x_db[before] + shares * np.diff(x_db)[before]]
