"""What the papers' figures have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transceiver.plots import MeasuredWaveform, drawing

R = TypeVar("R")
C = TypeVar("C")

Lines = Mapping[str, MeasuredWaveform]  # by their labels

_GREYS = ("black", "0.4", "0.65")
_DASHES = ("--", ":", "-.")


def styled(learned: Lines, baselines: Lines) -> Iterator[tuple[MeasuredWaveform, dict[str, Any]]]:
    """Learned ones are in colour, and baselines are grey and broken. One that breaks a limit is marked with *."""
    for index, (label, entry) in enumerate(learned.items()):
        yield entry, {"label": marked(label, entry), "color": f"C{index}"}
    for index, (label, entry) in enumerate(baselines.items()):
        yield entry, {"label": label, "color": _GREYS[index // 3 % 3], "linestyle": _DASHES[index % 3]}


def marked(label: str, entry: MeasuredWaveform) -> str:
    """With * if it is not feasible."""
    return label if entry.row["feasible"] else f"{label} *"


def curves(axes: Axes, name: str, draw: drawing.Draw, learned: Lines, baselines: Lines) -> None:
    """Each one's measured curve of this name."""
    for entry, style in styled(learned, baselines):
        draw(axes, entry.curves[name], **style)


def single(draw: Callable[[Axes], object]) -> Figure:
    """A figure of one panel."""
    figure, [axes] = drawing.panels(1, 1, height=4.2, width=7)
    draw(axes)
    return with_legend(figure)


def peaks(learned: Lines, baselines: Lines) -> Figure:
    """The CCDF of the power."""
    draw = drawing.with_axes(drawing.ccdf, ylim=(1e-6, 1))
    return single(lambda axes: curves(axes, "papr_ccdf", draw, learned, baselines))


def matrix(
    rows: Mapping[str, R], columns: Mapping[str, C], draw: Callable[[Axes, R, C], object], height: float = 2.4
) -> Figure:
    """Small panels, each titled by its row and its column."""
    figure, grid = drawing.panels(len(rows), len(columns), height, width=min(2.7, 12 / len(columns)))
    cells = [(row, column) for row in rows for column in columns]
    for axes, (row, column) in zip(grid, cells, strict=True):
        axes.set_title(f"{row}\n{column}".strip(), fontsize="small")
        axes.tick_params(labelsize="small")
        draw(axes, rows[row], columns[column])
    return with_legend(figure)


def mark_title(axes: Axes, entry: MeasuredWaveform) -> None:
    """For a panel that shows one waveform."""
    axes.title.set_text(marked(axes.get_title(), entry))


def with_legend(figure: Figure) -> Figure:
    """Below its panels."""
    drawing.legend_below(figure)
    return figure


def limits(name: str, values_db: Sequence[float]) -> dict[str, float]:
    """By labels such as `PAPR ≤ 6 dB`."""
    return {f"{name} ≤ {value:g} dB": value for value in values_db}
