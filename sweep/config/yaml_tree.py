"""YAML as a tree that remembers its lines. Scalars stay text: each setting knows how to read its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from yaml.composer import Composer
from yaml.resolver import BaseResolver

from transceiver.core.errors import InputError, shown
from transceiver.settings.file_values import Written

MAX_BYTES = 256 * 1024
MAX_VALUES = 200_000  # with every alias written out
MAX_DEPTH = 12

_NULLS = ("", "~", "null")
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}
_TOO_DEEP = f"this is nested deeper than the limit of {MAX_DEPTH} levels."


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

    def place(mark: Any) -> str:
        return f"{source}:{mark.line + 1}" if lines else source

    try:
        documents = list(yaml.compose_all(text, _Loader))  # type: ignore[arg-type]
    except _RefusedError as error:
        raise InputError(f"{place(error.problem_mark)}: {error.problem}") from None
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or quote is noticed late. The place to look is where it was opened.
        unclosed = any(word in (error.context or "") for word in ("flow", "quoted", "simple key"))
        mark = (error.context_mark if unclosed else error.problem_mark) or yaml.Mark(source, 0, 0, 0, None, 0)
        remedy = _remedy("".join(text.split("\n")[mark.line : mark.line + 1]))
        raise InputError(f"{place(mark)}: this is not valid YAML ({error.problem}). {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{source}: it holds control characters. Save it as plain UTF-8 text.") from None

    converter = _Converter(place, locate)
    roots = [converter.node(document, depth=0) for document in documents]
    filled = [root for root in roots if root.value is not None]
    if len(filled) > 1:
        raise filled[1].error("a second YAML document begins here. Remove the --- line above it.")
    return next(iter(filled or roots), Node(None, source))


def _remedy(line: str) -> str:
    if line.lstrip().startswith("```"):
        return "Remove the lines with ```, which fence the text in Markdown."
    return "Use spaces, not tabs." if "\t" in line else "Check the brackets, quotes, colons and indentation."


class _RefusedError(yaml.MarkedYAMLError):
    """Its `problem` is a whole message."""


class _Loader(Composer, BaseResolver):
    """Composes in Python, where the depth can be limited: the composer in C would overflow the stack."""

    def __init__(self, text: str) -> None:
        Composer.__init__(self)
        BaseResolver.__init__(self)
        parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)(text)  # libyaml's, where there is one
        self.check_event, self.peek_event, self.get_event = parser.check_event, parser.peek_event, parser.get_event
        self.dispose = parser.dispose
        self._depth = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        event = self.peek_event()
        mark: Any = event.start_mark
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors or self.anchors[event.anchor].end_mark is None:
                problem = f"*{shown(event.anchor)} has no finished &{shown(event.anchor)} above it."
                raise _RefusedError(problem=problem, problem_mark=mark)
        else:
            self.anchors.pop(event.anchor, None)  # YAML lets a name be used anew, but PyYAML would not
        if self._depth > MAX_DEPTH:
            raise _RefusedError(problem=_TOO_DEEP, problem_mark=mark)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


class _Converter:
    """PyYAML's nodes to ours. Each is converted once, so limits hold before any alias is written out."""

    def __init__(self, place: Callable[[Any], str], locate: Callable[[str], Path]) -> None:
        self._place, self._locate = place, locate
        self._known: dict[yaml.Node, Node] = {}

    def node(self, composed: yaml.Node, depth: int) -> Node:
        if composed not in self._known:
            place = self._place(composed.start_mark)
            if composed.tag not in _TAGS:
                raise InputError(f"{place}: the tag {shown(composed.tag)} is not supported. Write a plain value.")
            if isinstance(composed, yaml.ScalarNode):
                self._known[composed] = self._scalar(composed, place)
            else:
                self._known[composed] = self._collection(composed, place, depth)
        return self._known[composed]

    def _scalar(self, composed: yaml.ScalarNode, place: str) -> Node:
        is_null = not composed.style and composed.value.lower() in _NULLS
        text = Written(composed.value)
        text.locate = self._locate
        return Node(None if is_null else text, place, blank=not composed.value)

    def _collection(self, composed: yaml.Node, place: str, depth: int) -> Node:
        is_mapping = isinstance(composed, yaml.MappingNode)
        members = chain.from_iterable(composed.value) if is_mapping else composed.value
        children = [self.node(member, depth + 1) for member in members]
        size = 1 + sum(child.size for child in children)
        height = 1 + max((child.height for child in children), default=0)
        if size > MAX_VALUES:
            raise InputError(
                f"{place}: with its aliases written out, this has more than the limit of {MAX_VALUES:,} values."
            )
        if depth + height > MAX_DEPTH:
            raise InputError(f"{place}: {_TOO_DEEP}")
        return Node(_mapping(children) if is_mapping else children, place, size, height)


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
