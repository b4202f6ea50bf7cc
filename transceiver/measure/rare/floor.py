"""The code's own floor: an ordinary codeword fails because its few worst bits fall on a weak spot of the code.

The LLRs of real codewords are shuffled, which leaves their cross entropy as it is. The shuffles that keep the decoder
busiest are bred, until some fail.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from transceiver.measure.rare.splitting import Array, Breeder, Estimate, Member, worth

Floats = NDArray[np.float32]

_KEPT = 0.12  # the share of a population that goes on
_ENOUGH = 0.2  # the share of failures at which the search ends
_MOST_ROUNDS = 16
_CONFIRMED = 0.1  # of a population's size, so many failures are given to the whole receiver


class Strain(NamedTuple):
    """What a shuffle did to the decoder."""

    effort: float  # more is nearer to a failure
    wrong: float  # the share of its bits

    @property
    def score(self) -> float:
        """A failure has the highest."""
        return math.inf if self.wrong else self.effort


class Shuffles(Protocol):
    """Codewords as they arrived. A shuffle is a normal number for each bit, and deals the LLRs by their rank."""

    entropy: Array  # [codeword]
    together: int  # so many count as one in the BLER
    has_feedback: bool

    def fresh(self) -> Floats:
        """An independent shuffle."""

    def strains(self, codewords: Sequence[int], shuffles: Sequence[Floats]) -> list[Strain]:
        """Of the decoder alone."""

    def wrong_after_feedback(self, codeword: int, shuffle: Floats) -> float:
        """The share of its bits."""


def add_floor(
    estimate: Estimate, words: Shuffles, ordinary: float, size: int, negligible: float, rng: np.random.Generator
) -> None:
    """The failures of codewords with no more than the `ordinary` cross entropy. It stops at a `negligible` BLER."""

    def near(shuffle: Floats, step: float) -> Floats:
        return np.float32(math.sqrt(1 - step**2)) * shuffle + np.float32(step) * words.fresh()

    def strains(members: Sequence[Member[Floats, Strain]]) -> list[Strain]:
        return words.strains([member.root for member in members], [member.state for member in members])

    usual = rng.permutation(np.flatnonzero(words.entropy <= ordinary))
    roots, shuffles = np.resize(usual, size).tolist(), [words.fresh() for _ in range(size)]
    members = list(map(Member, roots, shuffles, words.strains(roots, shuffles)))
    chance, independent, breeder = len(usual) / len(words.entropy), float(size), Breeder[Floats, Strain](near, rng)
    for _ in range(_MOST_ROUNDS):
        scores = np.array([member.outcome.score for member in members])
        if np.isinf(scores).mean() >= _ENOUGH or chance * words.together < negligible or scores.min() == scores.max():
            break
        bar = _bar(scores)
        seeds = [member for member in members if member.outcome.score > bar]
        chance *= len(seeds) / len(members)
        members = breeder.grown(seeds, size, strains, lambda strain, bar=bar: strain.score > bar)  # type: ignore[misc]
        independent = worth(members)

    wrong, weights = np.array([member.outcome.wrong for member in members]), np.full(len(members), 1 / len(members))
    if words.has_feedback and wrong.any():
        failed = rng.permutation(np.flatnonzero(wrong))
        asked = failed[: math.ceil(_CONFIRMED * size)]
        chance, independent = chance * len(failed) / len(members), worth([members[index] for index in asked])
        wrong[asked] = [words.wrong_after_feedback(*members[index][:2]) for index in asked]
        weights = np.bincount(asked, minlength=len(members)) / len(asked)
    parts = chance * weights[:, None] * np.stack([words.together * (wrong > 0), wrong], 1)
    estimate.add([member.root for member in members], parts, independent / (chance * words.together), size)


def _bar(scores: Array) -> float:
    """Scores may tie, so the share above a bar can only come near to what is wanted."""
    bars, counts = np.unique(scores, return_counts=True)
    above = 1 - counts.cumsum()[:-1] / len(scores)
    return float(bars[np.abs(np.log(above / _KEPT)).argmin()])
