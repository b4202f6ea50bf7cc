"""YAML as a tree that remembers its lines. Scalars stay text: each setting knows how to read its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from transceiver.core.errors import InputError, shown
from transceiver.settings.file_values import Written

MAX_BYTES = 256 * 1024
MAX_VALUES = 200_000  # with every alias written out
MAX_DEPTH = 12

_NULLS = ("", "~", "null")


@dataclass(frozen=True)
class Node:
    """A value and where it stands."""

    value: "str | list[Node] | dict[str, Node] | None"
    place: str
    size: int = 1  # the values in it
    height: int = 0  # the levels below it
    blank: bool = False  # nothing was written, not even null

    def plain(self) -> object:
        """The value, with no nodes in it."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def error(self, message: str) -> InputError:
        """An error that points here."""
        return InputError(f"{self.place}: {message}")


def parse(text: str, source: str, locate: Callable[[str], Path] = Path, lines: bool = True) -> Node:
    """The one YAML document in `text`. Places are `source:line`, or just `source`. `locate` finds files."""
    try:
        return _Builder(text, source, locate, lines).document()
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or quote is noticed late. The place to look is where it was opened.
        unclosed = any(word in (error.context or "") for word in ("flow", "quoted", "simple key"))
        mark = error.context_mark if unclosed else error.problem_mark
        line = mark.line if mark else 0
        remedy = _remedy("".join(text.split("\n")[line : line + 1]))
        place = f"{source}:{line + 1}" if lines else source
        raise InputError(f"{place}: this is not valid YAML ({error.problem}). {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{source}: it holds control characters. Save it as plain UTF-8 text.") from None


def _remedy(line: str) -> str:
    if line.lstrip().startswith("```"):
        return "Remove the lines with ```, which fence the text in Markdown."
    return "Use spaces, not tabs." if "\t" in line else "Check the brackets, quotes, colons and indentation."


class _Builder:
    """Builds the tree from the parser's events, so that limits hold before anything is expanded."""

    def __init__(self, text: str, source: str, locate: Callable[[str], Path], lines: bool) -> None:
        self.events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.source, self.locate, self.lines = source, locate, lines
        self.anchors: dict[str, Node] = {}

    def document(self) -> Node:
        root = Node(None, self.source)
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, 0)
                if root.value is not None and node.value is not None:
                    raise node.error("a second YAML document begins here. Remove the --- line above it.")
                root = node if root.value is None else root
        return root

    def node(self, event: Any, depth: int) -> Node:
        node = Node(None, f"{self.source}:{event.start_mark.line + 1}" if self.lines else self.source)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise node.error(f"*{shown(event.anchor)} has no finished &{shown(event.anchor)} above it.")
            return self.anchors[event.anchor]
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "map", "seq"):
            raise node.error(f"the tag {shown(event.tag)} is not supported. Write a plain value.")
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value.lower() in _NULLS
            text = Written(event.value)
            text.locate = self.locate
            node = Node(None if is_null else text, node.place, blank=not event.value)
        else:
            node = self.collection(node, isinstance(event, yaml.MappingStartEvent), depth)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def collection(self, node: Node, is_mapping: bool, depth: int) -> Node:
        children, size, height = [], 1, 1
        while depth + height <= MAX_DEPTH and not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            children.append(child := self.node(event, depth + 1))
            size, height = size + child.size, max(height, child.height + 1)
            if size > MAX_VALUES:
                raise node.error(
                    f"with its aliases written out, this has more than the limit of {MAX_VALUES:,} values."
                )
        if depth + height > MAX_DEPTH:
            raise node.error(f"this is nested deeper than the limit of {MAX_DEPTH} levels.")
        return Node(_mapping(children) if is_mapping else children, node.place, size, height)


def _mapping(children: list[Node]) -> dict[str, Node]:
    """From keys and values in turn. Each value takes the place of its key."""
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            raise key.error("a name must stand before this colon.")
        if key.value == "<<":
            for source in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(source.value, dict):
                    raise key.error("<< takes the alias of a mapping.")
                merged = source.value | merged
        elif key.value in own:
            raise key.error(f"{shown(key.value)} was already given at {own[key.value].place}. Keep one.")
        else:
            own[str(key.value)] = replace(value, place=key.place)
    return merged | own
