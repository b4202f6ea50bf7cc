"""A table of samples that is too long to hold as text. Its first lines tell its layout."""

import re
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import AmbiguousFileError, InputError, shown, suggest
from transceiver.core.text import decoded
from transceiver.readers.blocks import Block
from transceiver.readers.cells import is_comment
from transceiver.readers.source import as_number
from transceiver.readers.table import Table
from transceiver.readers.vector_table import COMPLEX

_HEAD_BYTES, _ROWS_AT_ONCE = 2**14, 2**18
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
RATES = {"fs": 1, "sample_rate": 1, "sample_rate_hz": 1, "samplerate": 1, "xdelta": -1}  # a name, and its power
_STATED_RATE = re.compile(
    rf'(?im)^[#"\s]*({"|".join(RATES)})[",;:=\t ]+(?=[0.,]*[1-9])(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)[",;\t\r ]*$'
)
_QUADRATURE = re.compile(r"(?i)\W*(q|im|imag\w*|quad\w*)\b")
_FORM = "Give one column of samples, or two of I and Q, perhaps after one of times."


class SampleTable:
    """It converts the file once, into a temporary one of single-precision samples."""

    def __init__(self, path: Path, heading: str | None = None) -> None:
        """A `heading` chooses one column of real samples."""
        self._heading = heading
        self._path, self._file = path, tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.length, self.sample_rate_hz, self.notes = 0, 0.0, list[str]()
        with path.open("rb") as file:
            head, self._encoding = decoded(file.read(_HEAD_BYTES), path)
            if file.read(1):
                head = head.rpartition("\n")[0]
        if stated := _STATED_RATE.search(head):
            self.sample_rate_hz = float(stated[2].replace(",", ".")) ** RATES[stated[1].lower()]
        if heading and COMPLEX.search(head):
            raise InputError(f"{path}: it has one column of complex samples, so there is none to choose.")
        self._type: Any = np.complex64
        for samples in self._complex_rows() if COMPLEX.search(head) else self._rows(Table(head, str(path), 1)):
            with np.errstate(over="ignore"):
                self._file.write(samples.astype(self._type).tobytes())
            self.length += len(samples)

    def piece(self, start: int, stop: int) -> NDArray[Any]:
        """From one sample up to another."""
        self._file.seek(start * np.dtype(self._type).itemsize)
        return np.fromfile(self._file, self._type, stop - start)

    def _rows(self, table: Table) -> Iterator[NDArray[Any]]:
        import pandas as pd

        if not table.blocks:
            raise table.error(f"no rows of numbers were found at its start. {_FORM}")
        block = self._last_block(table)
        columns = [column for column in block.numeric() if all(block.column(column)[-8:])]
        clock = [column for column in columns[:-1] if _rises_steadily(block.rough(column))]
        parts = self._sample_columns(table, block, [column for column in columns if column not in clock])
        self._type = np.complex64 if parts[1:] else np.float32
        clock = [column for column in clock if not block.counts_rows(column)][:1]
        layout = {"sep": r"\s+" if table.separator == " " else table.separator, "decimal": ".,"[table.marks == {","}]}
        layout |= {"encoding": self._encoding, "encoding_errors": "replace", "comment": "#"}
        times: list[float] = []
        try:
            with pd.read_csv(
                self._path,
                header=None,
                skiprows=block.lines[0] - 1,
                usecols=clock + parts,
                dtype=float,
                chunksize=_ROWS_AT_ONCE,
                skipinitialspace=True,
                **layout,
            ) as chunks:
                for chunk in chunks:
                    if (rows := chunk.dropna(how="all")).empty:  # a spreadsheet's empty rows have only separators
                        continue
                    if (missing := rows.isna().any(axis=1)).any():
                        raise ValueError(f"a number is missing in row {missing.idxmax() + 1:,} of the samples")
                    times += rows[clock].iloc[[0, -1]].to_numpy().ravel().tolist()
                    yield rows[parts].to_numpy() @ np.array([1, 1j] if parts[1:] else [1])
        except ValueError as error:
            raise table.error(f"it is damaged or cut short: {str(error)[:200].rstrip('.')}.") from None
        if times and times[-1] > times[0]:
            unit = re.search(r"(?<![a-z])[munpµμ]s\b", block.heading(clock[0]).lower())
            self.sample_rate_hz = (self.length - 1) / (times[-1] - times[0]) / (_SECONDS[unit[0]] if unit else 1)
            self.notes.append(f"Its {block.name(clock[0])} is taken as the time.")

    def _sample_columns(self, table: Table, block: Block, columns: list[int]) -> list[int]:
        """The real one, or I and then Q."""
        headings = [block.heading(column) for column in columns]
        if self._heading:
            if (wanted := self._heading.lower()) not in (known := [heading.lower() for heading in headings]):
                raise table.error(f"no column of samples is headed {shown(self._heading)}. {suggest(wanted, headings)}")
            return [columns[known.index(wanted)]]
        if not 1 <= len(columns) <= 2:
            message = f"{self._path}: it is not clear which of its {len(columns)} columns of samples is which. {_FORM}"
            raise AmbiguousFileError(message, "variable") if any(headings) else InputError(message)
        if columns[1:] and any(headings) and not any(map(_QUADRATURE.match, headings)):
            self.notes.append(f"Its {block.name(columns[0])} and {block.name(columns[1])} are taken as I and Q.")
        return columns[::-1] if _QUADRATURE.match(headings[0]) else columns

    @staticmethod
    def _last_block(table: Table) -> Block:
        """Instruments put numbers into their headers too. Several rows of them are samples, which must not be lost."""
        *before, block = table.blocks
        if samples := next((one for one in before if len(one.lines) > 4 and one.width == block.width), None):
            gap = range(samples.lines[-1] + 1, block.lines[0])
            for line in (
                line for line in gap if table.lines[line - 1].strip() and not is_comment(table.lines[line - 1])
            ):
                raise table.error(f"{shown(table.lines[line - 1].strip())} stands among the samples.", line)
        return samples or block

    def _complex_rows(self) -> Iterator[NDArray[Any]]:
        """One number a line, as in `0.5-1j`, perhaps under a heading."""
        values: list[complex] = []
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            for number, line in enumerate(file, 1):
                if (value := as_number(line.strip('\ufeff"\n ,;'))) is not None:
                    values.append(value)
                elif (values or self.length or COMPLEX.search(line)) and line.strip() and not is_comment(line):
                    raise InputError(f"{self._path}:{number}: {shown(line.strip())} is not one number. {_FORM}")
                if len(values) == _ROWS_AT_ONCE:
                    yield np.array(values)
                    values = []
        yield np.array(values)


def _rises_steadily(values: NDArray[np.float64]) -> bool:
    """As times do, however few digits they have."""
    return bool(values[-1] > values[0] and (np.diff(values) >= 0).all() and len(np.unique(values)) > 8)
