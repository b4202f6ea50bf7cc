"""The columns and comparisons that `--by` and `--where` name."""

import math
import operator
import re
from collections.abc import Callable

from sweep.store.records import Row
from transceiver.core.errors import InputError, canonical, shown, suggest

_OPERATORS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}


def column_named(name: str, columns: list[str], place: str) -> str:
    """In any letter case."""
    if (column := name.strip().lower().replace("-", "_")) not in columns:
        raise InputError(f"{place}: there is no column {shown(name)}. {suggest(name, columns)}")
    return column


def condition(text: str, rows: list[Row], columns: list[str]) -> Callable[[Row], bool]:
    """The test that a `--where` stands for."""
    place = f"--where {shown(text)}"
    if not (match := re.fullmatch(rf"\s*([\w.-]+)\s*({'|'.join(_OPERATORS)})\s*([^<>=!]+)", text)):
        raise InputError(f"{place}: write one comparison in quotes, as in --where 'papr_db<=6'.")
    column, compare, word = column_named(match[1], columns, place), _OPERATORS[match[2]], match[3].strip().strip("'\"")
    is_text = any(isinstance(row.get(column), str | bool) for row in rows)
    if is_text or word.lower() in ("null", "none"):
        if compare not in (operator.eq, operator.ne):
            raise InputError(f"{place}: only numbers have an order. Use = or !=.")
        wanted = canonical(word).replace("null", "none")
        return lambda row: bool(compare(canonical(row.get(column)).replace("null", "none"), wanted))
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f"{place}: {column} is a number, but {shown(word)} is not.")
    return lambda row: bool(compare(math.nan if row.get(column) is None else row[column], number))
