"""`sweep phase-noise`: a trace as it was understood, in words and as a plot."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from transceiver.core.units import shown_hz

_COLUMNS, _ROWS, _MOST_LISTED = 70, 16, 16


def describe(found: dict[str, Any]) -> str:
    """For a terminal."""
    offsets, levels = found["offset_hz"], found["dbc_per_hz"]
    span = f"{shown_hz(offsets[0])} to {shown_hz(offsets[-1])}"
    lines = [f"{len(offsets)} points from {span}, measured at {found['carrier_ghz']:g} GHz."]
    if len(offsets) <= _MOST_LISTED:
        lines += [
            f"  {shown_hz(offset):>10}  {level:7.1f} dBc/Hz" for offset, level in zip(offsets, levels, strict=True)
        ]
    lines += [textwrap.fill(note, 80) for note in found["notes"]]
    rise_db = 20 * math.log10(found["link_carrier_ghz"] / found["carrier_ghz"])
    lines += ["", *_plot(found), "", f"From {span}, both sidebands:"]
    lines += [f"  RMS phase   {found['rms_phase_degrees']:.3g}°", f"  RMS jitter  {found['rms_jitter_fs']:.4g} fs"]
    link = f"{found['link_carrier_ghz']:g} GHz ({rise_db:+.1f} dB) and {found['link_symbol_rate_ghz']:g} GBd"
    lines += [f"At {link}, from this oscillator alone:"]
    return "\n".join([*lines, f"  variance left after PTRS  {found['residual_variance']:.3g} rad²"])


def picture(found: dict[str, Any], kind: str) -> bytes:
    """The contents of a PNG, SVG or PDF file."""
    from transceiver.plots import drawing

    (figure, axes), (decades, level) = drawing.canvas(), _used(found, 1000)
    drawing.phase_noise(
        axes, found["offset_hz"], found["dbc_per_hz"], label="read", marker=".", linestyle="", color="0.5"
    )
    drawing.phase_noise(axes, 10**decades, level, label="used")
    drawing.legend(axes)
    return drawing.picture(figure, kind)


def _used(found: dict[str, Any], points: int) -> tuple[Any, Any]:
    """From a decade below the trace to the edge of the link's band, in whole decades."""
    highest = max(found["offset_hz"][-1], found["link_symbol_rate_ghz"] * 1e9 / 2)
    decades = np.linspace(math.floor(math.log10(found["offset_hz"][0])) - 1, math.ceil(math.log10(highest)), points)
    return decades, np.interp(decades, np.log10(found["used"]["offset_hz"]), found["used"]["dbc_per_hz"])


def _plot(found: dict[str, Any]) -> Iterator[str]:
    decades, level = _used(found, _COLUMNS)
    top = 10 * math.ceil(max(level.max(), *found["dbc_per_hz"]) / 10)
    step = 5 * max(math.ceil((top - min(level.min(), *found["dbc_per_hz"])) / (5 * (_ROWS - 1))), 1)
    grid = np.full((_ROWS, _COLUMNS), " ")
    for mark, x, y in ((".", decades, level), ("*", np.log10(found["offset_hz"]), np.array(found["dbc_per_hz"]))):
        grid[np.rint((top - y) / step).astype(int), np.rint(np.interp(x, decades, range(_COLUMNS))).astype(int)] = mark
    yield "dBc/Hz   * read   . used"
    for row in range(np.flatnonzero((grid != " ").any(1))[-1] + 1):
        yield f"{top - row * step:6d} |{''.join(grid[row]).rstrip()}"
    yield "       +" + "-" * _COLUMNS
    labels = ""
    for decade in range(round(decades[0]), round(decades[-1]) + 1):
        if len(labels) <= (column := 6 + round(np.interp(decade, decades, range(_COLUMNS)))):
            labels = labels.ljust(column) + shown_hz(10.0**decade).replace(" ", "") + " "
    yield labels.rstrip()
