"""A table of samples that is too long to hold as text. Its first lines tell its layout."""

import re
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import shown
from transceiver.core.text import decoded
from transceiver.readers.cells import is_comment, listed, plain, read_cell, split
from transceiver.readers.headings import find_headings, words_of
from transceiver.readers.signals import choose_signal, is_part, rate_in
from transceiver.readers.source import as_number
from transceiver.readers.table import IF_A_TITLE, Table

_HEAD_BYTES, _ROWS_AT_ONCE = 2**14, 2**14
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_REAL = r"[\d.]{1,40}(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?([-+]?{_REAL}) ?([-+]) ?({_REAL})[ij]\b\)?")
_SETTING = re.compile(  # a name and a number, with no unit after it but Hz or seconds
    r'(?im)^[#%!" ]*([a-z][a-z_ ()]*+)[",;:=\t ]*+(\d++[.,]?+\d*+(?:e[-+]?\d+)?+)'
    r'(?![",;\t ]*+(?!(?:hz|s|sa/s)\b)[^\W\d])'
)
_EMPTY = re.compile(r"(?m)^[,;]+$")
_RIGOL = re.compile(r"(?m),Start,Increment,?(\n.*),[^,\n]+,([-+\d.eE]+),?$")  # these two stand above their values


class SampleTable:
    """It converts the file once, into a temporary one of binary samples."""

    def __init__(self, path: Path, usual: Sequence[str], wanted: str | None) -> None:
        """Of several columns it takes those `wanted`, or else those with a `usual` name."""
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        with path.open("rb") as file:
            head, encoding = decoded(file.read(_HEAD_BYTES), path)
            head = head.rpartition("\n")[0] if file.read(1) else head
        simpler = _EMPTY.sub("", _COMPLEX.sub(r"\1", _RIGOL.sub(r"\1", head)))
        self._table, self.notes = Table(simpler, str(path), 1), list[str]()
        first, headings, clock, samples = self._layout()
        self._title_line = 0 if any(headings) else first + 1  # its first row, which may be a title
        self._is_complex = any(_COMPLEX.search(line) for line in head.split("\n")[first:] if not is_comment(line))
        parts = self._parts(headings, samples, usual, wanted)
        if self._is_complex and parts[1:]:
            raise self._table.error("it has two columns of complex samples. Name one, or give I and Q as real ones.")
        # Tektronix writes I and Q in turn into one column, and says so only by the names in its header.
        alternate = len(parts) == 1 and "\nIQ_centerFrequency" in head
        self._type = np.dtype(complex if self._is_complex or alternate or parts[1:] else float)

        times, count, end = _Times(), 0, first
        with path.open(encoding=encoding, errors="replace") as file:
            lines = ((number, line) for number, line in enumerate(file, 1) if number > first and not line.isspace())
            while chunk := list(islice(lines, _ROWS_AT_ONCE)):
                rows = self._numbers(chunk, parts + clock)
                self._file.write(rows[:, : len(parts)].tobytes())
                times.add(rows[:, len(parts) :].real.ravel())
                count, end = count + len(rows), chunk[-1][0]
        self.length = self._file.tell() // self._type.itemsize
        if not clock and end - first > count:
            self.notes.append(f"Empty rows and comments among its samples are passed over: {end - first - count:,}.")

        if (jump := times.jump()) is not None:
            problem = f"its times jump after {jump:,} samples, so it has several segments, or rows are missing"
            raise self._table.error(f"{problem}. Save one unbroken recording.")
        unit = re.search(r"(?<![a-z])[munpµμ]s\b", words_of(headings[clock[0]])) if clock else None
        step = times.step() * (_SECONDS[unit[0]] if unit else 1)
        self.sample_rate_hz = (rate_in([("dt", step)]) or _stated_rate(head)) / (2 if alternate else 1)

    def piece(self, start: int, stop: int) -> NDArray[Any]:
        """From one sample up to another."""
        self._file.seek(start * self._type.itemsize)
        return np.fromfile(self._file, self._type, stop - start)

    def _layout(self) -> tuple[int, list[str], list[int], list[int]]:
        """How many lines stand above the rows; their headings; the column of times, if any; and those of samples."""
        table = self._table
        filled = {i: cells for i, cells in enumerate(table.cells) if cells and not is_comment(table.lines[i])}
        last = [cells for cells in filled.values() if any(cells)][-9:]
        width = max(map(len, last), default=0)
        columns = [c for c in range(width) if 2 * sum(any(cells[c : c + 1]) for cells in last) > len(last)]
        rows = [i for i, cells in filled.items() if len(cells) <= width and all(any(cells[c : c + 1]) for c in columns)]
        if not (columns and rows and rows[1:]):
            raise table.error("no rows of numbers were found at its start. Give one sample a row.")
        damaged = {line - 1 for line in table.damaged if not _stated_rate(table.lines[line - 1])}
        # A header may stand beside the first rows, and may have a few lines of bare numbers, which words then follow.
        header = max((i for i in filled if i < rows[:5][-1] and not (any(filled[i]) or i in damaged)), default=-1)
        first = next(row for row in rows if row > header)
        in_blocks = {line - 1 for block in table.blocks for line in block.lines if any(table.cells[line - 1])}
        for i in reversed([i for i in filled if i < first]):  # what is left of a row is one too, and is refused
            if not (i in damaged or (i in in_blocks and i == first - 1)):
                break
            first = i
        strays = {line - 1 for line in table.strays if not _stated_rate(table.lines[line - 1])}
        skipped = sorted(i for i in {*rows, *in_blocks, *strays} if i < first)
        self.notes += [f"This is not taken as a sample: {table.quote(i + 1)}." for i in skipped[-5:]]
        above = [table.lines[i].strip() for i in range(first) if table.texts[i]]
        headings = find_headings(above, table.separator, [filled[rows[-1]]])[0] + [""] * width

        values = [[max(cell.readings.values()) for c in columns if (cell := filled[i][c])] for i in rows if i >= first]
        steps = np.diff(np.nan_to_num(values, posinf=0), axis=0)
        are_times = np.sum(steps > 0, axis=0) > 20 * np.sum(steps < 0, axis=0)
        are_times[0] |= steps[:, -1].any() and not steps[:, 0].any()  # they may be rounded so far as to stand still
        clocks = [c for c, found in zip(columns, are_times, strict=True) if found and not is_part(headings[c])]
        samples = [column for column in columns if column not in clocks] or [clocks.pop()]
        return first, headings, clocks[-1:], samples

    def _parts(self, headings: list[str], columns: list[int], usual: Sequence[str], wanted: str | None) -> list[int]:
        """The one column, or those of I and Q."""
        if not (wanted or any(headings) or columns[2:]):
            return columns
        named = {
            headings[c] if headings[c] and headings.count(headings[c]) == 1 else f"column {c + 1}": c for c in columns
        }
        unlikely = [name for name in named if not is_part(name)] if sum(map(is_part, named)) > 1 else []
        # A name alone does not choose one of several real columns, as `IQ data` may be a title above I and Q.
        usual = usual if self._is_complex or any(map(is_part, named)) else ()
        _, parts = choose_signal(self._table.source, list(named), usual, wanted, unlikely)
        if others := [name for name in named if name not in parts]:
            self.notes.append(f"Left out: {listed(others)}.")
        return [named[name] for name in parts]

    def _numbers(self, lines: list[tuple[int, str]], columns: list[int]) -> NDArray[Any]:
        """At once if they are all plainly written, and else one by one."""
        separator, kind = self._table.separator, complex if self._is_complex else float
        has_commas = self._table.marks == {","} and separator != ","
        with suppress(ValueError):
            texts = [line.replace(",", ".") if has_commas else line for _, line in lines]
            rows = np.loadtxt(texts, kind, None, None if separator == " " else separator, usecols=columns, ndmin=2)
            if np.isfinite(rows).all():
                return rows
        found = [
            self._row(number, _EMPTY.sub("", line.strip("\ufeff\n")), columns)
            for number, line in lines
            if not is_comment(line)
        ]
        return np.array(list(filter(None, found)), kind).reshape(-1, len(columns))

    def _row(self, number: int, line: str, columns: list[int]) -> list[complex]:
        """Empty for a row that has only separators."""
        texts, row = split(_COMPLEX.sub(r"\1\2\3j", plain(line)), self._table.separator), list[complex]()
        for text in ("".join(texts[column : column + 1]) for column in columns if texts or line == '""'):
            cell = None if self._is_complex else read_cell(text)
            value = cell.value(self._table.marks) if cell and not cell.unit else as_number(text)
            if value is None or not abs(value) < 1e30 or (value.imag and not self._is_complex):
                cause = "mix decimal points and commas" if cell and value is None else "be damaged or cut short"
                remedy = IF_A_TITLE if number == self._title_line else f"The file may {cause}."
                raise self._table.error(f"{shown(line.strip())} is not a row of samples. {remedy}", number)
            row.append(value)
        return row


