"""The figures that tell the families of waveform apart."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from transceiver.link.families.family import Family
from transceiver.link.metrics import METRICS
from transceiver.link.objective import objective_of
from transceiver.link.settings import SingleCarrierSettings
from transceiver.plots import MeasuredWaveform, ReportFigure, drawing
from transceiver.plots.comparisons import grouped
from transceiver.settings.wording import differences
from transceiver.signal.rrc import rrc_taps

_STANDARD: dict[str, Any] = {"color": "black", "linestyle": "--"}
_MOST_PROBLEMS = 4


def families(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> Iterator[ReportFigure]:
    """The best of each, in the problems where several compete. Each list has the best first."""
    problems = grouped([*learned, *baselines], "problem").values()
    contests = [entries for entries in problems if len(grouped(entries, "family")) > 1][:_MOST_PROBLEMS]
    if not contests:
        return
    figure, grid = drawing.panels(len(contests), 1, height=2.8, width=7)
    titles = differences(entries[0].row["problem"] for entries in contests)
    for axes, entries in zip(grid, contests, strict=True):
        draw_families(axes, [entry.row for entry in entries])
        axes.set_title(drawing.literal(titles[entries[0].row["problem"]]) * (len(contests) > 1))
    drawing.legend_below(figure)
    caption = "The best of each family that meets the limits, with its 95 % interval. Further left is better."
    yield ReportFigure("Families", caption, figure)


def draw_families(axes: Axes, rows: Sequence[Any]) -> None:
    """From the rows of one problem."""
    kinds, metric = SingleCarrierSettings.choices(Family), METRICS[column := objective_of(rows[0])]
    names = [name for name in kinds if any(row["family"] == name for row in rows)]
    assert metric.interval
    for role, label, shift, style in (("baseline", "standard", -0.14, "ks"), ("learned", "learned", 0.14, "C0o")):
        for place, name in enumerate(names):
            own = [row for row in rows if (row["role"], row["family"]) == (role, name) and row["feasible"]]
            if best := min((row for row in own if row[column] is not None), key=lambda row: row[column], default=None):
                value, ends = best[column], (best[end] for end in metric.interval)
                errors = [[abs(value - end) if end is not None else 0] for end in ends]
                axes.errorbar(value, place + shift, xerr=errors, fmt=style, capsize=3, label=label)
    axes.set_yticks(range(len(names)), [kinds[name].title for name in names])
    axes.set(xlabel=metric.heading, ylim=(len(names) - 0.5, -0.5))


def filters(learned: Sequence[MeasuredWaveform]) -> Iterator[ReportFigure]:
    """The taps and the spectral shaping that give the lowest PAPR, of those that have them."""
    if entry := _least_peaky([one for one in learned if one.waveform.tx_taps]):
        figure, grid = drawing.panels(1, 3)
        arrays, m = entry.waveform.arrays(), entry.row["samples_per_symbol"]
        tx, rx = arrays["tx_taps"], arrays["rx_taps"]
        rrc = rrc_taps(entry.row["excess_bandwidth"], entry.row["filter_span"], m)
        for pair, style in [((tx, rx), {"label": "learned"}), ((rrc, rrc), {"label": "RRC", **_STANDARD})]:
            for axes, taps in zip(grid, (*pair, np.convolve(*pair)), strict=True):
                drawing.pulse(axes, taps, m, **style)
        for axes, title in zip(grid, ("Transmit", "Receive", "Together"), strict=True):
            axes.set(title=title, xlim=(-6, 6))
        drawing.legend_below(figure)
        yield ReportFigure("Filters", f"The middle of those with the lowest PAPR: {entry.name}.", figure)
    if entry := _least_peaky([one for one in learned if one.waveform.tx_shaping]):
        figure, [axes] = drawing.panels(1, 1, height=3.6, width=7)
        draw_filters(axes, entry.waveform.arrays(), entry.settings())
        drawing.legend_below(figure)
        yield ReportFigure("Spectral shaping", f"That with the lowest PAPR: {entry.name}.", figure)


def draw_filters(axes: Axes, arrays: dict[str, NDArray[Any]], settings: SingleCarrierSettings) -> None:
    """A waveform's taps or its shaping."""
    for end, label in (("tx", "transmit"), ("rx", "receive")):
        if (factors := arrays.get(f"{end}_shaping")) is None:
            drawing.pulse(axes, arrays[f"{end}_taps"], settings.samples_per_symbol, marker=".", label=label)
        else:
            axes.plot((np.arange(len(factors)) - len(factors) // 2) / settings.frame.symbols, factors, label=label)
            axes.set(xlabel="Frequency (symbol rates)", ylabel="Factor")


def _least_peaky(entries: Sequence[MeasuredWaveform]) -> MeasuredWaveform | None:
    return min(entries, key=lambda entry: entry.row["papr_db"], default=None)
