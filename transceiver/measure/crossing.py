"""Where a block error rate falls through its target, from the errors counted at a few Eb/N0."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc, logit

Array = NDArray[np.float64]

_DOUBT = 0.001  # the chance that is left in "surely"
_NEAR = 1.5  # in log odds from the target: such points are fitted even outside the bracket
_MISFIT = 0.15  # a real curve may miss the fitted shape by this times the squared distance, in log odds

# The curves that are fitted: a waterfall, exponential in the odds of an error, that meets a floor or changes its slope.
_EDGES = np.linspace(0, 1, 49)  # of the places where it may cross, as shares of the bracket
_SLOPES = np.geomspace(0.4, 80, 18)[:, None]  # in log odds over the bracket's width
_FLOORS = np.array([0, 0.25, 0.5, 0.75, 0.92])[:, None, None]  # over the target
_KINKS = np.array([0.1, 0.22, 0.5, 1.5])[:, None, None]  # the slope after the crossing, over that before


@dataclass(frozen=True)
class Counts:
    """Errors and codewords at rising Eb/N0, scaled down to as many independent ones as they are worth."""

    x_db: Array
    errors: Array
    codewords: Array
    burstiness: float  # what they were divided by
    target: float

    def chance_below(self, first: ArrayLike, last: ArrayLike) -> Array:
        """That the points from `first` to `last`, taken together, have a BLER below the target."""
        errors, codewords = (np.cumsum([0, *counts]) for counts in (self.errors, self.codewords))
        failed, sent = (sums[np.add(last, 1)] - sums[np.asarray(first)] for sums in (errors, codewords))
        return np.asarray(betainc(failed + 0.5, np.maximum(sent - failed, 0) + 0.5, self.target))

    @cached_property
    def bracket(self) -> tuple[int | None, int | None]:
        """The first point that is surely below the target, and before it the last that is surely above."""
        # The BLER falls. So a run of points that is below the target has its last one below, and likewise above.
        first, last = np.triu_indices(len(self.x_db))
        chance_below = self.chance_below(first, last)
        right = min(last[chance_below > 1 - _DOUBT].tolist(), default=None)
        above = (chance_below < _DOUBT) & (last < (len(self.x_db) if right is None else right))
        return max(first[above].tolist(), default=None), right

    def crossing_db(self, left: int, right: int, quantiles: Sequence[float]) -> Array:
        """Quantiles of the crossing between two points. Each curve counts by how likely it makes the errors seen."""
        variance = 1 / (self.errors + 0.5) + 1 / (self.codewords - self.errors + 0.5)
        height = logit((self.errors + 0.5) / (self.codewords + 1)) - logit(self.target)
        distance = np.maximum(np.abs(height) - np.sqrt(variance), 0)
        weights = variance / (variance + (_MISFIT * distance**2) ** 2)
        used = [index for index in range(right + 1) if index >= left or height[index] < _NEAR]

        width_db = self.x_db[right] - self.x_db[left]
        places = (_EDGES[1:] + _EDGES[:-1]) / 2
        fit = np.zeros((len(_FLOORS) + len(_KINKS), len(_SLOPES), len(places)))
        for index in used:
            odds = _shapes((self.x_db[index] - self.x_db[left]) / width_db - places) * self.target / (1 - self.target)
            fit += weights[index] * (self.errors[index] * np.log(odds) - self.codewords[index] * np.log1p(odds))
        shares = np.cumsum([0, *np.exp(np.maximum(fit - fit.max(), -100)).sum((0, 1))])
        return np.asarray(self.x_db[left] + width_db * np.interp(quantiles, shares / shares[-1], _EDGES))


def _shapes(beyond: Array) -> Array:
    """The odds of an error over the target's, [shape, slope, place], this far beyond each place of the crossing."""
    fall = np.clip(_SLOPES * beyond, -100, 100)
    floored = _FLOORS + (1 - _FLOORS) * np.exp(-fall)
    return np.concatenate([floored, np.exp(-fall * np.where(beyond > 0, _KINKS, 1))])