def _stated_rate(text: str) -> float:
    """By a line such as `Sample Interval,1e-10`. 0 if there is none."""
    settings = [*_SETTING.findall(text), *(("increment", number) for _, number in _RIGOL.findall(text))]
    return rate_in((name, (as_number(number.replace(",", ".")) or 0j).real) for name, number in settings)


class _Times:
    """What is needed of a column of times to tell their step, and whether it is even."""

    def __init__(self) -> None:
        self._ends, self._count = np.zeros(0), 0
        self._least, self._most = (np.inf, 0), (-np.inf, 0)  # a step, and how many samples come before it

    def add(self, times: NDArray[np.float64]) -> None:
        self._count += len(times)
        if len(steps := np.diff(np.concatenate([self._ends[-1:], times]))):
            self._least = min(self._least, (steps.min(), self._count - len(steps) + int(steps.argmin())))
            self._most = max(self._most, (steps.max(), self._count - len(steps) + int(steps.argmax())))
        if len(times):
            self._ends = np.concatenate([self._ends, times])[[0, -1]]

    def jump(self) -> int | None:
        """Where they go back, or skip a sample."""
        if self._least[0] < 0:
            return self._least[1]
        return self._most[1] if 0 < 1.9 * self.step() < self._most[0] and self._least[0] > 0 else None

    def step(self) -> float:
        """0 if they are rounded too far to tell."""
        span = float(np.ptp(self._ends)) if self._count > 1 else 0
        return span / (self._count - 1) if span and (self._least[0] > 0 or self._most[0] < 1e-5 * span) else 0
