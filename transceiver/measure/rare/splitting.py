"""Splitting: a rare event is reached through a chain of likelier ones, by breeding the samples that got furthest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from transceiver.measure.target import WRONG_SHARE

Array = NDArray[np.float64]
State = TypeVar("State")
Outcome = TypeVar("Outcome")

_MOVES = 3  # between two members of a chain
_ACCEPTED = 0.35  # the share of moves that mixes best
_PACE = 1 / 40  # at which a move changes the logarithm of the step
_LEAST_STEP = 0.02
_DOUBT = 1.8  # a variance that is taken from few roots is more often too small than too large


class Member(NamedTuple, Generic[State, Outcome]):
    """Of a population. Those with different roots descend from independent samples."""

    root: int
    state: State
    outcome: Outcome


class Breeder(Generic[State, Outcome]):
    """Markov chains that wander within an event, and keep the distribution that the states have in it."""

    def __init__(self, near: Callable[[State, float], State], rng: np.random.Generator) -> None:
        """`near(state, step)` must be reversible. Its step goes from 0 for the same state to 1 for a fresh one."""
        self._near, self._rng, self._step = near, rng, 0.3

    def grown(
        self,
        seeds: Sequence[Member[State, Outcome]],
        size: int,
        judge: Callable[[list[Member[State, Outcome]]], Sequence[Outcome]],
        belongs: Callable[[Outcome], bool],
    ) -> list[Member[State, Outcome]]:
        """About `size` members, equally many from each seed."""
        ends, members = [seeds[index] for index in self._rng.permutation(len(seeds))[:size]], []
        for _ in range(round(size / len(ends))):
            for _ in range(_MOVES):
                moved = [end._replace(state=self._near(end.state, self._step)) for end in ends]
                accepted = 0
                for index, outcome in enumerate(judge(moved)):
                    if belongs(outcome):
                        ends[index], accepted = moved[index]._replace(outcome=outcome), accepted + 1
                change = min(_PACE * len(ends), 1) * (accepted / len(ends) - _ACCEPTED)
                self._step = min(max(self._step * math.exp(change), _LEAST_STEP), 1)
            members += ends
        return members


def worth(members: Sequence[Member[State, Outcome]]) -> float:
    """As how many independent samples a population counts."""
    return len(members) ** 2 / float(np.square(np.bincount([member.root for member in members])).sum())


@dataclass
class Estimate:
    """A BLER and a BER, as the mean of independent runs."""

    weight: float = 0
    sums: Array = field(default_factory=lambda: np.zeros(2))
    squares: Array = field(default_factory=lambda: np.zeros(2))
    seen: float = 0  # in so many counted codewords, a failure would be as likely to show

    def add(self, roots: Sequence[int], parts: Array, seen: float, weight: float) -> None:
        """A run, whose members each give their part [member, 2] of the two rates."""
        by_root = weight * np.stack([np.bincount(roots, part) for part in parts.T])
        self.weight += weight
        self.sums += by_root.sum(1)
        self.squares += np.square(by_root).sum(1)
        self.seen += seen

    @property
    def rates(self) -> Array:
        """The BLER and the BER."""
        return self.sums / self.weight

    @property
    def variances(self) -> Array:
        """Of these."""
        return _DOUBT * self.squares / self.weight**2

    @property
    def grain(self) -> Array:
        """What one more failure that had been found would add."""
        unseen = np.array([1, self.sums[1] / self.sums[0] if self.sums[0] else WRONG_SHARE]) / self.seen
        return np.asarray(np.maximum(self.variances / self.rates, unseen) if self.sums[0] else unseen)


def total(parts: Sequence[Estimate]) -> Array:
    """The sum of independent estimates, and the ends of its 95 % interval, as [BLER or BER, 3].

    The interval is that of a weighted count, with half a grain more as in Jeffreys'. With no failures it is a bound.
    """
    rates, grain = np.sum([part.rates for part in parts], 0), np.max([part.grain for part in parts], 0)
    variances = np.sum([part.variances for part in parts], 0)

    def quantile(share: float, grain: Array) -> Array:
        means, spreads = rates + grain / 2, variances + grain**2 / 2
        return np.asarray(gammaincinv(means**2 / spreads, share) * spreads / means)

    low = quantile(0.025, variances / rates) if rates[0] else rates
    return np.stack([rates, np.minimum(low, rates), quantile(0.975, grain)], 1)
