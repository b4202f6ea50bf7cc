"""Finding the blocks of numbers in a text file, whatever its separator and whatever stands around them."""

import json
import re
from collections.abc import Iterator
from itertools import groupby, takewhile, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import AmbiguousFileError, InputError, shown
from transceiver.core.text import read_text
from transceiver.readers.blocks import Block, merged
from transceiver.readers.cells import SEPARATORS, is_comment, is_garbled, plain, read_cell, split
from transceiver.readers.headings import find_headings

MAX_BYTES, MAX_LINES, MAX_CELLS = 4 * 2**20, 100_000, 400_000
IF_A_TITLE = "If that line is a title, begin it with #."

_AMBIGUOUS = "is ambiguous. Write decimal points, and no marks between thousands."
_WRAPPED_CELL = re.compile(r'(?<![^\n,;\t])"[^"\n]{0,200}\n[^"]{0,800}"(?![^\n,;\t])')
_AMONG_WORDS = re.compile(r"(\D{0,12}\W)?\d[-+\d.,eE ]*\D{0,16}")
# `about -0.5` and `16 QAM` may be rows. `Channel 1` is a heading, and `Gain: 0.5` a setting.
_WORD_AND_NUMBER = re.compile(r"(?i)[^\d,;:=\t]{1,12}(?<!\w)(-\d+|\d+[.,]\d+)(e[-+]?\d+)?|[-+]?\d[-\d.,e]* \D+")
_HAS_NUMBER = re.compile(r"(?<![\w^/])\d")  # unlike `S21` and `rad^2`
_EMPTY_CELLS = ('""', "-")  # of a single column, where no separator shows them


