"""The trellis's grid of phases, and its ladders of noise levels. Loads no PyTorch."""

import math
from typing import NamedTuple

NOISE_RATIO, WALK_RATIO = 1.3, 2.0  # between the rungs of a ladder
SLOWEST_WALK = 4e-4  # a step's variance, in grid spacings squared
STRONGEST_NOISE, FASTEST_WALK = 8.0, 0.02
OUTLIERS = 1e-4  # a density that is added everywhere, so that no single symbol rules a phase out
FIRST_SYMBOLS = 1024  # of a block, which are enough to find its noise
WORTH_A_RUNG = 1.0  # nats
GAIN_SPREAD = 0.03  # how far the gain is likely to be from 1
SURE = 4.0  # standard deviations, for a frequency offset to be believed


class Level(NamedTuple):
    """Rungs of the ladders."""

    along: int  # the noise's variance along a radius
    across: int  # across a radius of 1, where white phase noise adds to it
    walk: int  # the variance of the phase's step from one symbol to the next


class Grid:
    """The phases round the circle that a constellation of this many points needs."""

    def __init__(self, points: int) -> None:
        self.size = max(64 * math.ceil(points**0.5 / 4), 128 if points > 4 else 64)
        self.spacing = 2 * math.pi / self.size
        # The grid could not follow a likelihood that is narrower than its spacing.
        self.noises = _ladder(self.spacing**2, NOISE_RATIO, STRONGEST_NOISE)
        self.walks = _ladder(SLOWEST_WALK * self.spacing**2, WALK_RATIO, FASTEST_WALK)

    def nearest(self, along: float, across: float, walk: float) -> Level:
        """The level of these variances."""
        rung = _rung(self.noises, along)
        return Level(rung, max(_rung(self.noises, across), rung), _rung(self.walks, walk))

    def neighbours(self, level: Level) -> list[Level]:
        """Those that are one rung away. The two noises push each other, as there is never less across than along."""
        along, across, walk = level
        found = [Level(rung, max(across, rung), walk) for rung in (along - 1, along + 1)]
        found += [Level(min(along, rung), rung, walk) for rung in (across - 1, across + 1)]
        found = [one for one in found if min(one) >= 0 and one.across < len(self.noises)]
        return found + self.other_walks(level)

    def other_walks(self, level: Level) -> list[Level]:
        """Those of its neighbours that have the same noise."""
        along, across, walk = level
        return [Level(along, across, rung) for rung in (walk - 1, walk + 1) if 0 <= rung < len(self.walks)]

    def move(self, level: Level, symbols: int) -> tuple[int, float]:
        """By how many places the phase moves in a step of this many symbols, and its chance of that to either side."""
        variance = symbols * self.walks[level.walk]
        stride = math.ceil((2 * variance) ** 0.5 / self.spacing)
        return stride, variance / (2 * (stride * self.spacing) ** 2)


def _ladder(lowest: float, ratio: float, highest: float) -> list[float]:
    return [lowest * ratio**rung for rung in range(int(math.log(highest / lowest, ratio)) + 1)]


def _rung(ladder: list[float], value: float) -> int:
    rung = math.log(value / ladder[0], ladder[1] / ladder[0]) if value > ladder[0] else 0
    return round(min(rung, len(ladder) - 1))
