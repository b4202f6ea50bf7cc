"""Drawing waveforms and their curves. Each function adds to some axes, so that several can be laid over each other."""

import base64
import io
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from transceiver.core.results import Curve
from transceiver.measure.papr import PAPR_PROBABILITY

Draw = Callable[..., None]  # takes some axes, what is to be drawn, and a line's style

LIMIT: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1}

_SPECTRUM_BINS = 8192
_LEAST_RATE = 1e-15  # stands for zero, which a logarithmic axis lacks
_LEGEND_LETTERS_PER_INCH, _LEGEND_LINE_INCHES = 14, 0.2
_NARROW_INCHES, _SMALL_PANEL_INCHES = 4.4, 2.75

_intervals: WeakKeyDictionary[Line2D, tuple[list[float], list[float]]] = WeakKeyDictionary()  # of what is drawn
_panel_inches: WeakKeyDictionary[Figure, tuple[float, float]] = WeakKeyDictionary()  # width and height


def canvas(height: float = 4.2) -> tuple[Figure, Axes]:
    """One pair of axes with fixed margins, which is quick to draw."""
    figure = Figure(figsize=(6.4, height), dpi=100)
    axes = figure.add_axes((0.14, 0.55 / height, 0.83, 1 - 0.7 / height))
    axes.grid(alpha=0.3)
    return figure, axes


def canvases(stems: Iterable[str]) -> tuple[dict[str, Figure], dict[str, Axes]]:
    """The figure and the axes of a `canvas` for each file stem. That of a constellation is square."""
    made = {stem: canvas(6.4) if stem == "constellation" else canvas() for stem in stems}
    return {stem: figure for stem, (figure, _) in made.items()}, {stem: axes for stem, (_, axes) in made.items()}


def panels(rows: int, columns: int, height: float = 3.3, width: float | None = None) -> tuple[Figure, list[Axes]]:
    """A grid of axes, listed row by row."""
    figure = Figure(
        figsize=(columns * width if width else min(3.5 * columns + 3.5, 11), rows * height), layout="constrained"
    )
    _panel_inches[figure] = figure.get_figwidth() / columns, height
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.grid(alpha=0.3)
    return figure, grid


def constellation(axes: Axes, points: NDArray[Any], labelled: bool = True) -> None:
    """The points, each with its label in bits if there is room."""
    axes.plot(points.real, points.imag, "o", markersize=4 if labelled else 3)
    axes.set_aspect("equal", adjustable="datalim")
    if labelled:
        axes.set(xlabel="In phase", ylabel="Quadrature")
    bits = len(points).bit_length() - 1
    for label, point in enumerate(points if labelled and bits <= 8 else []):
        axes.text(point.real, point.imag + 0.025, f"{label:0{bits}b}", ha="center", fontsize=6 if bits <= 6 else 3.5)


def pulse(axes: Axes, taps: NDArray[Any], samples_per_symbol: int, **style: Any) -> None:
    """An impulse response, about its middle."""
    axes.plot((np.arange(len(taps)) - (len(taps) - 1) / 2) / samples_per_symbol, taps.real, linewidth=1, **style)
    axes.set(xlabel="Time (symbols)", ylabel="Tap")


def spectrum(axes: Axes, taps: NDArray[Any], samples_per_symbol: int, **style: Any) -> None:
    """The spectrum of a filter, or of windowed segments [segment, sample] of a signal, against its peak."""
    frequency, density = _density(taps, samples_per_symbol)
    axes.plot(frequency, 10 * np.log10(density / density.max()), linewidth=1, **style)
    axes.set(xlabel="Frequency (symbol rates)", ylabel="dB")


def leakage(axes: Axes, taps: NDArray[Any], samples_per_symbol: int, bandwidth: float, limit_db: float | None) -> None:
    """The leakage beyond each frequency, which must pass below the limit at the band's edge."""
    (frequency, density), half = _density(taps, samples_per_symbol), _SPECTRUM_BINS // 2
    inside = np.cumsum(density[half:] + density[half - 1 :: -1])[:-1]
    ratio = np.maximum(density.sum() - inside, 1e-20) / inside
    axes.plot(frequency[half + 1 :], 10 * np.log10(ratio), label="ACLR for a band edge here")
    axes.axvspan(-bandwidth / 2, bandwidth / 2, color="0.93", label="band")
    if limit_db is not None:
        axes.hlines(limit_db, bandwidth / 2, 2, label="ACLR limit", **LIMIT)
    axes.set(xlim=(-2, 2), ylim=(min(limit_db or 0, -55) - 35, 5))


