"""`search:` in the experiments file: the settings to sample, and what to aim for."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from sweep.config.grid import (
    Axes,
    add_axes,
    combinations,
    fields_of,
    flag_of,
    mapping_of,
    parse_group,
    scalar_of,
    spelling,
)
from sweep.config.yaml_tree import Node
from sweep.points import Point, digest
from transceiver.core.errors import SettingError, shown, suggest
from transceiver.core.results import Value
from transceiver.parts.design import Design
from transceiver.settings.base import Count, OptionalNumber, Settings, one_of
from transceiver.systems.base import System

SEARCH_OPTIONS = ("trials", "objectives", "sampler", "prune")
MAX_SEARCHED = 5000  # trials of all an experiment's searches; the sampler slows as they add up

_RANGE_KEYS = ("low", "high", "step", "log")


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`; whole ones if those are."""

    low: float
    high: float
    step: float | None
    log: bool

    def __contains__(self, value: object) -> bool:
        if not (isinstance(value, int | float) and self.low <= value <= self.high):
            return False
        return not self.step or abs(math.remainder(value - self.low, self.step)) < 1e-9 * self.step

    def rounded(self, value: float) -> float:
        """Without the digits that would only lengthen a trial's name."""
        if isinstance(self.low, int):
            return value
        size = min(self.high - self.low, value if self.log else math.inf)
        digits = 12 if self.step else 2 - math.floor(math.log10(size))
        return min(max(round(value, digits), self.low), self.high)


@dataclass(frozen=True)
class Space:
    """One search. Each combination of a grid has its own."""

    system: System[Any]
    fixed: dict[str, Value]
    dimensions: dict[str, Range | list[Value]]
    trials: int
    objectives: list[str]
    sampler: str
    prune: bool

    @property
    def space_id(self) -> str:
        """Leaves out `trials`, so that a search can be extended."""
        dimensions = {
            key: vars(values) if isinstance(values, Range) else values for key, values in self.dimensions.items()
        }
        hashes = sorted({source.digest for design in self.extremes() for source in design.sources().values()})
        return digest(self.system, [self.fixed, dimensions, self.objectives, self.sampler, self.prune, *hashes])

    def extremes(self) -> list[Design]:
        """The designs in which one setting at a time takes each of its choices, or each end of its range."""
        designs = []
        for key, values in self.dimensions.items():
            for value in (values.low, values.high) if isinstance(values, Range) else values:
                with contextlib.suppress(SettingError):
                    designs.append(self.system.settings.parse({**self.fixed, key: value}))
        return designs

    def holds(self, values: Mapping[str, Value]) -> bool:
        """Whether it has such a point."""
        same_keys = values.keys() == self.dimensions.keys()
        return same_keys and all(values[key] in choices for key, choices in self.dimensions.items())

    def point(self, values: Mapping[str, Value]) -> Point:
        """Raises `SettingError` if these values do not go together."""
        return Point.of(self.system, self.system.settings.stored({**self.fixed, **values}), "learned")


class _Options(Settings):
    trials: Count = Field(default=24, ge=1, le=MAX_SEARCHED)
    sampler: Annotated[str, one_of(("tpe", "random"))] = "tpe"


class _Step(Settings):
    step: OptionalNumber = Field(default=None, gt=0)


