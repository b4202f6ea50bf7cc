"""A grid's combinations as designs, and as points.

A seed changes neither what is valid, nor the advice, nor the kinds of baseline. So all that is found once for each
design, however many seeds repeat it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from sweep.config.grid import Axes, combinations, parse_group, place_of
from sweep.config.yaml_tree import Node
from sweep.points import SEED, Point
from transceiver.core.errors import SettingError, UnmetError
from transceiver.core.notes import notes
from transceiver.parts.design import Design
from transceiver.systems.base import System


class Designs:
    """Those of one grid, checked."""

    def __init__(self, system: System[Any], grid: Axes, experiment: Node) -> None:
        first_seed = {SEED: grid[SEED][:1]} if SEED in grid else {}
        self.tried = [(one, parse_design(system, one, experiment)) for one in combinations(grid | first_seed)]
        self._designs = [design if isinstance(design, Design) else None for _, design in self.tried]
        self.at_first_seed = list(filter(None, self._designs))
        seeds = combinations({SEED: grid[SEED]} if SEED in grid else {})
        self._system, self.seeds = system, [parse_group(system.settings, one, experiment).value(SEED) for one in seeds]
        after_seed = itertools.takewhile(SEED.__ne__, reversed(grid))
        self._stride = math.prod(len(grid[key]) for key in after_seed)  # the points in a row that share a seed

    def points(self) -> Iterator[Point]:
        """In the grid's order."""
        return self._in_order([self._for_seeds(design) for design in self._designs])

    def source_points(self) -> Iterator[Point]:
        """Of the designs whose waveforms these take a part of, in the same order. One may come several times."""
        sources = [design and self._system.source(design) for design in self._designs]
        points = {source: self._for_seeds(source) for source in set(sources)}
        return self._in_order([points[source] for source in sources])

    def _for_seeds(self, design: Design | None) -> list[Point]:
        return Point.for_seeds(self._system, design, "learned", self.seeds) if design else []

    def _in_order(self, by_design: list[list[Point]]) -> Iterator[Point]:
        for start in range(0, len(by_design), self._stride):
            for of_one_seed in zip(*filter(None, by_design[start : start + self._stride]), strict=True):
                yield from of_one_seed


def parse_design(system: System[Any], values: dict[str, Node], experiment: Node) -> Design | UnmetError:
    """A design that cannot meet its specification is no fault, as long as another can."""
    try:
        design: Design = system.settings.parse({key: node.plain() for key, node in values.items()})
    except UnmetError as error:
        return error
    except SettingError as error:
        raise place_of(error, values, experiment).error(str(error)) from None
    return design


def check_met(system: System[Any], grids: Sequence[Designs], experiment: Node) -> None:
    """Refuses a specification that none of its designs can meet, and says how many are left out of the others."""
    tried = [pair for grid in grids for pair in grid.tried]
    if not (unmet := [(values, error) for values, error in tried if isinstance(error, UnmetError)]):
        return

    def specification(values: dict[str, Node]) -> str:
        plain = {key: node.plain() for key, node in values.items()}
        posing = system.problem(system.settings()).keys() - set(system.free_keys(plain))
        return repr([(key, plain[key]) for key in sorted(plain) if (system.settings.compound_of(key) or key) in posing])

    met = {specification(values) for values, design in tried if isinstance(design, Design)}
    hopeless = [(values, error) for values, error in unmet if specification(values) not in met]
    values, error = max(hopeless or unmet, key=lambda pair: pair[1].most)
    place = place_of(error, values, experiment)
    if hopeless:
        raise place.error(str(error))
    notes.warning(f"{place.place}: {error} Left out for that reason: {len(unmet)} of the {len(tried)} designs.")