class Table:
    """The blocks of a file. Errors name the line, if it had lines."""

    def __init__(self, text: str, source: str, least_columns: int = 2, numbered: bool = True) -> None:
        self.source, self._numbered, self._least = source, numbered, least_columns
        check_size(text, source)
        # A table typed as a YAML list has its dashes and brackets dropped.
        self.lines = [re.sub(r"^\s*(- )?\[(.*)\],?\s*$", r"\2", line) for line in _lines(plain(text))]
        self.separator = _separator(self.lines[:: len(self.lines) // 300 + 1])
        self.texts = [split(line, self.separator) for line in self.lines]
        self.cells = [list(map(read_cell, texts)) for texts in self.texts]
        self.damaged: set[int] = set()  # the lines that count as rows only so that they are refused, and not lost
        self.near_rows: set[int] = set()  # those just below a block or its headings
        self._titles: set[int] = set()  # those just above a block that has no headings
        self.blocks = list(self._blocks(named_rows=False)) or list(self._blocks(named_rows=True))
        self.strays = self._strays()
        cells = [cell for block in self.blocks for row in block.cells for cell in row if cell]
        self.marks = {next(iter(cell.readings)) for cell in cells if len(cell.readings) == 1}
        self._has_minus_signs = any(cell.text.startswith("-") for cell in cells)
        self.notes = [f"This is not taken as a row: {self.quote(line)}." for line in self.strays[:3]]
        if len(self.strays) > 3:
            self.notes.append(f"Nor are {len(self.strays) - 3} more such lines.")
        if negative := next((cell for cell in cells if cell.is_bookkeeping), None):
            self.notes.append(f"Numbers such as {negative.text} are taken as negative.")

    @classmethod
    def read(cls, path: Path) -> "Table":
        """From a file of text or JSON."""
        return cls.parse(read_text(path, MAX_BYTES), str(path))

    @classmethod
    def parse(cls, text: str, source: str, least_columns: int = 2) -> "Table":
        """From text or JSON."""
        data = json_in(text, source)
        return cls(text, source, least_columns) if data is None else cls.of(data, source, least_columns)

    @classmethod
    def of(cls, data: object, source: str, least_columns: int = 2) -> "Table":
        """From lists and mappings: rows, records, named columns, or values by offset."""
        return cls("\n".join(_as_lines(data)), source, least_columns, numbered=False)

    def error(self, message: str, line: int | None = None) -> InputError:
        """One that points here."""
        return InputError(f"{self.place(line)}: {message}")

    def question(self, message: str, option: str) -> AmbiguousFileError:
        """The refusal that the user can answer with this option."""
        return AmbiguousFileError(f"{self.source}: {message}", option)

    def place(self, line: int | None) -> str:
        """As in `trace.csv:12`."""
        return f"{self.source}:{line}" if line and self._numbered else self.source

    def quote(self, line: int) -> str:
        """A line for a message, as in `line 2 (100,)`."""
        return f"line {line} ({self.text(line)})" if self._numbered else self.text(line)

    def text(self, line: int) -> str:
        """That of a line, for a message."""
        return shown(self.lines[line - 1].strip().expandtabs(1))

    def only_block(self, form: str) -> Block:
        """All its rows, which should have this `form`. Only comments and repeated headings may stand among them."""
        if not self.blocks:
            raise self.error(f"no rows of numbers were found. Give {form}.")
        for block in self.blocks[1:]:
            for title in block.above:
                if re.search(r"\w", title) and not (is_comment(title) or title in self.blocks[0].above):
                    message = f"a second block of numbers begins here, after {shown(title.expandtabs(1))}."
                    raise self.error(f"{message} Keep one in a file.", block.lines[0])
        return merged(self.blocks)

    def value(self, block: Block, row: int, column: int) -> float:
        """A cell that has to be a finite number."""
        line, text = block.lines[row], "".join(block.texts[row][column : column + 1])
        if not (text and (cell := block.cells[row][column])):
            problem = f"{shown(text)} is not a number" if text else "a number is missing"
            remedy = f" {IF_A_TITLE}" if line == self.blocks[0].lines[0] and not block.headings else ""
            raise self.error(f"{problem}, in the row {self.text(line)}.{remedy}", line)
        if (value := cell.value(self.marks)) is None:
            raise self.error(f"{text} {_AMBIGUOUS}", line)
        if self._has_minus_signs and cell.is_bookkeeping:
            raise self.error(f"{text} is ambiguous, as other negative numbers begin with a minus sign.", line)
        if not abs(value) < 1e30:
            raise self.error(f"{text} is not a finite number. Correct or delete the row.", line)
        return value

    def values(self, block: Block, column: int) -> NDArray[np.float64]:
        """A whole column. It is refused if it is in order only when its points are marks between thousands."""
        values = np.array([self.value(block, row, column) for row in range(len(block.cells))])
        grouped = np.array([cell.readings.get(",", np.nan) for cell in block.column(column) if cell])
        if not self.marks and _is_in_order(grouped) and not _is_in_order(values):
            row = int((grouped != values).argmax())
            raise self.error(f"{block.words(column)[row]} {_AMBIGUOUS}", block.lines[row])
        return values

    def _blocks(self, named_rows: bool) -> Iterator[Block]:
        is_row = self._rows(named_rows)
        above: list[int] = []
        for are_rows, group in groupby(range(len(self.lines)), is_row.__getitem__):
            indices = list(group)
            if not are_rows:
                above = [index for index in indices if self.texts[index]]
                self.near_rows.update(self._with_numbers(above) if indices[0] else [])
                continue
            lines = [self.lines[index].strip() for index in above]
            headings, between = find_headings(lines, self.separator, [self.cells[index] for index in indices])
            under_headings = above[len(above) - between :]
            # Rows with a number missing belong to the block, so that they are refused as they are further down.
            short = [i for i in under_headings if self._holds_only_values(i) and self.separator in self.lines[i]]
            self.near_rows.update(index + 1 for index in under_headings)
            if not headings or all(map(_HAS_NUMBER.search, headings)):
                self._titles.update(self._with_numbers(above[::-1]))
            rows = short + indices
            texts, cells = [self.texts[index] for index in rows], [self.cells[index] for index in rows]
            yield Block(lines, headings, [index + 1 for index in rows], texts, cells)

    def _with_numbers(self, indices: list[int]) -> list[int]:
        """These lines, up to the first that has no number in it."""
        return [index + 1 for index in takewhile(lambda index: _HAS_NUMBER.search(self.lines[index]), indices)]

    def _rows(self, named_rows: bool) -> list[bool]:
        """Which lines are rows. A damaged one must not pass for a heading, or it would be lost without a word."""
        is_data = [self._is_data(index, named_rows) for index in range(len(self.lines))] + [False]
        filled = [index for index, texts in enumerate(self.texts) if texts]
        for place, index in enumerate(filled):
            if not (is_data[index] or is_comment(self.lines[index])):
                widths = {len(self.texts[other]) for other in filled[max(place - 1, 0) : place + 2] if is_data[other]}
                if self._is_like_row(index, widths, is_data[index - 1], is_data[index + 1]):
                    self.damaged.add(index + 1)
        alone = [index for index, found in enumerate(is_data) if found and len(self.texts[index]) == 1]
        among = range(alone[0], alone[-1]) if alone else []
        self.damaged.update(index + 1 for index in among if self.lines[index].strip() in _EMPTY_CELLS)
        return [found or line in self.damaged for line, found in enumerate(is_data[:-1], 1)]

    def _is_like_row(self, index: int, widths: set[int], follows_row: bool, precedes_row: bool) -> bool:
        """`widths` are those of the rows next to this line."""
        texts, cells = self.texts[index], self.cells[index]
        starts_like_row = re.match(r"[-+]?\d", texts[0]) and (follows_row or (precedes_row and not cells[0]))
        start = next((column for column, cell in enumerate(cells) if cell), 0)
        if self.separator == " " and start in (1, 2) and len(texts) - start in widths - {1} and all(cells[start:]):
            texts[: start + 1], cells[: start + 1] = [" ".join(texts[: start + 1])], [None]  # `up to 4` is one cell
        if any(cells) and ((follows_row and precedes_row) or starts_like_row):
            return True
        worded = all(map((_AMONG_WORDS if any(cells) else _WORD_AND_NUMBER).fullmatch, texts))  # as in `>4000,-45`
        return len(texts) in widths and (worded or self._holds_only_values(index))

    def _is_data(self, index: int, named_rows: bool) -> bool:
        texts, cells = self.texts[index], self.cells[index]
        first = next((cell for text, cell in zip(texts, cells, strict=True) if text), None)
        return len(cells) - cells.count(None) >= self._least and (named_rows or first is not None)

    def _holds_only_values(self, index: int) -> bool:
        """Whether each of its cells is empty or a number, however badly written."""
        pairs = zip(self.texts[index], self.cells[index], strict=True)
        return all(cell or not text or is_garbled(text) for text, cell in pairs)

    def _strays(self) -> list[int]:
        """The lines that are in no block, though they could have been meant as rows."""
        taken = {line for block in self.blocks for line in block.lines}
        beside = self.near_rows | self._titles
        return [
            line
            for line, (texts, cells) in enumerate(zip(self.texts, self.cells, strict=True), 1)
            if line not in taken and not is_comment(text := self.lines[line - 1].strip())
            if (text in _EMPTY_CELLS and self._least == 1)
            or (_HAS_NUMBER.search(text) and (line in beside or any(cells[:1]) or texts[:1] == [""]))
        ]


def check_size(text: str, source: str) -> None:
    """Refuses a text that would take long to read."""
    if text.count("\n") >= MAX_LINES or len(re.findall(r"\d[^-+\d.e]", text)) > MAX_CELLS:
        raise InputError(f"{source}: it has more than the limit of {MAX_LINES:,} lines or {MAX_CELLS:,} numbers.")


def json_in(text: str, source: str) -> object:
    """None if the text is not JSON. A file that is named as JSON may have lines of comment, or a Markdown fence."""
    if is_named := source.lower().endswith(".json"):
        text = re.sub(r"(?m)^[ \t]*(//|#|```).*", "", text)
    try:
        return json.loads(text) if text.lstrip().startswith(("[", "{")) else None
    except (ValueError, RecursionError) as error:
        if not is_named:
            return None
        cause = f" ({error.msg.lower()})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{source}:{getattr(error, 'lineno', 1)}: this is not valid JSON{cause}.") from None


def _is_in_order(values: NDArray[np.float64]) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _lines(text: str) -> list[str]:
    """A quoted cell may run over several lines. It is put on the last of them, so that all lines keep their numbers."""
    marked = _WRAPPED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    return [part for line in marked.split("\n") for part in (*[""] * line.count("\0"), line.replace("\0", " "))]


def _separator(lines: list[str]) -> str:
    """The one that splits most lines into numbers. A single column may have one too, after each number."""
    if _only_decimal_commas(lines):
        return "\t"
    best = max(SEPARATORS, key=lambda separator: _fit(lines, separator))
    if any(_fit(lines, best)):
        return best
    found = {mark: sum(any(map(read_cell, split(line[:2000], mark)[:1])) for line in lines) for mark in "\t;| ,"}
    found[" "] //= 2  # a title such as `16 QAM` must not make a space the separator, and itself a row
    return max(found, key=found.__getitem__)


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines this separator splits into nothing but numbers, and how many into at least two."""
    rows = [[read_cell(text) for text in split(line[:2000], separator) if text] for line in lines]
    rows = [cells for cells in rows if len(cells) - cells.count(None) >= 2]
    return sum(None not in cells for cells in rows), len(rows)


def _only_decimal_commas(lines: list[str]) -> bool:
    """One column such as `-0,0123`, which could pass for two."""
    numeric = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    single = all(re.fullmatch(r"(?i)[-+]?\d+(,\d+(e[-+]?\d+)?)?", line) for line in numeric)
    return single and any(re.match(r"-0,|.*,0\d", line) for line in numeric)


def _as_lines(data: object) -> Iterator[str]:
    def line(*values: object) -> str:
        return "\t".join(" ".join(str(value).split()) for value in values)

    if isinstance(data, dict):
        lists = {
            key: v for key, v in data.items() if isinstance(v, list) and not any(isinstance(x, list | dict) for x in v)
        }
        yield from (line(key, value) for key, value in data.items() if not isinstance(value, list | dict))
        for key, value in data.items():
            if isinstance(value, list | dict) and key not in lists:
                yield from (line(key), *_as_lines(value))
        if columns := {key: values for key, values in lists.items() if any(read_cell(str(x)) for x in values)}:
            lengths = set(map(len, columns.values()))
            columns |= {key: values for key, values in lists.items() if len(values) in lengths}
            yield line(*columns)
            yield from (line(*row) for row in zip_longest(*columns.values(), fillvalue=""))
    elif isinstance(data, list):
        keys = list(dict.fromkeys(key for row in data if isinstance(row, dict) for key in row))[:100]
        if keys and not read_cell(str(keys[0])):
            yield line(*keys)
            data = [[row.get(key, "") for key in keys] if isinstance(row, dict) else row for row in data]
        for row in data:
            yield from _as_lines(row) if isinstance(row, dict) else [line(*row) if isinstance(row, list) else line(row)]
    else:
        yield str(data)