def read_spaces(
    system: System[Any], sections: dict[str, Node], changes: Axes, grids: Sequence[Axes], experiment: Node
) -> list[Space]:
    """A space for each combination of the grid, or none if there is nothing to search. `--set` pins a setting."""
    given = {key: sections[key] for key in SEARCH_OPTIONS if key in sections}
    for key in changes.keys() & SEARCH_OPTIONS:
        given[key] = changes[key][0] if len(changes[key]) == 1 else Node(changes[key], changes[key][0].place)
    if "search" not in sections:
        for key, node in given.items():
            raise node.error(f"{key} belongs to a search, but this experiment has no `search:`.")
        return []
    if not (searched := _searched(mapping_of(sections["search"], "search"))):
        raise sections["search"].error("the search is empty. Give a range, as in `carrier_ghz: {low: 120, high: 220}`.")
    if not (searched := {key: node for key, node in searched.items() if key not in changes}):
        return []

    for key in given.keys() - {"objectives"}:
        scalar_of(given[key], key)
    options = parse_group(_Options, {key: given[key] for key in given if key in _Options.model_fields}, experiment)
    grid = [one for axes in grids for one in combinations(axes)]
    if (count := options.trials * len(grid)) > MAX_SEARCHED:
        raise experiment.error(f"its searches have {count:,} trials, but the limit is {MAX_SEARCHED:,}.")
    prune = "prune" in given and flag_of(given["prune"], "prune")

    spaces = []
    for fixed in grid:
        dimensions = {key: _dimension(system, fixed, key, node) for key, node in searched.items()}
        settings = parse_group(system.settings, fixed, experiment).changed()
        usual = [system.objective(settings)]
        objectives = _objectives(system, given["objectives"]) if "objectives" in given else usual
        if prune and objectives != usual:
            raise given["prune"].error(f"pruning judges by {usual[0]}, so that must be the one objective.")
        spaces.append(Space(system, settings, dimensions, options.trials, objectives, options.sampler, prune))
    return list({space.space_id: space for space in spaces}.values())


def _searched(entries: dict[str, Node], group: str = "") -> dict[str, Node]:
    """By dotted key. A mapping is a range if it has a range's keys, and else a group of settings."""
    found: dict[str, Node] = {}
    for name, node in entries.items():
        key, inner = group + spelling(name), node.value if isinstance(node.value, dict) else {}
        is_group = inner and not {"min", "max", *_RANGE_KEYS} & set(map(spelling, inner))
        for member, values in (_searched(inner, f"{key}.") if is_group else {key: node}).items():
            if found.setdefault(member, values) is not values:
                raise values.error(f"{shown(member)} was already given at {found[member].place}. Keep one.")
    return found


def _dimension(system: System[Any], fixed: dict[str, Node], key: str, node: Node) -> Range | list[Value]:
    def read(value: Node) -> Value:
        settings: Settings = parse_group(system.settings, {key: value} | fixed, node)
        return settings.value(key)

    if system.settings.compound_of(key) not in (None, key):
        raise node.error(f"{shown(key)} is only a part of a setting. Put it in the grid, or search over whole ones.")
    if key in fixed:
        raise node.error(f"{shown(key)} was already given at {fixed[key].place}. Keep one.")
    if not isinstance(node.value, dict):
        choices: Axes = {}
        add_axes(choices, {key: node}, system.settings, lists=True)
        return list(dict.fromkeys(map(read, choices[key])))

    fields = fields_of(node, f"the range of {shown(key)}", _RANGE_KEYS)
    low, high = (read(fields[end]) if end in fields else None for end in ("low", "high"))
    if not (isinstance(low, int | float) and isinstance(high, int | float)):
        raise node.error(f"the range of {key} needs two numbers, low and high. Put other values in a [list].")
    if low >= high:
        raise node.error(f"the range of {key} goes from {low:g} to {high:g}, but low must be below high.")
    step = parse_group(_Step, {name: fields[name] for name in fields.keys() & {"step"}}, node).step
    if (log := "log" in fields and flag_of(fields["log"], "log")) and (low <= 0 or step):
        raise node.error(f"the range of {key} is logarithmic, so it must lie above 0 and have no step.")
    if step and (step > high - low or (isinstance(low, int) and not step.is_integer())):
        raise node.error(f"the step of {key} is {step:g}, but it must fit the range, and be whole for a count.")
    return Range(low, high, step, log)


def _objectives(system: System[Any], node: Node) -> list[str]:
    known = [column for column in system.metrics if column != system.gain]  # a gain waits for the baselines
    listed = node.value if node.value and isinstance(node.value, list) else [node]
    objectives = list(dict.fromkeys(spelling(scalar_of(item, "objectives") or "null") for item in listed))
    for column in objectives:
        if column not in known:
            raise node.error(f"{shown(column)} cannot be an objective. {suggest(column, known)}")
    return objectives
