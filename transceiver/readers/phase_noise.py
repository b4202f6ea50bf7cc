"""A measured phase-noise trace, from an analyser's export or a few typed rows. What is unclear is asked for."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from transceiver.core.errors import shown
from transceiver.core.text import read_text
from transceiver.readers.blocks import Block, joined
from transceiver.readers.cells import hertz, listed, read_cell
from transceiver.readers.columns import Role
from transceiver.readers.formats import ke5fx, timelab
from transceiver.readers.frequency_table import FrequencyUnit
from transceiver.readers.headings import only_units, words_of
from transceiver.readers.source import Source
from transceiver.readers.table import MAX_BYTES, Table
from transceiver.settings.base import OptionalNumber, Settings, one_of

Array = NDArray[np.float64]

_OTHER_BLOCK = re.compile(r"(?i)spur(?!\w*\W+(removal|suppr|thresh|omi))|allan|adev|spot|marker|jitter|\(dBc\)")
_CARRIER = re.compile(
    r"(?i)(?P<key>carrier|(?:signal|cent(?:er|re)|nominal|dut|output|rf)[ _]freq"
    r"|\bf_?[0c](?![a-z\d])|^\W*freq|\bat\b|@)"
    r"(?P<gap>(?:[\W_]|freq|uency|[kmg]?hz|i[ns]|of|was){0,30}?)"
    r"(?P<number>\d[\d.,']{0,40}(?: \d{3}){0,4}(?:e[-+]?\d+)?)[\s;,\"|(\[]{0,9}(?P<unit>[kmg]?hz|[mg]\b)?"
)
_LARGER_UNIT = re.compile(r"(?i)^\D*(offset|\bf\b)\D{0,20}[(\[][kmg]hz\D*$")  # in a line that is not taken as headings
_TO_PER_HERTZ = (
    "To convert, subtract 10 log10(RBW / 1 Hz) from the levels, which is 30 dB for 1 kHz, and head the column dBc/Hz."
)
_LEVEL_UNITS = {"dbc/hz": r"dbc\W*(per)?[\W_]*hz|dbc_(per_)?hz", "dbrad2/hz": r"db\W*rad", "rad2/hz": r"rad\W*[2²]"}
_LEVEL = Role(r"phase\W?noise|\b(pn|pm|ssb)\b|\bl\W?f\b", r"level|noise|power|trace|value|\b(mag|amp|l\b|y\b)\w*")
_OTHER_NOISE = r"\bam\b|amplitude noise|floor"  # an analyser has these in dBc/Hz too


class TraceOptions(Settings):
    """What a file may leave open."""

    carrier_ghz: OptionalNumber = Field(default=None, gt=0, le=3000)
    trace: str | int | None = None
    offset_unit: FrequencyUnit = None
    level_unit: Annotated[str, one_of(_LEVEL_UNITS)] | None = None
    floor_dbc_per_hz: OptionalNumber = Field(default=None, lt=0, ge=-300)


@dataclass(frozen=True)
class Trace:
    """L(f) as it was measured, by rising offset."""

    carrier_ghz: float
    offset_hz: Array
    dbc_per_hz: Array
    notes: list[str]  # what was assumed or left out


class _Columns(NamedTuple):
    block: Block
    offset: int
    level: int

    @property
    def name(self) -> str:
        named = [line for line in self.block.above if re.match(r"(?i)\W*trace\W*\d", line)]
        return " ".join([*named[-1:], self.block.heading(self.level)]).strip(" ;,:") or f"line {self.block.lines[0]}"


def table_of(path: Path) -> Table:
    """That of a trace's file: by the reader of its format, or else as it stands."""
    source = Source(str(path), read_text(path, timelab.MAX_BYTES if path.suffix.lower() == ".tim" else MAX_BYTES))
    if timelab.SIGNATURE.search(source.text):
        return timelab.read(source)
    if ke5fx.SIGNATURE.search(source.text):
        return ke5fx.read(source)
    return Table.parse(source.text, source.name)