def ccdf(axes: Axes, curve: Curve, **style: Any) -> None:
    """How often each power is exceeded."""
    [line] = axes.plot(curve.x_db, curve.y, **style)
    _logarithmic(axes)
    if curve.y:  # it ends where no sample is higher, which after clipping can be far up
        fall = LineCollection([[(curve.x_db[-1], curve.y[-1]), (curve.x_db[-1], 1e-12)]], color=line.get_color())
        fall.set(linestyle=line.get_linestyle(), linewidth=line.get_linewidth())
        axes.add_collection(fall, autolim=False)
    if curve.low and curve.high:
        axes.fill_between(curve.x_db, curve.low, curve.high, alpha=0.2, color=line.get_color(), linewidth=0)
    axes.set(xlabel="Power over its mean (dB)", ylabel="Share of samples above")


def papr_limit(axes: Axes, limit_db: float, probability: float = PAPR_PROBABILITY, **style: Any) -> None:
    """The corner that a CCDF must stay out of."""
    axes.plot([limit_db, limit_db, limit_db + 1], [1, probability, probability], **LIMIT, **style)


def against_target(axes: Axes, curve: Curve, name: str, target: float | None, **style: Any) -> None:
    """A BLER or a BER, with its 95 % interval, and its target if it has one."""
    error_rate(axes, curve, **style)
    if target:
        axes.axhline(target, **LIMIT)
    lowest = target or min(filter(None, curve.y), default=1)
    axes.set(xlabel="Eb/N0 (dB)", ylabel=name, ylim=(lowest / 20, 1.2))


def phase_noise(axes: Axes, offset_hz: NDArray[Any], dbc_per_hz: NDArray[Any], **style: Any) -> None:
    """An oscillator's spectrum."""
    axes.plot(offset_hz, dbc_per_hz, **style)
    axes.set(xscale="log", xlabel="Offset (Hz)", ylabel="Phase noise (dBc/Hz)")
    axes.xaxis.set_major_formatter("{x:.0e}")


def with_interval(axes: Axes, curve: Curve, *, above: float = -math.inf, **style: Any) -> None:
    """Any curve. An interval that reaches down to `above` is a bar, since a band would drag its neighbours' along."""
    [line] = axes.plot(curve.x_db, curve.y, marker="o", markersize=3.5, **style)
    if curve.low and curve.high:
        x, low, high = np.array([curve.x_db, curve.low, curve.high])
        axes.fill_between(x, low, high, where=low > above, alpha=0.2, color=line.get_color(), linewidth=0)
        if (bars := (low <= above) & (high > above)).any():
            axes.vlines(x[bars], above, high[bars], alpha=0.4, color=line.get_color(), linewidth=0.8)
        _intervals[line] = curve.low, curve.high


def error_rate(axes: Axes, curve: Curve, **style: Any) -> None:
    """The same on a logarithmic axis. Past the last error, a dotted line leads to the lowest upper bound."""
    with_interval(axes, curve, above=_LEAST_RATE, **style)
    last = max((index for index, rate in enumerate(curve.y) if rate), default=None)
    if last is not None and curve.high and (clean := range(last + 1, len(curve.y))):
        bound, colour = min(clean, key=curve.high.__getitem__), axes.lines[-1].get_color()
        ends = [(curve.x_db[last], curve.y[last]), (curve.x_db[bound], curve.high[bound])]
        axes.add_collection(LineCollection([ends], color=colour, linestyle=":", linewidth=1), autolim=False)
        axes.scatter(*ends[1], s=20, marker="v", color=colour)
    _logarithmic(axes)


def with_axes(draw: Draw, **properties: Any) -> Draw:
    """Draws a curve as `draw` does, and then gives the axes these labels and limits."""

    def drawn(axes: Axes, curve: Curve, **style: Any) -> None:
        draw(axes, curve, **style)
        axes.set(**properties)

    return drawn


spectral_efficiency = with_axes(with_interval, xlabel="Eb/N0 (dB)", ylabel="Spectral efficiency (bit/s/Hz)")
degradation = with_axes(with_interval, xlabel="Output back-off (dB)", ylabel="Back-off + required Eb/N0 (dB)")
rate = with_axes(with_interval, xlabel="SNR (dB)", ylabel="Rate (bit per channel use)")
goodput = with_axes(with_interval, xlabel="SNR (dB)", ylabel="Goodput (bit per resource element)")
ber = with_axes(error_rate, xlabel="SNR (dB)", ylabel="Coded BER", ylim=(1e-5, 0.5))


def with_bars(axes: Axes, x: Sequence[Any], y: Sequence[float], halves: Sequence[float], **style: Any) -> None:
    """Points, not joined unless the style says so, with intervals that reach so far to either side."""
    [line] = axes.plot(x, y, **{"linestyle": "", "markersize": 5, **style})
    _intervals[line] = np.subtract(y, halves).tolist(), np.add(y, halves).tolist()
    axes.vlines(x, *_intervals[line], color=line.get_color(), linewidth=0.8)


