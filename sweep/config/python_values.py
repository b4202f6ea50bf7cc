"""An experiment that is given in Python, as the tree that its YAML would have made."""

import os
from collections.abc import Iterable, Mapping, Sequence, ValuesView
from numbers import Number

import numpy as np

from sweep.config.yaml_tree import MAX_DEPTH, MAX_VALUES, Node
from transceiver.core.errors import InputError, shown


def tree_of(mapping: object, place: str) -> Node:
    """Each value's place is the way to it, as in `experiment['grid']['seed'][2]`."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{place}: it must be a mapping, as in {{'grid': {{'seed': [0, 1]}}}}, not {_kind(mapping)}.")
    return _Converter().node(mapping, place, depth=0)


class _Converter:
    """Counts as it goes, so that a huge range or a list that holds itself is refused early."""

    def __init__(self) -> None:
        self._values = 0

    def node(self, value: object, place: str, depth: int) -> Node:
        self._values += 1
        if self._values > MAX_VALUES:
            raise InputError(f"{place}: the experiment has more than the limit of {MAX_VALUES:,} values.")
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: this is nested deeper than the limit of {MAX_DEPTH} levels.")
        if hasattr(value, "__array__") and not isinstance(value, type):
            value = np.asarray(value)[()]  # a scalar, if it has no dimensions
        if value is None:
            return Node(None, place)
        if (text := _text(value)) is not None:
            return Node(text, place)
        if isinstance(value, Mapping):
            return Node(self._entries(value, place, depth), place)
        if isinstance(value, Sequence | ValuesView | np.ndarray) and not isinstance(value, bytes):
            return Node(self._items(value, place, depth), place)
        raise InputError(f"{place}: it is {_kind(value)}. Give a number, a string, a path, None, a list or a mapping.")

    def _items(self, items: Iterable[object], place: str, depth: int) -> list[Node]:
        return [self.node(item, f"{place}[{index}]", depth + 1) for index, item in enumerate(items)]

    def _entries(self, mapping: Mapping[object, object], place: str, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for key, value in mapping.items():
            if (name := _text(key)) is None:
                raise InputError(f"{place}: the key {shown(key)} must be a string.")
            if name in entries:
                raise InputError(f"{place}: {shown(name)} is given twice. Keep one.")
            entries[name] = self.node(value, f"{place}[{shown(name)!r}]", depth + 1)
        return entries


def _text(value: object) -> str | None:
    """A single value as one would type it. A float's text reads back as the same float."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return str(value) if isinstance(value, str | Number) else None


def _kind(value: object) -> str:
    return f"of type {type(value).__name__}"
