"""Tables as CSV for a spreadsheet."""

import csv
import io
from collections.abc import Sequence

from sweep.store.records import Row

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def sheet(rows: Sequence[Row]) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    columns = list({column: None for row in rows for column in row})
    lines: list[Sequence[object]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(_as_text, line) for line in lines)
    return text.getvalue().encode(errors="backslashreplace")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_SIGNS) else value
