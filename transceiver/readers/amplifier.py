"""An amplifier's measured AM/AM and AM/PM."""

import re
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from transceiver.core.errors import InputError
from transceiver.readers.blocks import Block
from transceiver.readers.cells import hertz, listed
from transceiver.readers.columns import PHASE_UNITS, Column, Role, find_columns, no_unit, unclear, unit_in
from transceiver.readers.headings import hertz_in, words_of
from transceiver.readers.table import Table
from transceiver.settings.base import OptionalNumber, Settings, one_of

Array = NDArray[np.float64]

MAX_ROWS = 2000

_FORM = f"4 to {MAX_ROWS} rows of input level, output level and, if you have it, phase"
_LEVEL_UNITS = {
    "db": "db",
    "volts": r"(?<![a-z])m?v(olts?|rms|pk|p)?\b|amplitude",
    "watts": r"(?<![a-z])m?w(atts?)?\b",
}
_FREQUENCY = r"^(?!.*(db|deg|°))(.*freq|\D*\b[kmg]?hz\b|\W*f\W*$)"  # not a level at some frequency
_ROLES = {
    "phase": Role(r"phase|am\W*(to|2)?\W*pm|\b(ang(le)?|arg|phi?|theta)\b|" + "|".join(PHASE_UNITS.values())),
    "gain": Role(r"gain|s21|compress\w*(?=\W*db)|^\W*g[tp]?\b(?!\W*\w\W*$)|^\W*g[tp]?\W*db"),
    "output": Role(r"\w*out\w*|\bp ?(o|del|l|load)\b|delivered|measured power"),
    "am/am": Role(r"am\W*(to|2)?\W*am"),  # the output to some, and the gain to others
    "input": Role(
        r"^\W*[pva]? ?in(?![a-oq-z])|input|drive|\b[pv]?in\b|\bp ?(i|avs?|s|src|gen)\b|source|avail\w*|^indep", "power"
    ),
}
_JAGGED_DB, _NOISY_DB = 0.5, 0.05  # of the gain, up and down from row to row; as much distortion as 3.3° and 0.33°
_DEGREES_A_DB = 6.6


class CurveOptions(Settings):
    """What a file may leave open."""

    level_unit: Annotated[str, one_of(_LEVEL_UNITS)] | None = None
    phase_unit: Annotated[str, one_of(PHASE_UNITS)] | None = None
    frequency_ghz: OptionalNumber = Field(default=None, gt=0, le=3000)
    input_column: Column = None
    output_column: Column = None
    gain_column: Column = None
    phase_column: Column = None


def read_curve(table: Table, options: CurveOptions) -> tuple[dict[str, list[float]], list[str]]:
    """`input_db`, `output_db` and `phase_degrees` by rising input, each counted from its first row; and notes."""
    if not table.blocks:
        raise _row_count_error(table, 0)
    block, notes = table.only_block(_FORM), list(table.notes)
    columns = _columns(table, block, options)
    others = [index for index in block.numeric()[:100] if index not in columns.values()]
    block = _at_one_frequency(table, block, others, options.frequency_ghz, notes)

    found, used = {"phase": np.zeros(len(block.cells))}, []
    for role, index in sorted(columns.items(), key=lambda item: item[1]):
        if role == "phase":
            unit = _unit(table, block, index, PHASE_UNITS, options.phase_unit, "phase_unit")
            found[role] = table.values(block, index) * (1 if unit == "degrees" else 180 / np.pi)
        else:
            unit = _unit(table, block, index, _LEVEL_UNITS, options.level_unit, "level_unit")
            found[role] = _in_db(table, block, index, unit)
        used.append(f"{block.name(index)} as {role} in {unit.replace('db', 'dB')}")
    notes.append(f"It takes {', '.join(used)}.")
    if others:
        notes.append(f"Left out: {listed([block.name(index) for index in others])}.")
    if "gain" in found and "compress" in block.heading(columns["gain"]).lower():
        level = found["input" if "input" in found else "output"]
        found["gain"] *= -1 if found["gain"][level.argmax()] > found["gain"][level.argmin()] else 1
        notes.append("Compression is taken as a loss of gain.")
    if "input" not in found:
        found["input"] = found["output"] - found["gain"]
    elif "output" not in found:
        found["output"] = found["input"] + found["gain"]

    order = [row for row in found["input"].argsort() if found["input"][row] > -np.inf]
    if not 4 <= len(block.cells) <= MAX_ROWS or len(order) < 3:
        raise _row_count_error(table, len(order))
    if len(order) < len(block.cells):
        notes.append("An input of zero tells nothing, and is left out.")
    curve = {
        "input_db": found["input"][order],
        "output_db": found["output"][order],
        "phase_degrees": np.unwrap(found["phase"][order], period=360),
    }
    _check(table, block.only(order), others, curve, notes)
    return {name: (np.round(values - values[0], 4) + 0.0).tolist() for name, values in curve.items()}, notes


