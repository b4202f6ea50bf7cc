"""The figures that more than one system puts into a report, and help in choosing what they show."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from transceiver.plots import MeasuredWaveform, ReportFigure, drawing
from transceiver.waveform.file import per_user

MOST_LINES = 6

_LONGEST_NAME, _PANEL_LETTERS, _ID_DIGITS = 110, 32, 6  # characters


class CurveKind(NamedTuple):
    """How a measured curve is shown."""

    title: str
    draw: drawing.Draw
    caption: str


PEAKS = CurveKind("Peaks", drawing.ccdf, "PAPR is read where a curve meets the red line.")  # at `papr_probability`


def grouped(entries: Sequence[MeasuredWaveform], *columns: str) -> dict[tuple[Any, ...], list[MeasuredWaveform]]:
    """By their values in these columns, in order."""
    groups: dict[tuple[Any, ...], list[MeasuredWaveform]] = {}
    for entry in entries:
        groups.setdefault(tuple(entry.row[column] for column in columns), []).append(entry)
    return groups


def firsts(entries: Sequence[MeasuredWaveform], *columns: str) -> list[MeasuredWaveform]:
    """The best of each such group in each problem, for as many as one figure can hold."""
    return [group[0] for group in grouped(entries, "problem", *columns).values()][:MOST_LINES]


def short_name(entry: MeasuredWaveform) -> str:
    """For a legend."""
    return shortened(entry.name, entry.row["trial_id"])


def shortened(name: str, trial_id: str) -> str:
    """Names from a search can be too long for a legend, so the id tells which is meant."""
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{textwrap.shorten(name, _LONGEST_NAME - _ID_DIGITS - 3, placeholder='')} ({trial_id[:_ID_DIGITS]})"


def folded(name: str) -> str:
    """For above or beside a small panel."""
    return textwrap.fill(name, _PANEL_LETTERS, break_on_hyphens=False)


def curves(
    title: str,
    caption: str,
    learned: Sequence[MeasuredWaveform],
    baselines: Sequence[MeasuredWaveform],
    draw: drawing.Draw,
) -> ReportFigure:
    """`draw(axes, entry, **style)` for each, with the baselines dashed."""
    figure, [axes] = drawing.panels(1, 1, height=4.6, width=10.5)
    for entries, line in ((learned, "-"), (baselines, "--")):
        for entry in entries[:MOST_LINES]:
            draw(axes, entry, label=short_name(entry), linestyle=line)
    drawing.legend_below(figure)
    return ReportFigure(title, caption, figure)


def measured(
    kinds: Mapping[str, CurveKind], learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]
) -> Iterator[ReportFigure]:
    """A figure for each curve of these names, of the entries that have it. No figure if none has."""

    def draw(name: str, axes: Axes, entry: MeasuredWaveform, **style: Any) -> None:
        kinds[name].draw(axes, entry.curves[name], **style)

    for name, kind in kinds.items():
        ours, theirs = ([entry for entry in entries if name in entry.curves] for entries in (learned, baselines))
        if ours or theirs:
            shown = curves(kind.title, kind.caption, ours, theirs, partial(draw, name))
            if kind is PEAKS:
                for (probability,) in grouped([*ours, *theirs], "papr_probability"):
                    shown.figure.axes[0].axhline(probability, **drawing.LIMIT)
            yield shown


def constellations(learned: Sequence[MeasuredWaveform]) -> ReportFigure:
    """One panel each."""
    columns = 3 if len(learned) in (3, 6, 9) else min(len(learned), 4)
    figure, grid = drawing.panels(math.ceil(len(learned) / columns), columns, height=2.9, width=2.7)
    for axes, entry in zip(grid, sorted(learned, key=lambda entry: entry.name), strict=False):
        for points in per_user(entry.waveform, "constellation"):
            drawing.constellation(axes, points, labelled=False)
        axes.set_title(folded(short_name(entry)), fontsize="small", parse_math=False)
    for axes in grid[len(learned) :]:
        axes.set_axis_off()
    return ReportFigure("Constellations", "Each has a mean power of 1.", figure)
