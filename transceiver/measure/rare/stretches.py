"""Failures in a bad stretch of channel, followed to ever higher Eb/N0.

Of the draws of noise that fail at one Eb/N0, a share still fails at the next. That share is the ratio of the two
error rates, and those draws are bred into a new population. The whole link and its decoder judge every draw.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from transceiver.measure.rare.splitting import Array, Breeder, Estimate, Member, worth

Draw = TypeVar("Draw")

_PATIENCE = 200  # draws for each failure that is asked for
_AT_ONCE = 8


class Fate(NamedTuple):
    """Of a draw's codewords."""

    wrong: Array  # [codeword] the share of its bits
    entropy: Array  # [codeword] the cross entropy of its LLRs


class Draws(Protocol[Draw]):
    """A draw holds all that is random in sending a few codewords."""

    codewords: int
    together: int  # so many count as one in the BLER

    def fresh(self) -> Draw:
        """An independent one."""

    def near(self, draw: Draw, step: float) -> Draw:
        """As `Breeder` needs it."""

    def fates(self, draws: Sequence[Draw], ebn0_db: float) -> list[Fate]:
        """A draw's is the same each time."""


class Failures(Generic[Draw]):
    """A population of draws that fail at `ebn0_db`, as a fresh one does with the probability `chance`."""

    def __init__(self, draws: Draws[Draw], ebn0_db: float, size: int, rng: np.random.Generator) -> None:
        """It begins by counting."""
        self._draws, self._size, self._breeder = draws, size, Breeder[Draw, Fate](draws.near, rng)
        self.ebn0_db, self._tried = ebn0_db, 0
        self.members: list[Member[Draw, Fate]] = []
        while len(self.members) < size and self._tried < _PATIENCE * size:
            self._tried += len(fresh := [draws.fresh() for _ in range(_AT_ONCE)])
            for draw, fate in zip(fresh, draws.fates(fresh, ebn0_db), strict=True):
                if _fails(fate):
                    self.members.append(Member(len(self.members), draw, fate))
        self.chance = len(self.members) / self._tried
        self._seen = float(self._tried)

    @property
    def bler(self) -> float:
        """Of all kinds of failure that it holds."""
        shares = [fate.wrong.reshape(-1, self._draws.together).any(1).mean() for *_, fate in self.members]
        return self.chance * float(np.mean(shares or 0))

    def survivors(self, ebn0_db: float) -> list[Member[Draw, Fate]]:
        """Those that also fail there."""
        fates = zip(self.members, self._fates(self.members, ebn0_db), strict=True)
        return [member._replace(outcome=fate) for member, fate in fates if _fails(fate)]

    def climb(self, ebn0_db: float, survivors: Sequence[Member[Draw, Fate]]) -> None:
        """To where these are the survivors. If there are none, it has died out."""
        self.chance *= len(survivors) / max(len(self.members), 1)
        self.members = []
        if survivors:
            self.members = self._breeder.grown(survivors, self._size, lambda some: self._fates(some, ebn0_db), _fails)
            # A few draws fail only with less noise. The share that lived on did not count those.
            below = self._fates(self.members[::3], self.ebn0_db)
            self.chance *= (len(below) + 1) / (sum(map(_fails, below)) + 1)
            self._seen = worth(self.members) / self.chance
        self.ebn0_db = ebn0_db

    def add_to(self, estimate: Estimate, ordinary: float) -> None:
        """The failures whose cross entropy is more than ordinary."""
        outcomes, together = self._draws.codewords // self._draws.together, self._draws.together
        roots, parts = [0], np.zeros((1, 2))
        if self.members:
            roots = [member.root for member in self.members]
            wrong = np.array([fate.wrong * (fate.entropy > ordinary) for *_, fate in self.members])
            failed = wrong.reshape(-1, outcomes, together).any(2)
            parts = np.stack([failed.mean(1), wrong.mean(1)], 1) * self.chance / len(roots)
        estimate.add(roots, parts, self._seen * outcomes, self._size)

    def _fates(self, members: Sequence[Member[Draw, Fate]], ebn0_db: float) -> list[Fate]:
        return self._draws.fates([member.state for member in members], ebn0_db)


def _fails(fate: Fate) -> bool:
    return bool(fate.wrong.any())
