"""Tables of levels against frequency: a spectrum mask, or a frequency response."""

import re
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from transceiver.core.errors import shown
from transceiver.readers.blocks import Block
from transceiver.readers.cells import hertz, read_cell
from transceiver.readers.columns import PHASE_UNITS, Column, Role, find_columns, no_unit, unclear, unit_in
from transceiver.readers.headings import hertz_in, words_of
from transceiver.readers.table import Table
from transceiver.settings.base import Number, Settings, one_of

Array = NDArray[np.float64]

MOST_ROWS = 100_003  # the longest sweep of a network analyser

_SURELY_HZ = 1e6  # no link is so narrow, nor so slow, that its table stays below this
_DB, _ANGLE = r"\bdb\w*", "|".join(PHASE_UNITS.values())
_FREQUENCY = Role(r"freq\w*|\boffs\w*|\b[kmg]?hz\b", r"\b((d|δ|delta ?)?f|stimulus)\b")
_MASK = {
    "level": Role(_DB, r"level|limit|mask|emission|spectr\w*|density|psd|power|gain|\b(mag|amp|att)\w*"),
    "frequency": _FREQUENCY,
}
_RESPONSE = {
    "phase": Role(rf"phase|\b(ang(le)?|arg|phi)\b|{_ANGLE}", unit=_ANGLE),
    "level": Role(
        r"s21|gain|transmission|(freq\w* )?response|(insertion|conversion|cable|path)\W?loss|\bil\b|atten\w*",
        rf"level|loss|\b(logmag|mag|amp)\w*|\b(abs|h)\b|{_DB}",
        rf"{_DB}|\blin\w*",
    ),
    "frequency": _FREQUENCY,
}
_OTHER_PATH = r"\bs(?!21)\d\d"
_MASK_UNITS = {"dbr": r"\bdb(r|sd|c(?!\W?/)|)\b"}
_LEVEL_UNITS = {"db": r"\bdb[rc]?\b(?!/)|\blog", "linear": r"\blin|\babs\b|\(mag\)|\bmag\("}


def _in_hertz(value: object) -> object:
    """Takes `10 kHz` and `1M` too."""
    cell = read_cell(value) if isinstance(value, str) else None
    factor = hertz(cell.unit) if cell and "," not in cell.text else None
    return cell.readings["."] * factor if cell and factor else value


FrequencyUnit = Annotated[str, one_of(("hz", "khz", "mhz", "ghz"))] | None
Hertz = Annotated[Number, Field(ge=1e-12, le=1e13), BeforeValidator(_in_hertz)]


def _samples_a_second(rate: object) -> object:
    return re.sub(r"(?i)(sa?/s|sps)\s*$", "Hz", rate) if isinstance(rate, str) else rate


SampleRate = Annotated[Hertz, BeforeValidator(_samples_a_second)]


class FrequencyOptions(Settings):
    """What a file may leave open."""

    frequency_unit: FrequencyUnit = None
    frequency_column: Column = None
    level_column: Column = None


class ResponseOptions(FrequencyOptions):
    """The same for a response."""

    phase_column: Column = None
    level_unit: Annotated[str, one_of(_LEVEL_UNITS)] | None = None
    phase_unit: Annotated[str, one_of(PHASE_UNITS)] | None = None


class FrequencyTable(NamedTuple):
    """Its rows in rising order."""

    hz: Array
    columns: list[Array]
    notes: list[str]


def read_mask(table: Table, options: FrequencyOptions) -> FrequencyTable:
    """Its column is in dBr."""
    block = _block(table)
    columns = _columns(table, block, _MASK, options, block.numeric())
    return _in_order(table, block, columns, options, [_levels(table, block, columns["level"], _MASK_UNITS, "dbr")])


def read_response(table: Table, options: ResponseOptions) -> FrequencyTable:
    """Its columns are dB and degrees."""
    block = _block(table)
    own = [i for i in block.numeric() if not re.search(_OTHER_PATH, words_of(block.heading(i)))]
    columns = _columns(table, block, _RESPONSE, options, own)
    _check_path(table, block, columns, options, has_others=own != block.numeric())
    db = _levels(table, block, columns["level"], _LEVEL_UNITS, options.level_unit)
    if (column := columns.get("phase")) is None:
        # Once the user has chosen another path than S21, any column may be its phase.
        for other in block.numeric() if options.level_column else own:
            could_be = not (re.search(_DB, words_of(block.heading(other))) or block.counts_rows(other))
            if could_be and other not in columns.values() and not options.phase_column:
                raise unclear(
                    table, block, f"{block.name(other)} is no phase by its heading. `none` leaves it out", "phase"
                )
        found = _in_order(table, block, columns, options, [db, np.zeros(len(db))])
        return found._replace(notes=[*found.notes, "With no phases, its delay is flat."])
    phases = table.values(block, column)
    unit = unit_in(table, block, column, block.stated(column), PHASE_UNITS) or options.phase_unit
    if not unit and block.heading(column) and np.abs(phases).max() < 3.15 and np.ptp(phases) > 4:
        raise no_unit(table, block, column, PHASE_UNITS, "phase_unit")  # it turns as radians do
    return _in_order(table, block, columns, options, [db, np.degrees(phases) if unit == "radians" else phases])


