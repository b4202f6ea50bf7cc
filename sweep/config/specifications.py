"""`search: auto` in the experiments file: each combination of the grid is a specification."""

import contextlib
from collections.abc import Sequence
from typing import Any

from sweep.config.grid import Axes, combinations, place_of
from sweep.config.search_space import SEARCH_OPTIONS
from sweep.config.yaml_tree import Node
from transceiver.core.errors import SettingError, canonical, shown
from transceiver.parts.design import Design
from transceiver.parts.space import DesignSpace
from transceiver.systems.base import System

MAX_SPECIFICATIONS = 50  # each has about a hundred trials


def is_auto(sections: dict[str, Node]) -> bool:
    """Whether the experiment's search is that."""
    if "search" not in sections or not isinstance(word := sections["search"].value, str):
        return False
    if canonical(word) != "auto":
        raise sections["search"].error(f"search is {shown(word)}, but it must be auto, or settings with their ranges.")
    return True


def read_specifications(
    system: System[Any], sections: dict[str, Node], changes: Axes, grids: Sequence[Axes], experiment: Node
) -> tuple[list[DesignSpace], list[Design], list[Design]]:
    """Their spaces, and the learned and the standard designs that the searches begin with."""
    options = {key: values[0] for key, values in changes.items()} | sections
    for key in options.keys() & SEARCH_OPTIONS:
        raise options[key].error(f"{key} belongs to a search over listed settings. search: auto decides it by itself.")
    if len(grid := [one for axes in grids for one in combinations(axes)]) > MAX_SPECIFICATIONS:
        raise experiment.error(f"it has {len(grid):,} specifications to search, but the limit is {MAX_SPECIFICATIONS}.")
    spaces, designs = [], {False: list[Design](), True: list[Design]()}
    for fixed in grid:
        try:
            spaces.append(space := system.design_space({key: node.plain() for key, node in fixed.items()}))
        except SettingError as error:
            raise place_of(error, fixed, sections["search"]).error(str(error)) from None
        for start in space.starts:
            for is_standard, found in designs.items():
                with contextlib.suppress(SettingError):
                    found.append(space.design(start, "final", is_standard))
    return spaces, designs[False], designs[True]