def read_trace(table: Table, options: TraceOptions) -> Trace:
    """Raises `AmbiguousFileError` for an option that is needed."""
    blocks, notes = joined(table.blocks), list(table.notes)
    candidates = [columns for index, block in enumerate(blocks) for columns in _traces(block, first=index == 0)]
    if not candidates:
        raise table.error(_why_no_trace(blocks))
    chosen = _choose(table, candidates, options.trace)
    block = chosen.block
    if options.trace is None and not _is_phase_noise(chosen):
        problem = f"no heading says that {block.name(chosen.level)} is phase noise. If it is, it is trace 1."
        raise table.question(problem, "trace")
    if len(candidates) > 1:
        notes.append(f"Of {len(candidates)} traces, this is number {candidates.index(chosen) + 1}: {chosen.name}.")
    notes += _left_out(table, blocks, candidates, block)

    ragged = sum(columns.block is block for columns in candidates) > 1  # its traces may differ in length
    rows = [row for row, text in enumerate(block.words(chosen.level)) if text or not ragged]
    if len(rows) < len(block.texts):
        notes.append(f"Rows in which it has no level are left out: {len(block.texts) - len(rows)}.")
    chosen = chosen._replace(block=block.only(rows))
    offset_hz = _offsets(table, chosen, options.offset_unit, notes)
    level_db = _levels(table, chosen, offset_hz, options.level_unit, notes)
    offset_hz, level_db = _sorted(table, offset_hz, level_db, chosen.block.lines, notes)
    carrier_ghz = _carrier_ghz(table, options.carrier_ghz, notes)
    if offset_hz[0] > carrier_ghz * 1e9 / 2:
        raise table.error("its frequencies lie around the carrier or above it. Give offsets from the carrier.")
    return Trace(carrier_ghz, offset_hz, level_db, notes)


def _left_out(table: Table, blocks: list[Block], candidates: list[_Columns], chosen: Block) -> list[str]:
    """Notes on the blocks and the columns that are no trace."""
    with_traces = {id(columns.block) for columns in candidates}
    others = [block for block in blocks if id(block) not in with_traces]
    notes = []
    for other in others[:5]:
        title = f" ({shown(other.above[-1].expandtabs(1))})" if other.above else ""
        notes.append(f"Another block, at {table.place(other.lines[0])}{title}, is left out.")
    if len(others) > 5:
        notes.append(f"So are {len(others) - 5} more.")
    used = {index for columns in candidates if columns.block is chosen for index in (columns.offset, columns.level)}
    if unused := [chosen.name(i) for i in chosen.numeric()[:100] if i not in used and not chosen.counts_rows(i)]:
        notes.append(f"Left out: {listed(unused)}.")
    return notes


def _traces(block: Block, first: bool) -> list[_Columns]:
    """Each column that could be levels, with the offsets nearest before it. A user's `trace` counts these."""
    says_per_hertz = first and _level_unit(" ".join(block.headings)) == "dbc/hz"
    if _OTHER_BLOCK.search(" ".join(block.above[-1 if first else -4 :])) and not says_per_hertz:
        return []
    numeric = block.numeric()[:100]
    levels = [i for i in numeric if np.median(block.rough(i)) < 0 or re.search(r"(?i)rad\W*[2²]", block.heading(i))]
    offsets = [index for index in numeric if index not in levels]
    offsets = [i for i in offsets if re.search(r"(?i)offs|freq|hz", block.heading(i))] or offsets
    offsets = [i for i in offsets if not block.counts_rows(i) and len(set(block.rough(i))) > 1] or offsets
    offsets = [i for i in offsets if "offs" in block.heading(i).lower()] or offsets
    if not offsets or len(block.cells) < 2:
        return []
    return [_Columns(block, max((i for i in offsets if i < level), default=offsets[0]), level) for level in levels]