def numbered(axes: Axes, points: Sequence[tuple[float, float]], **style: Any) -> None:
    """Writes 1, 2, 3 beside the points. Those that are too close to be told apart share one label."""
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    labels: dict[tuple[float, float], list[str]] = {}
    for number, (x, y) in enumerate(points, 1):
        close = (at for at in labels if abs(at[0] - x) < 0.12 * (right - left) and abs(at[1] - y) < 0.06 * (high - low))
        labels.setdefault(next(close, (x, y)), []).append(str(number))
    for (x, y), numbers in labels.items():
        side = -1 if x > (left + right) / 2 else 1
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
        axes.annotate(", ".join(numbers), (x, y), (5 * side, 3), fontsize="small", **place, **style)


def legend(axes: Axes | Iterable[Axes], place: Any = "best") -> None:
    """For those of these axes that have labels. A dollar sign in one stays a dollar sign."""
    for one in [axes] if isinstance(axes, Axes) else axes:
        if one.get_legend_handles_labels()[0]:
            for text in one.legend(loc=place, fontsize="small").get_texts():
                text.set_parse_math(False)


def legend_below(figure: Figure) -> None:
    """One for all of a figure's axes, where it covers no curve."""
    handles = {label: one for axes in figure.axes for one, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if handles:
        letters = int(_LEGEND_LETTERS_PER_INCH * figure.get_figwidth())
        labels = [literal(textwrap.fill(label, letters - 8, break_on_hyphens=False)) for label in handles]
        columns = min(max(letters // (max(map(len, labels)) + 8), 1), 4)
        lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
        figure.set_figheight(figure.get_figheight() + _LEGEND_LINE_INCHES * lines)
        style: dict[str, Any] = {"loc": "outside lower center", "fontsize": "small", "frameon": False}
        figure.legend(handles.values(), labels, ncols=columns, **style)


def narrowed(figure: Figure) -> Figure:
    """Lays out a figure of `panels` anew for a phone, on which its text would otherwise shrink."""
    shown = [axes for axes in figure.axes if axes.axison]
    width, height = _panel_inches[figure]
    columns = 2 if width < _SMALL_PANEL_INCHES and len(shown) > 1 else 1
    rows = math.ceil(len(shown) / columns)
    grid = figure.add_gridspec(rows, columns)
    for axes in figure.axes:
        if axes in shown:
            axes.set_subplotspec(grid[shown.index(axes)])
        else:
            axes.remove()
    figure.set_size_inches(_NARROW_INCHES, rows * min(height, 3.4 if columns == 1 else 2.4))
    if figure.legends:
        figure.legends.clear()
        legend_below(figure)
    return figure


def literal(text: str) -> str:
    """A user's text, which Matplotlib is not to take for a formula, or for a label that it should hide."""
    return text.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", text.startswith("_"))


def picture(figure: Figure, kind: str) -> bytes:
    """As `png`, `svg` or `pdf`, the same each time."""
    file, undated = io.BytesIO(), {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "wavesweep", "pdf.fonttype": 42}):
        figure.savefig(file, format=kind, metadata=undated.get(kind))
    return file.getvalue()


def data_of(figure: Figure) -> list[dict[str, Any]]:
    """A row for each point of each curve, with its interval if it has one."""
    rows = []
    for panel, axes in enumerate(figure.axes, 1):
        place = {"panel": panel, "title": axes.get_title(), "x_axis": axes.get_xlabel(), "y_axis": axes.get_ylabel()}
        for line in (line for line in axes.lines if line.get_transform() is axes.transData):  # a limit's line is not
            name = "" if (label := str(line.get_label())).startswith("_child") else label
            columns = (
                np.asarray(line.get_xdata()).tolist(),
                np.asarray(line.get_ydata()).tolist(),
                *_intervals.get(line, ()),
            )
            points = zip(*columns, strict=True)
            rows += [
                {**place, "curve": name, **dict(zip(("x", "y", "low", "high"), one, strict=False))} for one in points
            ]
    return rows


def data_url(figure: Figure) -> str:
    """As SVG, for a page that needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(picture(figure, "svg")).decode()


def _density(taps: NDArray[Any], samples_per_symbol: int) -> Sequence[NDArray[Any]]:
    frequency = np.fft.fftshift(np.fft.fftfreq(_SPECTRUM_BINS, 1 / samples_per_symbol))
    density = (np.abs(np.fft.fft(np.atleast_2d(taps), _SPECTRUM_BINS)) ** 2).mean(0)
    return frequency, np.fft.fftshift(density) + 1e-20


def _logarithmic(axes: Axes) -> None:
    """With plain labels and no minor ticks, which would take longer to draw than all the rest."""
    axes.set_yscale("log", nonpositive="mask")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