def _columns(table: Table, block: Block, options: CurveOptions) -> dict[str, int]:
    """Two of the columns `input`, `output` and `gain`, and that of `phase` if there is one."""
    # A simulator heads a column as in plot_vs(gain, input), with lines on its source below.
    headings = [re.sub(r"^(?:plot_)?vs\((.*?),[^,]*?\)|References :.*", r"\1 ", text) for text in block.headings]
    numeric, order = block.numeric()[:100], ("input", "output", "phase")
    found = find_columns(table, replace(block, headings=headings), _ROLES, order, options, numeric)
    if (am_am := found.pop("am/am", None)) is not None and "input" in found:
        found.setdefault("gain" if _is_flat(block, found["input"], am_am) else "output", am_am)
    if len(levels := [role for role in found if role != "phase"]) < 2:
        missing = "output" if "input" in found else "input"
        raise unclear(table, block, f"no heading says that its column is the {missing}", missing)
    if "phase" in found and re.search(r"(?i)(deg\w*|°|rad\w*) ?(/|per) ?db", block.heading(found["phase"])):
        raise table.error(f"{block.name(found['phase'])} is the slope of the phase. Give the phase itself.")
    return {role: column for role, column in found.items() if role not in levels[2:]}


def _is_flat(block: Block, inputs: int, column: int) -> bool:
    """Whether this column fails to rise with the input, where an amplifier's output always does."""
    x, y = block.rough(inputs), block.rough(column)
    if len(x) != len(y) or not np.isfinite([x, y]).all():
        return False
    low, high = x.argsort()[[0, max(len(x) // 3, 1) % len(x)]]
    return bool(y[high] - y[low] < 0.05 * np.ptp(y))


def _row_count_error(table: Table, count: int) -> InputError:
    message = f"it takes {_FORM}, but has {count}."
    unread = (line for line, text in enumerate(table.lines, 1) if not count and len(re.findall(r"[\d.]+", text)) > 1)
    if line := next(iter(table.strays), None) or max(unread, default=None):
        message += f" This, for one, is not read as numbers: {table.quote(line)}."
    return table.error(message)


def _at_one_frequency(table: Table, block: Block, others: list[int], wanted: float | None, notes: list[str]) -> Block:
    """The rows of one sweep, if a column has the frequency."""
    column = next((i for i in others if re.search(_FREQUENCY, words_of(block.heading(i).lower()))), None)
    if column is None:
        if wanted is not None:
            raise table.error("it has no column of frequencies, so it takes no frequency_ghz.")
        return block
    # A spreadsheet may give the frequency only in the first row of each sweep.
    given = [row for row, cell in enumerate(block.column(column)) if cell]
    stated, ghz = block.only(given), np.zeros(len(given))
    for place, (value, own) in enumerate(zip(table.values(stated, column), stated.units(column), strict=True)):
        unit = hertz(own) or hertz_in(block.heading(column)) or (1 if value > 3e6 else 1e6 if value > 3000 else 1e9)
        ghz[place] = float(f"{value * unit / 1e9:.5g}")
    ghz = ghz[np.maximum(np.searchsorted(given, range(len(block.cells)), "right") - 1, 0)]
    choices = np.unique(ghz)
    if wanted is None and np.ptp(choices) <= 1e-4 * choices[-1]:
        return block
    if not (rows := np.flatnonzero(np.isclose(ghz, wanted or np.nan, rtol=5e-5, atol=0)).tolist()):
        problem = "it has sweeps at several frequencies" if wanted is None else f"it has no sweep at {wanted:g} GHz"
        raise table.question(f"{problem} ({listed([f'{x:g}' for x in choices])} GHz).", "frequency_ghz")
    notes.append(f"This is its sweep at {wanted:g} GHz.")
    return block.only(rows)


def _check(table: Table, block: Block, others: list[int], curve: dict[str, Array], notes: list[str]) -> None:
    """Refuses what is not the curve of one amplifier. The block's rows are in the curve's order."""
    inputs, outputs, phases = curve.values()
    swept = [block.name(i) for i in others if 1 < len(set(block.words(i))) <= len(inputs) / 4]
    remedy = f"Keep the rows of one value of {swept[0]}." if swept else "Keep the rows of one."
    if len(repeated := np.flatnonzero(np.diff(inputs) < 1e-3)):
        message = f"this input level stands twice, as if there were several sweeps. {remedy}"
        raise table.error(message, block.lines[repeated[0] + 1])
    if not np.isfinite(outputs).all():
        raise table.error("this row has an input, but no output.", block.lines[outputs.argmin()])
    # In the file, the input turns round where another sweep begins. In shuffled rows it does so all the time.
    rising = np.diff(inputs[np.argsort(block.lines)]) > 0
    restarts = 0 < np.count_nonzero(rising[1:] != rising[:-1]) < len(inputs) / 4
    share = 1 / 8 if restarts else 1 / 4
    jagged_db = max(_zigzag(outputs - inputs, share), _zigzag(phases, share) / _DEGREES_A_DB)
    if jagged_db > (_NOISY_DB if restarts else _JAGGED_DB):
        raise table.error(f"its gain or phase zigzags as the input rises, as if there were several sweeps. {remedy}")
    if jagged_db > _NOISY_DB:
        notes.append("Its gain or phase goes up and down from row to row. That counts as distortion, so smooth noise.")
    third = max(len(inputs) // 3, 1)
    rise = (outputs[third] - outputs[0]) / (inputs[third] - inputs[0])
    if not (0.6 < rise < 1.5 and max(map(np.ptp, curve.values())) < 360):
        raise table.error(
            "the output does not begin by rising dB for dB with the input. Check the units, or head a column `gain`."
        )


def _zigzag(values: Array, share: float) -> float:
    """The height of the peaks and dips that this share of the rows reach. That of a smooth curve is 0."""
    steps = np.diff(values)
    heights = np.where(steps[1:] * steps[:-1] < 0, np.minimum(abs(steps[1:]), abs(steps[:-1])), 0)
    return float(np.quantile(heights, 1 - share, method="lower")) if np.count_nonzero(heights) > 2 else 0.0


def _in_db(table: Table, block: Block, column: int, unit: str) -> Array:
    values = table.values(block, column)
    if unit == "db":
        return values
    if (values < 0).any():
        raise table.error(f"a level in {unit} cannot be negative.", block.lines[values.argmin()])
    milli = [own.startswith("m") for own in block.units(column)]
    with np.errstate(divide="ignore"):
        return (20 if unit == "volts" else 10) * np.log10(values * np.where(milli, 1e-3, 1))


def _unit(table: Table, block: Block, column: int, forms: dict[str, str], given: str | None, option: str) -> str:
    if unit := unit_in(table, block, column, block.stated(column), forms) or given:
        return unit
    raise no_unit(table, block, column, forms, option)
