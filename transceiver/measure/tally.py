"""Errors that were counted at one Eb/N0, and what they are worth when they come in bursts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, chdtri


@dataclass
class Tally:
    """A codeword counts as 1 if it has failed, or for a BER as the share of its bits that are wrong."""

    span: int  # codewords this close may fail for a common cause, such as one block's phase noise
    usual: float = 1  # what a failure is taken to count, until some have been seen
    least: float = 0  # burstiness, where it is known that few errors would understate it
    codewords: int = 0
    errors: float = 0
    own_pairs: float = 0  # the sum of their squares
    close_pairs: float = 0
    batches: int = 0
    squares: float = 0  # the sum over the batches of errors² / codewords

    def add(self, wrong: NDArray[Any]) -> None:
        """Counts a batch of consecutive codewords."""
        places = np.flatnonzero(wrong)
        counts = 1 * wrong[places]
        sums, errors = counts.cumsum(), counts.sum().item()
        self.codewords += len(wrong)
        self.errors += errors
        self.own_pairs += float(counts @ counts)
        self.close_pairs += float(counts @ (sums[np.searchsorted(places, places + self.span, "right") - 1] - sums))
        self.batches += 1
        self.squares += errors**2 / len(wrong)

    @property
    def rate(self) -> float:
        """The BLER or the BER."""
        return self.errors / self.codewords

    @property
    def burstiness(self) -> float:
        """The variance of the errors, over what it would be if whole codewords failed independently."""
        return max(burstiness([self], self.usual), self.least)

    @property
    def beta(self) -> tuple[float, float]:
        """The parameters of Jeffreys' beta distribution for the true rate."""
        return self.errors / self.burstiness + 0.5, (self.codewords - self.errors) / self.burstiness + 0.5

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the rate's 95 % interval."""
        low, high = betaincinv(*self.beta, [0.025, 0.975]).tolist()
        return min(low, self.rate), max(high, self.rate)


def burstiness(tallies: Iterable[Tally], usual: float) -> float:
    """From the pairs of errors that lie close; or from the scatter between whole batches, if that is surely more."""
    mixed = [tally for tally in tallies if 0 < tally.errors < tally.codewords]
    if not mixed:
        return usual
    alone = sum(one.own_pairs for one in mixed) / sum(one.errors for one in mixed)
    excess = sum(one.close_pairs - one.span * one.errors * one.rate for one in mixed)
    close = alone + 2 * max(excess, 0) / sum(one.errors * (1 - one.rate) for one in mixed)
    scatter = sum(one.squares - one.errors * one.rate for one in mixed)
    expected = sum((one.batches - 1) * one.rate * (1 - one.rate) for one in mixed)
    freedom = sum(min(one.batches - 1, one.errors**2 / one.own_pairs) for one in mixed)
    if freedom and scatter / expected > close * chdtri(freedom, 0.01) / freedom:
        return scatter / expected
    return close
