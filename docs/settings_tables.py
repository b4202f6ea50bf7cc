"""Writes the manual's tables of settings from the settings themselves. `make docs` runs it.

A table stands between `<!-- settings of A, B but not C -->` and `<!-- end -->`. It has the rows that systems A and B
have alike, but for those that C has too.
"""

import re
from pathlib import Path

from transceiver.systems import find_system

_TABLE = re.compile(r"(<!-- settings of (.+?)(?: but not (.+?))? -->\n).*?(<!-- end -->)", re.DOTALL)


def rows(system: str) -> list[str]:
    """One for each of a system's settings."""
    described = find_system(system).settings.described()
    return [f"| `{key}` | {_default(one.default)} | {one.meaning} |" for key, one in described.items()]


def with_tables(page: str) -> str:
    """A page's text, with its tables as they should be."""

    def table(match: re.Match[str]) -> str:
        first, *others = map(rows, match[2].split(", "))
        left_out = rows(match[3]) if match[3] else []
        chosen = [row for row in first if all(row in other for other in others) and row not in left_out]
        return "\n".join([match[1], "| setting | default | meaning |", "|---|---|---|", *chosen, "", match[4]])

    return _TABLE.sub(table, page)


def _default(value: object) -> str:
    if value is None or isinstance(value, str):
        return f"`{value or 'null'}`"
    return f"{value:.10g}".replace("e-0", "e-")


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
