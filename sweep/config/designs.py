"""A grid's combinations as designs, and as points.

A seed changes neither what is valid, nor the advice, nor the baselines. So all that is found once for each design,
however many seeds repeat it.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from sweep.config.grid import Axes, combinations, parse_group
from sweep.config.yaml_tree import Node
from sweep.points import SEED, Point
from transceiver.parts.design import Design
from transceiver.systems.base import System


class Designs:
    """Those of one grid, checked."""

    def __init__(self, system: System[Any], grid: Axes, experiment: Node) -> None:
        def parsed(axes: Axes) -> list[Design]:
            return [parse_group(system.settings, one, experiment) for one in combinations(axes)]

        first, seeds = {key: values[:1] for key, values in grid.items()}, {SEED: grid[SEED]} if SEED in grid else {}
        self.at_first_seed = parsed(grid | {key: first[key] for key in seeds})
        self._system, self._seeds = system, [design.value(SEED) for design in parsed(first | seeds)]
        after_seed = itertools.takewhile(SEED.__ne__, reversed(grid))
        self._stride = math.prod(len(grid[key]) for key in after_seed)  # the points in a row that share a seed

    def points(self) -> Iterator[Point]:
        """In the grid's order."""
        return self._in_order([self._for_seeds(design) for design in self.at_first_seed])

    def source_points(self) -> Iterator[Point]:
        """Of the designs whose waveforms these take a part of, in the same order. One may come several times."""
        sources = list(map(self._system.source, self.at_first_seed))
        points = {source: self._for_seeds(source) if source else [] for source in set(sources)}
        return self._in_order([points[source] for source in sources])

    def _for_seeds(self, design: Design) -> list[Point]:
        return Point.for_seeds(self._system, design, "learned", self._seeds)

    def _in_order(self, by_design: list[list[Point]]) -> Iterator[Point]:
        for start in range(0, len(by_design), self._stride):
            for of_one_seed in zip(*filter(None, by_design[start : start + self._stride]), strict=True):
                yield from of_one_seed
