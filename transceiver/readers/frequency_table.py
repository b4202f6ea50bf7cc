"""Tables of levels against frequency: a spectrum mask, or a frequency response."""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator

from transceiver.core.errors import AmbiguousFileError, shown
from transceiver.readers.blocks import Block
from transceiver.readers.cells import hertz, read_cell
from transceiver.readers.headings import words_of
from transceiver.readers.table import Table
from transceiver.settings.base import Number, Settings, choice

MOST_ROWS = 10_001

_SURELY_HZ = 1e6  # no link is so narrow, nor so slow, that its table stays below this
_HEADINGS = {
    "frequency": r"\b(freq\w*|offs\w*|f|[kmg]?hz)\b",
    "level": r"\b(db\w*|level|limit|mask|gain|mag\w*|amp\w*)\b",
    "phase": r"\b(deg\w*|phase|angle|rad\w*)\b|°",
}
_FOREIGN = {  # what a column must not be, to be taken as it stands
    "level": r"\b(lin\w*|re|real|dbm\w*|dbw\w*|loss|atten\w*|[vw])\b",
    "phase": r"\b(rad\w*|im|imag\w*|delay|[mnu]?s)\b",
}
_UNITS = {"level": "dB against a reference, as dBr or S21 are", "phase": "degrees"}


def _in_hertz(value: object) -> object:
    """Takes `10 kHz` and `1M` too."""
    cell = read_cell(value) if isinstance(value, str) else None
    factor = hertz(cell.unit) if cell and "," not in cell.text else None
    return cell.readings["."] * factor if cell and factor else value


Hertz = Annotated[Number, Field(ge=1e-12, le=1e13), BeforeValidator(_in_hertz)]


def _samples_a_second(rate: object) -> object:
    return re.sub(r"(?i)(sa?/s|sps)\s*$", "Hz", rate) if isinstance(rate, str) else rate


SampleRate = Annotated[Hertz, BeforeValidator(_samples_a_second)]


class FrequencyOptions(Settings):
    """What a file may leave open."""

    frequency_unit: str | None = None

    @field_validator("frequency_unit")
    @classmethod
    def _known(cls, unit: str | None) -> str | None:
        return unit and choice(unit, ("hz", "khz", "mhz", "ghz"))


class FrequencyTable(NamedTuple):
    """Its rows in rising order."""

    hz: NDArray[np.float64]
    columns: list[NDArray[np.float64]]
    notes: list[str]


def read_frequency_table(table: Table, kinds: Sequence[str], options: FrequencyOptions) -> FrequencyTable:
    """The frequencies, and a column for each of the `kinds`, `level` or `phase`. The first kind must be there."""
    form = f"Give rows of {', '.join(['frequency', *kinds])}."
    if not table.blocks:
        raise table.error(f"no rows of numbers were found. {form}")
    for line in table.strays:
        if re.match(r"\s*[-+]?\.?\d", table.lines[line - 1]) and line > table.blocks[0].lines[0]:
            raise table.error(f"{shown(table.lines[line - 1].strip())} is not a whole row. {form}", line)
    block = table.only_block()
    if not 2 <= len(block.cells) <= MOST_ROWS:
        raise table.error(f"it has {len(block.cells):,} rows, but must have from 2 to {MOST_ROWS:,}.")
    first, *others = used = _columns(table, block, ["frequency", *kinds], form)
    for kind, column in zip(kinds, others, strict=False):
        units = {cell.unit for cell in block.column(column) if cell}
        if re.search(_FOREIGN[kind], words_of(" ".join([block.heading(column), *units]))):
            raise table.error(f"its {block.name(column)} must be in {_UNITS[kind]}.")
    hz = _frequencies(table, block, first, options)
    order = np.argsort(hz, kind="stable") if hz[0] <= hz[-1] else np.argsort(-hz, kind="stable")[::-1]
    left_out = [f"Its {block.name(column)} is left out." for column in block.numeric() if column not in used]
    return FrequencyTable(hz[order], [table.values(block, column)[order] for column in others], table.notes + left_out)


def _columns(table: Table, block: Block, kinds: Sequence[str], form: str) -> list[int]:
    """By their headings, or else in their order."""
    numeric, found = block.numeric(), dict[str, list[int]]()
    for kind in reversed(kinds):  # `S21 phase (deg)` is a phase, whatever else it says
        free = [column for column in numeric if not any(column in taken for taken in found.values())]
        found[kind] = [column for column in free if re.search(_HEADINGS[kind], words_of(block.heading(column)))]
    if all(len(found[kind]) == 1 for kind in kinds):
        return [found[kind][0] for kind in kinds]
    in_order = all(found[kind] in ([], numeric[place : place + 1]) for place, kind in enumerate(kinds))
    if not (2 <= len(numeric) <= len(kinds) and in_order):
        raise table.error(f"it is not clear which of its {len(numeric)} columns of numbers is which. {form}")
    return numeric


def _frequencies(table: Table, block: Block, column: int, options: FrequencyOptions) -> NDArray[np.float64]:
    values, heading = table.values(block, column), re.search(r"(?i)(?<![a-z])[kmg]?hz\b", block.heading(column))
    stated = hertz(heading[0].lower()) if heading else None
    given = hertz(options.frequency_unit or "")
    if stated and given and stated != given:
        raise table.error(f"frequency_unit is {options.frequency_unit}, but the file has {block.name(column)}.")
    units = [cell.unit if cell else "" for cell in block.column(column)]
    for line, unit in zip(block.lines, units, strict=True):
        if unit and not hertz(unit):
            raise table.error(f"{shown(unit)} is no unit of frequency.", line)
    bare = np.abs(values[[not unit for unit in units]])
    if not (stated or given) and 0 < bare.max(initial=0) < _SURELY_HZ:
        raise AmbiguousFileError(f"{table.source}: the unit of its frequencies is not stated.", "frequency_unit")
    return np.asarray(values * [hertz(unit) or stated or given or 1.0 for unit in units])
