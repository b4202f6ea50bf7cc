"""Writes the manual's tables of settings from the settings themselves. `make docs` runs it.

A table stands between `<!-- settings of A, B but not C -->` and `<!-- end -->`. It has the rows that systems A and B
have alike, but for those that C has too.
"""

import re
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from transceiver.measure.link_budget import PLAUSIBLE
from transceiver.systems import find_system

_TABLE = re.compile(r"(<!-- settings of (.+?)(?: but not (.+?))? -->\n).*?(<!-- end -->)", re.DOTALL)
_HEADING = "| setting | default | range | meaning |\n|---|---|---|---|"
_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def rows(system: str) -> list[str]:
    """One for each of a system's settings."""
    kind = find_system(system).settings
    defaults = kind()
    return [
        f"| `{key}` | {_default(one.default)} | {_range(defaults, key)} | {one.meaning} |"
        for key, one in kind.described().items()
    ]


def with_tables(page: str) -> str:
    """A page's text, with its tables as they should be."""

    def table(match: re.Match[str]) -> str:
        first, *others = map(rows, match[2].split(", "))
        left_out = rows(match[3]) if match[3] else []
        chosen = [row for row in first if all(row in other for other in others) and row not in left_out]
        return "\n".join([match[1], _HEADING, *chosen, "", match[4]])

    return _TABLE.sub(table, page)


def _bounds(item: object) -> Iterator[tuple[str, float]]:
    """Those of a field. A number that may be null has them deep in its annotation."""
    yield from ((name, getattr(item, name)) for name in _SIGNS if hasattr(item, name))
    for inner in [item.annotation, *item.metadata] if isinstance(item, FieldInfo) else get_args(item):
        yield from _bounds(inner)


def _range(settings: BaseModel, key: str) -> str:
    *groups, name = key.split(".")
    bounds = dict(_bounds(type(reduce(getattr, groups, settings)).model_fields[name]))
    if groups == ["link"]:  # it checks its own, so that the error can name the unit
        bounds["ge"], bounds["le"], _ = PLAUSIBLE[name]
    if bounds.keys() == {"ge", "le"}:
        return f"{_number(bounds['ge'])} to {_number(bounds['le'])}"
    return ", ".join(sign + _number(bounds[bound]) for bound, sign in _SIGNS.items() if bound in bounds)


def _default(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return f"`{value or 'null'}`"
    return _number(value)


def _number(value: float) -> str:
    """As it can be typed, with an exponent in place of many zeros."""
    text = f"{value:g}" if value % 10**6 == 0 else f"{value:.10g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
