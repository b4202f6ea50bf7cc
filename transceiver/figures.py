"""Pictures of a waveform and its curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from transceiver.measure.bler import TARGET_BLER
from transceiver.measure.papr import PAPR_PROBABILITY
from transceiver.system import Curve

_LIMIT: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1}


def constellation(points: NDArray[Any]) -> Figure:
    """The points, each with its label in bits if there is room."""
    figure, axes = _canvas("In phase", "Quadrature", height=6.4)
    axes.plot(points.real, points.imag, "o", markersize=4)
    axes.set_aspect("equal", adjustable="datalim")
    bits = len(points).bit_length() - 1
    for label, point in enumerate(points if bits <= 8 else []):
        axes.text(point.real, point.imag + 0.025, f"{label:0{bits}b}", ha="center", fontsize=6 if bits <= 6 else 3.5)
    return figure


def filters(tx_taps: NDArray[Any], rx_taps: NDArray[Any], samples_per_symbol: int) -> Figure:
    """The two impulse responses."""
    figure, axes = _canvas("Time (symbols)", "Tap")
    for name, taps in (("transmit", tx_taps), ("receive", rx_taps)):
        axes.plot(
            (np.arange(len(taps)) - (len(taps) - 1) / 2) / samples_per_symbol, taps.real, ".-", label=name, linewidth=1
        )
    axes.legend(loc="upper right")
    return figure


def spectrum(taps: NDArray[Any], samples_per_symbol: int, bandwidth: float, aclr_limit_db: float | None) -> Figure:
    """The transmitted spectrum, and the leakage beyond each frequency, which must pass below the limit."""
    figure, axes = _canvas("Frequency (symbol rates)", "dB")
    frequency = np.fft.fftshift(np.fft.fftfreq(8192, 1 / samples_per_symbol))
    density = np.fft.fftshift(np.abs(np.fft.fft(taps, 8192)) ** 2) + 1e-20
    axes.plot(frequency, 10 * np.log10(density / density.max()), label="spectrum", linewidth=1)
    inside = np.cumsum(density[4096:] + density[4095::-1])[:-1]
    leakage = np.maximum(density.sum() - inside, 1e-20) / inside
    axes.plot(frequency[4097:], 10 * np.log10(leakage), label="ACLR for a band edge here")
    axes.axvspan(-bandwidth / 2, bandwidth / 2, color="0.93", label="band")
    if aclr_limit_db is not None:
        axes.hlines(aclr_limit_db, bandwidth / 2, 2, label="ACLR limit", **_LIMIT)
    axes.set(xlim=(-2, 2), ylim=(min(aclr_limit_db or 0, -55) - 35, 5))
    axes.legend(loc="upper left", fontsize="small")
    return figure


def ccdf(curve: Curve, papr_limit_db: float | None) -> Figure:
    """How often each power is exceeded."""
    figure, axes = _canvas("Power over its mean (dB)", "Share of samples above")
    axes.plot(curve.x_db, curve.y)
    _logarithmic(axes)
    if papr_limit_db is not None:
        axes.plot(
            [papr_limit_db, papr_limit_db, papr_limit_db + 1],
            [1, PAPR_PROBABILITY, PAPR_PROBABILITY],
            label="PAPR limit",
            **_LIMIT,
        )
        axes.legend(loc="lower left")
    return figure


def bler(curve: Curve) -> Figure:
    """Block error rate, with its 95 % interval."""
    figure, axes = _canvas("Eb/N0 (dB)", "BLER")
    _with_interval(axes, curve)
    axes.axhline(TARGET_BLER, **_LIMIT)
    _logarithmic(axes)
    axes.set_ylim(TARGET_BLER / 20, 1.2)
    return figure


def spectral_efficiency(curve: Curve) -> Figure:
    """Spectral efficiency, with its 95 % interval."""
    figure, axes = _canvas("Eb/N0 (dB)", "Spectral efficiency (bit/s/Hz)")
    _with_interval(axes, curve)
    return figure


def _canvas(x_label: str, y_label: str, height: float = 4.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.4, height), dpi=100)
    axes = figure.add_axes((0.14, 0.55 / height, 0.83, 1 - 0.7 / height), xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return figure, axes


def _logarithmic(axes: Axes) -> None:
    """With plain labels and no minor ticks, which would take longer to draw than all the rest."""
    axes.set_yscale("log", nonpositive="mask")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def _with_interval(axes: Axes, curve: Curve) -> None:
    axes.plot(curve.x_db, curve.y, "o-", markersize=4)
    if curve.low and curve.high:
        axes.fill_between(curve.x_db, curve.low, curve.high, alpha=0.2)