def _is_phase_noise(columns: _Columns) -> bool:
    """By its name or its unit. A heading that says nothing will do, unless another is headed as the level."""
    block, heading = columns.block, columns.block.heading(columns.level)
    if re.search(_OTHER_NOISE, words_of(heading)):
        return bool(re.search(_LEVEL.names, words_of(heading)))
    if _LEVEL.fit(heading) or only_units([heading]) or _level_unit(f"{block.stated(columns.level)} {block.axis('y')}"):
        return True
    others = [block.heading(index) for index in block.numeric() if index not in (columns.offset, columns.level)]
    has_unit = re.search(r"\b(db(?![cmw]\b)|deg|rad)|°", words_of(heading))  # dBm and dBc get a question of their own
    return not (has_unit or any(_LEVEL.fit(other) or _level_unit(other) for other in others))


def _level_unit(stated: str) -> str | None:
    return next((name for name, form in _LEVEL_UNITS.items() if re.search(f"(?i){form}", stated)), None)


def _why_no_trace(blocks: list[Block]) -> str:
    for block in blocks:
        in_dbc = [heading for heading in block.headings if "(dbc)" in heading.lower()]
        if in_dbc and "spur" not in " ".join(block.above[-4:]).lower():  # a spur is a tone, with no level per hertz
            problem = f"the column {shown(in_dbc[0])} is in dBc within a resolution bandwidth (RBW), not in dBc/Hz."
            return f"{problem} {_TO_PER_HERTZ}"
    return "no trace was found. It takes two or more rows of an offset and a negative level in dBc/Hz."


def _choose(table: Table, candidates: list[_Columns], wanted: str | int | None) -> _Columns:
    word = str(wanted).strip().lower()
    if wanted is None or word.isdigit():
        found = [columns for number, columns in enumerate(candidates, 1) if wanted is None or word == str(number)]
    else:
        found = [columns for columns in candidates if word in columns.name.lower()]
    if len(found) != 1:
        names = "; ".join(f"{number}: {shown(columns.name)}" for number, columns in enumerate(candidates[:9], 1))
        problem = "it has several traces" if wanted is None else f"{shown(wanted)} does not name one of its traces"
        raise table.question(f"{problem} ({names}).", "trace")
    return found[0]


def _offsets(table: Table, chosen: _Columns, given: str | None, notes: list[str]) -> Array:
    block = chosen.block
    stated = f"{block.heading(chosen.offset)} {block.axis('x')}".strip() or block.caption
    if re.match(r"(?i)\W*(span|[rv]bw)\b", stated):  # a setting of the analyser, just above rows that have no headings
        stated = ""
    found = re.search(r"(?i)(?<![a-z/])(?<!per_)(?<!dbc_)(?<![\d/] )(?<!\d)([kmg] ?)?hz", stated)
    common = hertz(given or (found[0] if found else ""))
    if found and hertz(found[0]) != common:
        notes.append(f"The file has its offsets in {found[0]}, but they are taken in {given}, as asked.")
    values, units = table.values(block, chosen.offset), block.units(chosen.offset)
    if given and any(unit and hertz(unit) != common for unit in units):
        notes.append(f"Offsets with a unit of their own keep it, though {given} was given.")
    if common is None and not all(units):
        if lost := next((line for line in block.above if _LARGER_UNIT.search(line[:300])), None):
            raise table.question(f"{shown(lost)} may give the unit of its offsets.", "offset_unit")
        if not any(units) and values.max() < 1e5:
            raise table.question(f"its offsets end at {values.max():g}, and have no unit.", "offset_unit")
        notes.append("Offsets without a unit are taken as Hz.")
    values *= [(hertz(unit) or math.nan) if unit else common or 1 for unit in units]
    for value, text, line in zip(values, block.words(chosen.offset), block.lines, strict=True):
        if not 1e-6 <= value <= 1e12:
            raise table.error(f"the offset {text} must be a frequency from 1e-6 to 1e12 Hz.", line)
    return values


