"""The ofdm system's figures: of one waveform, and comparisons for a report."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.signal import welch

from transceiver.core.randomness import stream
from transceiver.core.results import Curve, Evaluation
from transceiver.plots import MeasuredWaveform, ReportFigure, comparisons, drawing
from transceiver.systems.ofdm.schemes import link_of
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.waveform.file import Waveform

_SHOWN_SYMBOLS = 600
_SEGMENT_SYMBOLS = 4  # of the spectrum's estimate


def _codeword_goodput(axes: Axes, curve: Curve, **style: Any) -> None:
    drawing.goodput(axes, curve, **style)
    axes.set(ylabel="Codeword goodput (bit/s/Hz)")


def _bler(axes: Axes, curve: Curve, **style: Any) -> None:
    drawing.ber(axes, curve, **style)
    axes.set(ylabel="BLER", ylim=(1e-4, 1.2))


_CURVES: dict[str, Callable[..., None]] = {
    "codeword_goodput": _codeword_goodput,
    "bler": _bler,
    "goodput": drawing.goodput,
    "ber": drawing.ber,
    "rate": drawing.rate,
}
_CAPTIONS = {
    "codeword_goodput": ("Codeword goodput", "Information bits of the codewords that arrive whole."),
    "bler": ("Codeword errors", "Where no error was seen, there is no point."),
    "goodput": ("Goodput", "Information bits that arrive right, even in a broken codeword."),
    "ber": ("Bit errors", "After decoding. Where no error was seen, there is no point."),
    "rate": ("Rate", "By bit-metric decoding. Bands are 95 % intervals."),
}


def of_waveform(waveform: Waveform, settings: OfdmSettings, evaluation: Evaluation) -> dict[str, Figure]:
    """By file stem."""
    made, sent = {stem: drawing.canvas() for stem in ("spectrum", *evaluation.curves)}, _sent(waveform, settings)
    for stem, curve in evaluation.curves.items():
        (_CURVES | {"papr_ccdf": drawing.ccdf})[stem](made[stem][1], curve)
    if settings.papr_limit_db is not None:
        drawing.papr_limit(made["papr_ccdf"][1], settings.papr_limit_db, settings.papr_probability)
    _spectrum(made["spectrum"][1], waveform, settings)
    return {stem: figure for stem, (figure, _) in made.items()} | {"transmitter": _subcarriers({"": sent})}


def compare(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> Iterator[ReportFigure]:
    """Each list has the best first."""
    for name, draw in _CURVES.items():
        yield from comparisons.measured(*_CAPTIONS[name], learned, baselines, draw, name)
    yield comparisons.peaks(learned, baselines)
    yield comparisons.curves(
        "Spectra",
        "For each ACLR limit. Grey lines are the band's edges.",
        comparisons.firsts(learned, "aclr_limit_db"),
        baselines[:1],
        lambda axes, entry, **style: _spectrum(axes, entry.waveform, entry.settings(), **style),
    )
    if learned:
        shown = sorted(learned[: comparisons.MOST_LINES], key=lambda entry: entry.name)
        sent = {comparisons.short_name(entry): _sent(entry.waveform, entry.settings()) for entry in shown}
        caption = "The values sent on four subcarriers, from the band's edge to its middle, and the power of each one."
        yield ReportFigure("What the transmitter learned", caption, _subcarriers(sent))


def _sent(waveform: Waveform, settings: OfdmSettings) -> NDArray[Any]:
    """Some OFDM symbols [symbol, N]."""
    count = math.ceil(_SHOWN_SYMBOLS / settings.frame.ofdm_symbols)
    grids = link_of(waveform, settings).random_grids(count, stream(0, "start", "cpu"))
    return grids.flatten(0, 1).numpy()


def _spectrum(axes: Axes, waveform: Waveform, settings: OfdmSettings, **style: Any) -> None:
    link, grids = link_of(waveform, settings), math.ceil(_SHOWN_SYMBOLS / settings.frame.ofdm_symbols)
    signal = link.timing.signal(link.random_grids(grids, stream(0, "start", "cpu"))).flatten().numpy()
    segment = _SEGMENT_SYMBOLS * link.timing.body
    found = welch(signal, settings.oversampling, nperseg=segment, detrend=False, return_onesided=False)
    frequency, density = np.fft.fftshift(found, 1)
    shown = abs(frequency) <= 1
    axes.plot(frequency[shown], 10 * np.log10(density[shown]), linewidth=1, **style)
    axes.vlines([-0.5, 0.5], -80, 5, color="0.5", linewidth=0.6)
    axes.set(xlabel="Frequency (bandwidths)", ylabel="dB", ylim=(-80, 5))


def _subcarriers(sent: dict[str, NDArray[Any]]) -> Figure:
    figure, grid = drawing.panels(len(sent), 5, height=2.2, width=2.2)
    for row, (name, symbols) in enumerate(sent.items()):
        *scatters, powers = grid[5 * row : 5 * row + 5]
        middle = symbols.shape[1] // 2
        for axes, index in zip(scatters, (0, 2, middle // 2, middle), strict=True):
            axes.plot(symbols[:, index].real, symbols[:, index].imag, ".", markersize=1.5, rasterized=True)
            axes.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal", title=f"subcarrier {index - middle}" * (row == 0))
        scatters[0].set_ylabel(comparisons.folded(name), fontsize="small", parse_math=False)
        powers.plot(np.arange(-middle, middle + 1), (np.abs(symbols) ** 2).mean(0))
        powers.set(ylim=(0, 1.5), title="power" * (row == 0))
    return figure
