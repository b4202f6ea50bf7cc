"""Numbers as people and instruments write them: with decimal commas, thousands marks and units."""

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

from transceiver.core.errors import shown

SEPARATORS = ("\t", ";", "|", ",", ":", " ")
UNIT = r"[kmg]? ?hz|[kmg]|db[\w²^ /]*|rad[\w²^ /]*|deg\w*|°|m?[vw]|[mnu]?s"

_CELL = re.compile(rf"([-+]?)(nan|inf\w*|[\d.,' ]*?\d[.]?)(e[-+]?\d+)?\s*({UNIT})?", re.IGNORECASE)
_FORMS = {  # by decimal mark
    mark: re.compile(rf"\d+[{mark}]?|\d*[{mark}]\d+|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_BOOKKEEPING = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-(?![\d.])")  # a negative number, as (20) or 20-
_NO_VALUE = re.compile(r"(?i)#(n/a|ref!|value!|div/0!|num!|name\?|null!)|n/?a|none|null")
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
_PLAIN |= {0xFEE0 + code: chr(code) for code in range(ord("!"), ord("~") + 1)}  # the full-width forms


class Cell(NamedTuple):
    """A number, before it is known whether its file has decimal points or commas."""

    text: str
    readings: dict[str, float]  # by decimal mark
    unit: str

    @property
    def is_bookkeeping(self) -> bool:
        """Whether it is a negative number with brackets around it, or its sign after it."""
        return bool(_BOOKKEEPING.match(self.text))

    def value(self, marks: set[str]) -> float | None:
        """None if it is ambiguous, even given the decimal marks that the file's other numbers surely have."""
        if len(values := set(self.readings.values())) == 1:
            return values.pop()
        if len(marks) == 1:
            return self.readings[next(iter(marks))]
        return self.readings["."] if not marks and "," not in self.text else None


def plain(text: str) -> str:
    """Without the typographer's minus signs and spaces, and with digits of the usual width."""
    return text.translate(_PLAIN)


def read_cell(text: str) -> Cell | None:
    """None if this is not a number."""
    if len(text := text.strip()) > 60:
        return None
    negative = _BOOKKEEPING.match(text)
    if not (match := _CELL.fullmatch(f"-{negative[1] or negative[2]}{text[negative.end() :]}" if negative else text)):
        return None
    sign, digits, exponent, unit = match.groups("")
    if digits[0].isalpha():
        return Cell(text, dict.fromkeys(".,", float("inf")), unit)
    readings = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, form in _FORMS.items()
        if form.fullmatch(digits)
    }
    return Cell(text, readings, unit) if readings else None


def is_garbled(text: str) -> bool:
    """Whether this stands for a number and is none: a spreadsheet's `#N/A`, or a slip of one key, as in `0.O5`."""
    if _NO_VALUE.fullmatch(text):
        return True
    if len(text) > 60 or not re.match(r"[-+.\dOl]", text) or sum(map(str.isdigit, text)) < 2 or read_cell(text):
        return False
    return any((cell := read_cell(text[:i] + text[i + 1 :])) and not cell.unit for i in range(len(text)))


def is_comment(line: str) -> bool:
    """By the marks that programs and instruments use."""
    return line.lstrip().startswith(("#", "!", "%", "//")) and not _NO_VALUE.match(line.lstrip())


def split(line: str, separator: str) -> list[str]:
    """The texts of a line's cells, without the empty ones at its end."""
    if separator == " ":  # a unit stays with its number, and one in brackets with its heading
        texts = re.findall(rf"(?i)\S+(?: +(?:{UNIT.replace(' /', '/')}|[(\[](?![\d.,]+\))\S+)(?!\S))?", line)
    elif '"' in line and len(line) < csv.field_size_limit():
        texts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        texts = line.split(separator)
    texts = [text.partition(" #")[0].strip().strip('"') for text in texts]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def hertz(unit: str) -> float | None:
    """What a unit such as `kHz` or `M` is in Hz. Only `mHz`, spelt just so, is small."""
    if unit == "mHz":
        return 1e-3
    return {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.get(unit.lower().removesuffix("hz").strip()) if unit else None


def listed(names: Collection[str]) -> str:
    """Names of columns or variables, for a message."""
    first = [shown(name) for name in list(names)[:8]]
    return ", ".join(first or ["nothing"]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