def _levels(table: Table, chosen: _Columns, offset_hz: Array, given: str | None, notes: list[str]) -> Array:
    block = chosen.block
    stated = f"{block.stated(chosen.level)} {block.axis('y')} {'' if block.heading(chosen.level) else block.caption}"
    found = _level_unit(stated)
    if (unit := given or found) != found and found:
        notes.append(f"The file has its levels in {found}, but they are taken in {given}, as asked.")
    if unit is None and (other := re.search(r"(?i)(?<![a-z])db[cmw]\b\S*", stated)):
        problem = f"its levels are in {other[0].strip(')]')}, not dBc/Hz."
        if other[0].lower().startswith("dbc"):
            problem += f" {_TO_PER_HERTZ} Or are they per hertz already?"
        raise table.question(problem, "level_unit")
    values = table.values(block, chosen.level)
    if unit == "rad2/hz":
        values = 10 * np.log10(np.maximum(values, 1e-99))
    if unit in ("rad2/hz", "dbrad2/hz"):
        values -= 10 * math.log10(2)
        notes.append("Its levels are the one-sided spectrum of the phase, so L(f) is 3 dB lower.")
    elif unit is None:
        notes.append("Levels without a unit are taken as dBc/Hz.")
    for value, offset, text, line in zip(values, offset_hz, block.words(chosen.level), block.lines, strict=True):
        # Only close to the carrier can a level be positive. Elsewhere its minus sign was lost.
        if not -250 <= value <= (60 if offset <= 100 else 0):
            raise table.error(f"{text} cannot be a level of phase noise.", line)
    return values


def _sorted(table: Table, offset_hz: Array, level_db: Array, lines: list[int], notes: list[str]) -> tuple[Array, Array]:
    """An analyser may repeat an offset where two of its segments meet. Two traces run together are refused."""
    offsets, group, counts = np.unique(offset_hz, return_inverse=True, return_counts=True)
    means = np.bincount(group, level_db) / counts
    differing = np.flatnonzero(abs(level_db - means[group]) > 1e-9)
    if len(differing) > len(lines) / 5 or (abs(level_db - means[group]) > 3).any():
        row = differing[-1]
        raise table.error(
            f"the offset {offset_hz[row]:g} Hz stands twice, with different levels. Keep one.", lines[row]
        )
    if len(offsets) < 2:
        raise table.error("a trace takes two or more different offsets.")
    if len(differing):
        notes.append("Where an offset stands twice, its levels are averaged.")
    return offsets, means


def _carrier_ghz(table: Table, given: float | None, notes: list[str]) -> float:
    stated: dict[int, float] = {}
    data = {line for block in table.blocks for line in block.lines}
    for line, text in enumerate(table.lines, 1):
        match = None if line in data else _CARRIER.search(text[:300])
        if match and (cell := read_cell(match["number"].rstrip(".,"))):
            unit = match["unit"] or "".join(re.findall(r"(?i)[kmg]?hz", match["gap"])[:1])
            value = cell.value(table.marks) or 0
            if match["key"].lower() in ("at", "@") and unit.lower() != "ghz":  # that is an offset
                continue
            if 1e5 <= (in_hertz := value * (hertz(unit) or 1)) <= 3e12 and (unit or value >= 1e7):
                stated[line] = in_hertz / 1e9
    values = list(stated.values())
    if given is not None:
        if values and not math.isclose(given, values[0], rel_tol=0.01):
            notes.append(f"The file says {values[0]:g} GHz, but it is taken as measured at {given:g} GHz, as asked.")
        return given
    if not values:
        raise table.question("it does not say, with a unit, at which carrier it was measured.", "carrier_ghz")
    if max(values) > 1.01 * min(values):
        raise table.question(f"it names carriers of {min(values):g} and {max(values):g} GHz.", "carrier_ghz")
    return values[0]
