"""The figures of the fourier and multiple-access systems."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transceiver.core.results import Evaluation
from transceiver.core.units import from_db
from transceiver.plots import MeasuredWaveform, ReportFigure, comparisons, drawing
from transceiver.plots.comparisons import CurveKind
from transceiver.systems.fourier.coded import CODE_RATE
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.waveform.file import Waveform, per_user

_CODED = (
    f"Behind a 5G LDPC code of rate {CODE_RATE}, with one codeword in a block. Bands are 95 % intervals, and so "
    "are bars, which reach down to 0. A triangle is the upper bound where no error was seen."
)
_ber = drawing.with_axes(drawing.ber, xlabel="Eb/N0 (dB)")
_CURVES = {
    "rate": CurveKind(
        "Rate", drawing.rate, "By bit-metric decoding, with pilots as overhead. Bands are 95 % intervals."
    ),
    "papr_ccdf": comparisons.PEAKS,
    "dispersion_ccdf": CurveKind(
        "Power dispersion",
        drawing.with_axes(drawing.ccdf, xlabel="Normalised power dispersion (dB)"),
        "How far the power strays from its mean, as a share of that mean. 0 dB is a share of 1.",
    ),
    "ber": CurveKind("Bit errors", _ber, _CODED),
    "ber_2": CurveKind("The second user's bit errors", _ber, _CODED),
}


def of_waveform(waveform: Waveform, settings: ShapingSettings, evaluation: Evaluation) -> dict[str, Figure]:
    """By file stem."""
    filters, m = per_user(waveform, "tx_taps"), settings.samples_per_symbol
    stems = [*evaluation.curves, "filters", "spectrum"] if filters else list(evaluation.curves)
    figures, axes = drawing.canvases([*stems, "constellation"])
    for points in per_user(waveform, "constellation"):
        drawing.constellation(axes["constellation"], points)
    for user, taps in enumerate(filters, 1):
        name = f"user {user}, " if len(filters) > 1 else ""
        drawing.pulse(axes["filters"], taps.real, m, label=f"{name}real")
        drawing.pulse(axes["filters"], taps.imag, m, label=f"{name}imaginary")
        drawing.spectrum(axes["spectrum"], taps, m, label=f"{name}spectrum{' before clipping' * settings.clips}")
    if filters:
        drawing.leakage(axes["spectrum"], filters[0], m, 1, settings.aclr_limit_db)
    for stem, curve in evaluation.curves.items():
        _CURVES[stem].draw(axes[stem], curve)
    if settings.papr_limit_db is not None:
        drawing.papr_limit(axes["papr_ccdf"], settings.papr_limit_db, settings.papr_probability, label="PAPR limit")
    drawing.legend(axes.values())
    return figures


def compare(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> Iterator[ReportFigure]:
    """Each list has the best first."""
    if "rate_1" in [*learned, *baselines][0].row:
        caption = "The capacities take Gaussian symbols and an ideal receiver."
        yield ReportFigure("Rate region", caption, rate_region(learned, baselines))
    yield from comparisons.measured(_CURVES, learned, baselines)
    if learned:
        yield comparisons.constellations(learned)
    filtered = [entry for entry in baselines if entry.waveform.tx_taps]
    lowest = sorted(filtered, key=lambda entry: entry.row["aclr_db"])[:2]
    if learned or lowest:
        caption = "The transmit filters, before any clipping, for each ACLR limit. Grey lines are the band's edges."
        yield comparisons.curves("Spectra", caption, comparisons.firsts(learned, "aclr_limit_db"), lowest, _spectra)


def _spectra(axes: Axes, entry: MeasuredWaveform, label: str, **style: Any) -> None:
    for user, taps in enumerate(per_user(entry.waveform, "tx_taps")):
        drawing.spectrum(axes, taps, entry.row["samples_per_symbol"], label="second user" if user else label, **style)
    axes.vlines([-0.5, 0.5], -90, 5, color="0.5", linewidth=0.6)
    axes.set(xlim=(-1, 1), ylim=(-90, 5))


def rate_region(learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]) -> Figure:
    """Two users' rates, within what the channel allows."""
    figure, [axes] = drawing.panels(1, 1, height=5.5, width=6.5)
    snr = from_db([*learned, *baselines][0].row["snr_db"])
    alone, both, share = np.log2(1 + snr), np.log2(1 + 2 * snr), np.linspace(1e-6, 1 - 1e-6, 200)
    orthogonal = share * np.log2(1 + snr / share)
    axes.plot([0, both - alone, alone, alone], [alone, alone, both - alone, 0], color="0.5", label="capacity")
    axes.plot(orthogonal, orthogonal[::-1], ":", color="0.5", label="capacity of orthogonal sharing")
    for entries, marker, label in ((learned, "o", "learned"), (baselines, "kx", "baselines")):
        axes.plot(*([entry.row[column] for entry in entries] for column in ("rate_1", "rate_2")), marker, label=label)
    axes.set(xlabel="First user's rate (bit)", ylabel="Second user's rate (bit)", aspect="equal")
    drawing.legend_below(figure)
    return figure