def _check_path(
    table: Table, block: Block, columns: dict[str, int], options: ResponseOptions, has_others: bool
) -> None:
    """A column whose heading names no S-parameter may be that of another than S21."""
    title, phase = words_of(" ".join(block.above)), columns.get("phase")
    other = re.search(r"\bs(11|12|22)\b", title)
    if other and not (has_others or options.level_column or "s21" in title):
        raise unclear(table, block, f"its title names {other[0].upper()}, but a response is S21", "level")
    if phase is None or options.phase_column or "s21" in words_of(block.heading(phase)):
        return
    if has_others and phase != columns["level"] + 1:
        raise unclear(table, block, f"{block.name(phase)} may be the phase of another S-parameter", "phase")


def _block(table: Table) -> Block:
    block = table.only_block("rows of a frequency and a level")
    for line in table.strays:
        has_value = any(table.cells[line - 1]) or any(re.match(r"\W{0,3}\d", text) for text in table.texts[line - 1])
        if has_value and (line > block.lines[0] or line in table.near_rows):
            raise table.error(f"{table.text(line)} is not a whole row of numbers.", line)
    if not 2 <= len(block.cells) <= MOST_ROWS:
        raise table.error(f"it has {len(block.cells):,} rows, but must have from 2 to {MOST_ROWS:,}.")
    return block


def _columns(table: Table, block: Block, roles: dict[str, Role], options: Settings, among: list[int]) -> dict[str, int]:
    columns = find_columns(table, block, roles, list(reversed(roles)), options, among)
    for role in ("frequency", "level"):
        if role not in columns:
            what = "level in dB" if role == "level" else role
            raise unclear(table, block, f"no heading says that its column is the {what}", role)
    return columns


def _levels(table: Table, block: Block, column: int, units: dict[str, str], given: str | None) -> Array:
    """In dB, and negative for a loss."""
    values = table.values(block, column)
    in_title = re.findall(r"(?i)\bdb\w*|insertion loss|attenuation", block.caption)
    stated = f"{block.stated(column)} {block.axis('y')}".strip() or " ".join(in_title)
    unit = unit_in(table, block, column, stated, units) or given
    if not unit and block.heading(column) and values.min() >= 0 and values.any():  # magnitudes are never negative
        raise no_unit(table, block, column, units, "level_unit")
    if unit == "linear":
        if values.min() < 0:
            raise table.error("a linear magnitude cannot be negative.", block.lines[values.argmin()])
        values = (10 if re.search(r"(?i)power|\^ ?2|²|squared", stated) else 20) * np.log10(np.maximum(values, 1e-15))
    is_loss = re.search(r"loss|\batt|\bil\b", words_of(stated))  # people write it with either sign
    return -values if is_loss and values.sum() > 0 else values


def _in_order(
    table: Table, block: Block, columns: dict[str, int], options: FrequencyOptions, values: list[Array]
) -> FrequencyTable:
    hz = _frequencies(table, block, columns["frequency"], options.frequency_unit)
    order = np.argsort(hz, kind="stable") if hz[0] <= hz[-1] else np.argsort(-hz, kind="stable")[::-1]
    left_out = [
        f"Its {block.name(column)} is left out." for column in block.numeric() if column not in columns.values()
    ]
    return FrequencyTable(hz[order], [column[order] for column in values], table.notes + left_out)


def _frequencies(table: Table, block: Block, column: int, given: str | None) -> Array:
    values, common = table.values(block, column), hertz_in(block.heading(column)) or hertz(given or "")
    if given and hertz(given) != common:
        raise table.error(f"frequency_unit is {given}, but the file has {block.name(column)}.")
    units = block.units(column)
    for line, unit in zip(block.lines, units, strict=True):
        if unit and not hertz(unit):
            raise table.error(f"{shown(unit)} is no unit of frequency.", line)
    if not common and 0 < np.abs(values[[not unit for unit in units]]).max(initial=0) < _SURELY_HZ:
        raise table.question("the unit of its frequencies is not stated.", "frequency_unit")
    return np.asarray(values * [hertz(unit) or common or 1.0 for unit in units])
