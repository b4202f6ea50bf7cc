"""The ofdm system's figures: of one waveform, and comparisons for a report."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import welch
from torch import Tensor

from transceiver.core.randomness import stream
from transceiver.core.results import Evaluation
from transceiver.plots import MeasuredWaveform, ReportFigure, comparisons, drawing
from transceiver.plots.comparisons import CurveKind
from transceiver.systems.ofdm.schemes import Link, link_of
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.waveform.file import Waveform

_SHOWN_SYMBOLS = 600
_SEGMENT_SYMBOLS = 4  # of the spectrum's estimate

_whole = drawing.with_axes(drawing.goodput, ylabel="Codeword goodput (bit/s/Hz)")
_bler = drawing.with_axes(drawing.ber, ylabel="BLER", ylim=(1e-4, 1.2))
_CURVES = {
    "codeword_goodput": CurveKind("Codeword goodput", _whole, "Information bits of the codewords that arrive whole."),
    "bler": CurveKind("Codeword errors", _bler, "A triangle is an upper bound."),
    "goodput": CurveKind("Goodput", drawing.goodput, "Information bits that arrive right, even in a broken codeword."),
    "ber": CurveKind("Bit errors", drawing.ber, "After decoding. A triangle is an upper bound."),
    "rate": CurveKind("Rate", drawing.rate, "By bit-metric decoding. Bands are 95 % intervals."),
    "papr_ccdf": comparisons.PEAKS,
}


def of_waveform(waveform: Waveform, settings: OfdmSettings, evaluation: Evaluation) -> dict[str, Figure]:
    """By file stem."""
    figures, axes = drawing.canvases(["spectrum", *evaluation.curves])
    for stem, curve in evaluation.curves.items():
        _CURVES[stem].draw(axes[stem], curve)
    if settings.papr_limit_db is not None:
        drawing.papr_limit(axes["papr_ccdf"], settings.papr_limit_db, settings.papr_probability)
    link = link_of(waveform, settings)
    sent_spectrum(axes["spectrum"], link)
    return figures | {"transmitter": _subcarriers({"": link})}


def compare(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> Iterator[ReportFigure]:
    """Each list has the best first."""
    yield from comparisons.measured(_CURVES, learned, baselines)
    yield comparisons.curves(
        "Spectra",
        "For each ACLR limit. Grey lines are the band's edges.",
        comparisons.firsts(learned, "aclr_limit_db"),
        comparisons.firsts(baselines),
        lambda axes, entry, **style: sent_spectrum(axes, link_of(entry.waveform, entry.settings()), **style),
    )
    if learned:
        shown = sorted(learned[: comparisons.MOST_LINES], key=lambda entry: entry.name)
        links = {comparisons.short_name(entry): link_of(entry.waveform, entry.settings()) for entry in shown}
        caption = "The values sent on four subcarriers, from the band's edge to its middle, and the power of each one."
        yield ReportFigure("What the transmitter learned", caption, _subcarriers(links))


def _sent(link: Link) -> Tensor:
    """Some OFDM symbols [symbol, N]."""
    grids = math.ceil(_SHOWN_SYMBOLS / link.settings.frame.ofdm_symbols)
    return link.random_grids(grids, stream(0, "start", "cpu")).flatten(0, 1)


def sent_spectrum(axes: Axes, link: Link, **style: Any) -> None:
    """Welch's estimate, with the band's edges."""
    signal = link.timing.signal(_sent(link)).flatten().numpy()
    segment = _SEGMENT_SYMBOLS * link.timing.body
    found = welch(signal, link.timing.oversampling, nperseg=segment, detrend=False, return_onesided=False)
    frequency, density = np.fft.fftshift(found, 1)
    shown = abs(frequency) <= 1
    axes.plot(frequency[shown], 10 * np.log10(density[shown]), linewidth=1, **style)
    axes.vlines([-0.5, 0.5], -80, 5, color="0.5", linewidth=0.6)
    axes.set(xlabel="Frequency (bandwidths)", ylabel="dB", ylim=(-80, 5))


def _subcarriers(links: dict[str, Link]) -> Figure:
    figure, grid = drawing.panels(len(links), 5, height=2.2, width=2.2)
    for row, (name, link) in enumerate(links.items()):
        symbols = _sent(link).numpy()
        *scatters, powers = grid[5 * row : 5 * row + 5]
        middle = symbols.shape[1] // 2
        for axes, index in zip(scatters, (0, 2, middle // 2, middle), strict=True):
            axes.plot(symbols[:, index].real, symbols[:, index].imag, ".", markersize=1.5, rasterized=True)
            axes.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal", title=f"subcarrier {index - middle}" * (row == 0))
        scatters[0].set_ylabel(comparisons.folded(name), fontsize="small", parse_math=False)
        powers.plot(np.arange(-middle, middle + 1), (np.abs(symbols) ** 2).mean(0))
        powers.set(ylim=(0, 1.5), title="power" * (row == 0))
    return figure
