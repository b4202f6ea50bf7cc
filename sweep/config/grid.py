"""Settings and their values as the experiments file and `--set` give them, each with its place."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from sweep.config.input_files import Files
from sweep.config.yaml_tree import Node, parse
from transceiver.core.errors import InputError, SettingError, shown, suggest
from transceiver.core.notes import notes
from transceiver.settings.base import LIST_PARTS, SOURCE_PARTS, Settings

S = TypeVar("S", bound=Settings)

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

Axes = dict[str, list[Node]]  # the values that each setting takes


def parse_overrides(assignments: Iterable[str], settings: type[Settings], files: Files) -> Axes:
    """`--set KEY=VALUE` arguments. A value is YAML, so it may be a list."""
    axes: Axes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        place = f"--set {shown(assignment)}"
        if not (equals and key.strip() and text.strip()):
            raise InputError(f"{place}: write KEY=VALUE, as in --set carrier_ghz=220.")
        add_axes(axes, {key: parse(text, place, files.from_command, lines=False)}, settings, lists=True)
    return axes


def single_values(axes: Axes) -> dict[str, Node]:
    """For where there is no grid."""
    for key, values in axes.items():
        if len(values) > 1:
            raise values[0].error(f"{shown(key)} has several values, but takes one here.")
    return {key: values[0] for key, values in axes.items()}


def combinations(axes: Axes) -> Iterator[dict[str, Node]]:
    """The last setting changes fastest."""
    return (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))


def parse_group(group: type[S], values: dict[str, Node], around: Node) -> S:
    try:
        return group.parse({key: node.plain() for key, node in values.items()})
    except SettingError as error:
        raise place_of(error, values, around).error(str(error)) from None


def place_of(error: SettingError, values: dict[str, Node], experiment: Node) -> Node:
    return next((values[key] for key in error.keys if key in values), experiment)


def add_axes(axes: Axes, entries: dict[str, Node], settings: type[Settings], lists: bool, group: str = "") -> None:
    """Adds settings that are dotted or nested. With `lists`, each may have several values."""
    for name, node in entries.items():
        key = group + spelling(name)
        compound = settings.compound_of(key)
        if isinstance(node.value, dict) and node.value and compound in (None, key):
            # A mapping that names its source is the whole setting. The empty value says so, and adds no part.
            if compound and set(map(spelling, node.value)) & set(SOURCE_PARTS):
                axes.setdefault(key, [Node({}, node.place)])
            add_axes(axes, node.value, settings, lists, f"{key}.")
            continue
        if key in axes and axes[key][0].value != {}:
            raise node.error(f"{shown(key)} was already given at {axes[key][0].place}. Keep one.")
        values = node.value if isinstance(node.value, list) else [node]
        if not values or node.blank:
            raise node.error(f"{shown(key)} has no value. Give it one (null for no limit), or remove it.")
        if compound and (isinstance(values[0].value, list) or key.rpartition(".")[2] in LIST_PARTS):
            values = [node]
        if len(values) > 1 and not lists:
            raise node.error(f"{shown(key)} has several values, but fixed takes one. Move it to the grid.")
        for value in [] if compound else values:
            scalar_of(value, key)
        axes[key] = values


def check_parts(axes: Axes, settings: type[Settings]) -> None:
    """Refuses a part of a compound setting that a whole value has too, since one of them would be lost."""
    for key, values in axes.items():
        if (compound := settings.compound_of(key)) and compound != key:
            for whole in axes.get(compound, []):
                if key in _parts(compound, whole):
                    raise values[0].error(f"{shown(key)} was already given at {whole.place}. Keep one.")


def overridden(axes: Axes, changes: Axes, settings: type[Settings]) -> Axes:
    """A compound setting that is given anew loses the parts that it had. One that gets only a new part keeps them."""
    kept = {key: values for key, values in axes.items() if settings.compound_of(key) not in changes}
    for compound, _, part in (key.rpartition(".") for key in changes):
        if part != "file" or settings.compound_of(compound) != compound or compound in changes:
            continue
        if wholes := [whole for whole in kept.pop(compound, []) if isinstance(whole.value, dict)]:
            kept[compound] = wholes
        others = {key: values[0] for key, values in kept.items() if key.startswith(f"{compound}.")}
        others |= {key: whole for whole in wholes for key in _parts(compound, whole)}
        for key in (key for key in others if key not in changes):
            notes.warning(
                f"{others[key].place}: {key} holds for the new file too. "
                f"To replace the whole setting, write --set '{compound}={{file: NAME}}'."
            )
    return kept | changes


def _parts(compound: str, whole: Node) -> list[str]:
    """The keys of what a whole value gives."""
    names = map(spelling, whole.value) if isinstance(whole.value, dict) else ["file"]
    return [f"{compound}.{name}" for name in names]


def fields_of(node: Node, what: str, known: Sequence[str]) -> dict[str, Node]:
    """The entries of a mapping that has set keys. Those that begin with `x-` are left for anchors."""
    fields: dict[str, Node] = {}
    for name, child in mapping_of(node, what).items():
        key = spelling(name)
        if key in fields:
            raise child.error(f"{shown(name)} was already given at {fields[key].place}. Keep one.")
        if key in known:
            fields[key] = child
        elif not key.startswith("x_"):
            hint = " Settings go under grid, fixed or search." if "grid" in known else ""
            raise child.error(f"{shown(name)} does not belong directly in {what}. {suggest(key, known)}{hint}")
    return fields


def mapping_of(node: Node, what: str) -> dict[str, Node]:
    if node.value is not None and not isinstance(node.value, dict):
        raise node.error(
            f"{what} must consist of `key: value` lines, with a space after each colon and no dash before."
        )
    return node.value or {}


def scalar_of(node: Node, key: str) -> str | None:
    if isinstance(node.value, list | dict):
        raise node.error(f"a value of {shown(key)} must be one word or number, not a list or mapping.")
    return node.value


def flag_of(node: Node, key: str) -> bool:
    word = (scalar_of(node, key) or "null").lower()
    if word not in _TRUTH:
        raise node.error(f"{key} is {shown(word)}, but it must be true or false.")
    return _TRUTH[word]


def spelling(key: str) -> str:
    return key.strip().lower().replace("-", "_")
