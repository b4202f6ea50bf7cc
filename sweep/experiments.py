"""experiments.yaml: from its text to checked design points."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.document import MAX_BYTES, Node, parse
from sweep.names import check_name
from sweep.points import Point
from sweep.resources import Resources
from transceiver.errors import InputError, SettingError, shown, suggest
from transceiver.system import S, System
from transceiver.systems import DEFAULT_SYSTEM, find_system
from transceiver.text import read_text

FORMAT = 1
MAX_TRIALS = 100_000

_SECTIONS = ("system", "grid", "fixed", "baselines", "resources")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

Axes = dict[str, list[Node]]  # the values that each setting takes


@dataclass(frozen=True)
class Experiment:
    """A named list of points, baselines first."""

    name: str
    system: System[Any]
    points: list[Point]
    resources: Resources


def load_experiments(path: Path, names: Sequence[str] = (), overrides: Sequence[str] = ()) -> list[Experiment]:
    """These experiments of a file, or all of them, with `--set` applied."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file. `sweep init` writes a starter, and --file names another.")
    root = parse(read_text(path, MAX_BYTES).replace("\N{NO-BREAK SPACE}", " "), str(path))
    top = _fields(root, "the file", ("format", "experiments"))
    if "format" in top and top["format"].value != str(FORMAT):
        raise top["format"].error(f"this wavesweep reads format {FORMAT} only. Upgrade it, or write format: {FORMAT}.")
    found = top.get("experiments", Node(None, root.place))
    if not found.value or not isinstance(found.value, dict):
        raise found.error("there are no experiments. Put each under `experiments:`, as `name:` with its grid below.")
    for name in names:
        if name not in found.value:
            raise InputError(f"{path}: there is no experiment {shown(name)}. {suggest(name, found.value)}")
    changes = parse_overrides(overrides)
    return [_experiment(name, found.value[name], changes) for name in dict.fromkeys(names or found.value)]


def parse_overrides(assignments: Iterable[str]) -> Axes:
    """`--set KEY=VALUE` arguments. A value is YAML, so it may be a list."""
    axes: Axes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        place = f"--set {shown(assignment)}"
        if not (equals and key.strip() and text.strip()):
            raise InputError(f"{place}: write KEY=VALUE, as in --set carrier_ghz=220.")
        _add_axes(axes, {key: parse(text, place, lines=False)}, lists=True)
    return axes


def _experiment(name: str, node: Node, changes: Axes) -> Experiment:
    check_name(name, node.place)
    sections = _fields(node, f"experiment {name}", _SECTIONS)
    try:
        system = find_system(_scalar(sections["system"], "system") if "system" in sections else DEFAULT_SYSTEM)
    except SettingError as error:
        raise sections["system"].error(str(error)) from None

    axes: Axes = {}
    for title, section in sections.items():
        if title == "grid" and not section.value:
            raise section.error("the grid is empty. List some values, as in `carrier_ghz: [120, 220]`, or remove it.")
        if title in ("grid", "fixed"):
            _add_axes(axes, _mapping(section, title), lists=title == "grid")
    axes |= {key: values for key, values in changes.items() if not key.startswith("resources.")}
    if (count := math.prod(map(len, axes.values()))) > MAX_TRIALS:
        size = f"{count:,}" if count < 1e15 else "over 1e15"
        raise node.error(f"{name} has {size} trials, but the limit is {MAX_TRIALS:,}. Use fewer values, or split it.")

    # The last value of an axis would otherwise be checked only after thousands of good combinations.
    first = {key: values[0] for key, values in axes.items()}
    for key, values in axes.items():
        for value in values:
            _parse(system.settings, first | {key: value}, node)
    designs = [
        _parse(system.settings, dict(zip(axes, row, strict=True)), node) for row in itertools.product(*axes.values())
    ]
    wanted = _flag(sections["baselines"], "baselines") if "baselines" in sections else True
    try:
        baselines = dict.fromkeys(baseline for design in designs if wanted for baseline in system.baselines(design))
    except SettingError as error:
        raise _place(error, first, node).error(f"for a baseline, {error} `baselines: false` leaves them out.") from None
    points = [Point.of(system, baseline, "baseline") for baseline in baselines]
    points += [Point.of(system, design, "learned") for design in dict.fromkeys(designs)]
    return Experiment(name, system, points, _resources(sections.get("resources", Node(None, node.place)), changes))


def _resources(section: Node, changes: Axes) -> Resources:
    axes: Axes = {}
    _add_axes(axes, _mapping(section, "resources"), lists=True)
    axes |= {key.partition(".")[2]: values for key, values in changes.items() if key.startswith("resources.")}
    return _parse(Resources, single_values(axes), section)


def single_values(axes: Axes) -> dict[str, Node]:
    """For where there is no grid."""
    for key, values in axes.items():
        if len(values) > 1:
            raise values[0].error(f"{shown(key)} has several values, but takes one here.")
    return {key: values[0] for key, values in axes.items()}


def _parse(group: type[S], values: dict[str, Node], around: Node) -> S:
    try:
        return group.parse({key: node.value for key, node in values.items()})
    except SettingError as error:
        raise _place(error, values, around).error(str(error)) from None


def _place(error: SettingError, values: dict[str, Node], experiment: Node) -> Node:
    return next((values[key] for key in error.keys if key in values), experiment)


def _add_axes(axes: Axes, entries: dict[str, Node], lists: bool, group: str = "") -> None:
    for name, node in entries.items():
        key = group + _spelling(name)
        if isinstance(node.value, dict) and node.value:
            _add_axes(axes, node.value, lists, f"{key}.")
            continue
        if key in axes:
            raise node.error(f"{shown(key)} was already given at {axes[key][0].place}. Keep one.")
        values = node.value if isinstance(node.value, list) else [node]
        if not values or node.blank:
            raise node.error(f"{shown(key)} has no value. Give it one (null for no limit), or remove it.")
        if len(values) > 1 and not lists:
            raise node.error(f"{shown(key)} has several values, but fixed takes one. Move it to the grid.")
        for value in values:
            _scalar(value, key)
        axes[key] = values


def _fields(node: Node, what: str, known: Sequence[str]) -> dict[str, Node]:
    """The entries of a mapping that has set keys. Those that begin with `x-` are left for anchors."""
    fields: dict[str, Node] = {}
    for name, child in _mapping(node, what).items():
        key = _spelling(name)
        if key in fields:
            raise child.error(f"{shown(name)} was already given at {fields[key].place}. Keep one.")
        if key in known:
            fields[key] = child
        elif not key.startswith("x_"):
            hint = " Settings go under grid or fixed." if "grid" in known else ""
            raise child.error(f"{shown(name)} does not belong directly in {what}. {suggest(key, known)}{hint}")
    return fields


def _mapping(node: Node, what: str) -> dict[str, Node]:
    if node.value is not None and not isinstance(node.value, dict):
        raise node.error(
            f"{what} must consist of `key: value` lines, with a space after each colon and no dash before."
        )
    return node.value or {}


def _scalar(node: Node, key: str) -> str | None:
    if isinstance(node.value, list | dict):
        raise node.error(f"a value of {shown(key)} must be one word or number, not a list or mapping.")
    return node.value


def _flag(node: Node, key: str) -> bool:
    word = (_scalar(node, key) or "null").lower()
    if word not in _TRUTH:
        raise node.error(f"{key} is {shown(word)}, but it must be true or false.")
    return _TRUTH[word]


def _spelling(key: str) -> str:
    return key.strip().lower().replace("-", "_")
