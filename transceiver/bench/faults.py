"""Why a recording cannot be analysed."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch

from transceiver.bench.layout import MOST_PADDING, Layout
from transceiver.bench.synchroniser import MOST_CLOCK_OFFSET
from transceiver.core.errors import AmbiguousFileError, InputError
from transceiver.core.units import shown_hz
from transceiver.readers.recording import Recording

_MOST_SAMPLES_PER_SYMBOL = 500
_SATURATED, _CLIPPED = 0.01, 5e-4  # shares of the samples that stand at the highest or lowest value
_SAMPLES_AT_ONCE = 2**20
_STANDS_OUT = 1.3  # a signal's density over the noise's


def check_fit(recording: Recording, layout: Layout, if_hz: float) -> None:
    """Raises `InputError` if its rate, its IF or its length cannot hold a frame."""
    name, rate_hz, symbol_rate_hz = recording.name, recording.sample_rate_hz, layout.settings.symbol_rate_ghz * 1e9
    band_hz = (1 + layout.settings.excess_bandwidth) * symbol_rate_hz
    if rate_hz < band_hz * (1 - 1e-9):
        raise InputError(f"{name}: its sample rate is {shown_hz(rate_hz)}, but the signal is {shown_hz(band_hz)} wide.")
    if rate_hz > _MOST_SAMPLES_PER_SYMBOL * symbol_rate_hz:
        raise InputError(
            f"{name}: it has {rate_hz / symbol_rate_hz:,.0f} samples a symbol, "
            f"but the limit is {_MOST_SAMPLES_PER_SYMBOL}."
        )
    if not recording.is_complex:
        if not if_hz:
            raise AmbiguousFileError(f"{name}: its samples are real, so the signal must be at an IF.", "if_hz")
        if abs(math.remainder(2 * if_hz, rate_hz)) < band_hz * (1 - 1e-9):
            raise InputError(
                f"{name}: real samples at {shown_hz(rate_hz)} fold a signal that is {shown_hz(band_hz)} wide onto "
                f"itself, at an IF of {shown_hz(if_hz)}. Its band must not reach 0 Hz or half the sample rate."
            )
    if recording.length < (layout.span + len(layout.preamble)) * rate_hz / symbol_rate_hz:
        raise InputError(f"{name}: it is too short, or cut. {_length_needed(recording, layout)}")


class Saturation:
    """Counts the samples at which a converter has reached its end."""

    def __init__(self, name: str) -> None:
        self._name, self._samples, self._clipped = name, 0, 0

    def add(self, samples: NDArray[Any]) -> None:
        """Raises `InputError` as soon as there are too many."""
        clipped = np.zeros(len(samples), bool)
        parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
        for values in (*parts, *(-part for part in parts), np.abs(samples)):
            if (top := values.max()) > (middle := values.mean()):
                clipped |= values >= top - 1e-5 * (top - middle)
        self._samples, self._clipped = self._samples + len(samples), self._clipped + int(clipped.sum())
        if self._clipped > _SATURATED * self._samples:
            raise InputError(f"{self._name}: it is saturated. {self._share()} Lower the level and record again.")

    def notes(self) -> list[str]:
        """If there are a few."""
        return [f"{self._share()} That counts as noise."] * bool(self._clipped > _CLIPPED * self._samples)

    def _share(self) -> str:
        return f"{100 * self._clipped / self._samples:.3g} % of its samples are clipped."


def no_frame(recording: Recording, layout: Layout, if_hz: float, preambles: int) -> InputError:
    """The likely cause, when no frame was found."""
    name, symbol_rate_hz = recording.name, layout.settings.symbol_rate_ghz * 1e9
    if preambles > 2:
        return InputError(
            f"{name}: it has this waveform's preambles, but not a frame apart. Either samples are missing, or the "
            f"sample rate is off by more than {MOST_CLOCK_OFFSET * 1e6:.0f} ppm."
        )
    if preambles:
        cause = "The signal is too short, or samples are missing from it."
        return InputError(f"{name}: it has a preamble, but no whole frame. {cause} {_length_needed(recording, layout)}")
    hz, density = spectrum_of(
        recording, 0, recording.length, bins=max(64, int(16 * recording.sample_rate_hz / symbol_rate_hz))
    )
    if not density.any():
        return InputError(f"{name}: it holds no signal, as all its samples are the same.")
    floor, top = np.quantile(density, 0.1), np.sort(density)[-3]
    if top < _STANDS_OUT * floor:
        return InputError(f"{name}: it holds only noise. Its spectrum is flat, and no preamble was found.")
    band = hz[density > (top + floor) / 2]
    width_hz, centre_hz = len(band) * (hz[1] - hz[0]), float(band.mean())
    expected_hz = math.remainder(if_hz, recording.sample_rate_hz)
    is_off = abs(centre_hz - (expected_hz if recording.is_complex else abs(expected_hz))) > 0.1 * symbol_rate_hz
    if is_off or not 0.8 < width_hz / symbol_rate_hz < 1.2:
        return InputError(
            f"{name}: no preamble was found. What it holds is about {shown_hz(width_hz)} wide, "
            f"at {centre_hz / 1e9:.2f} GHz, but this waveform is {shown_hz(symbol_rate_hz)} wide, "
            f"at {if_hz / 1e9:.2f} GHz. It is noise or another waveform, "
            "or the sample rate or the IF is wrong."
        )
    return InputError(
        f"{name}: its signal has none of this waveform's preambles. Either its sample rate is not "
        f"{shown_hz(recording.sample_rate_hz)} to within {MOST_CLOCK_OFFSET * 1e6:.0f} ppm, or it holds another "
        "waveform. Give the recorder's rate, and play what `sweep export --format awg` writes for this waveform."
    )


def spectrum_of(recording: Recording, start: int, stop: int, bins: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Frequencies, and Welch's estimate at any scale. Of real samples, only the positive side."""
    total: Any = 0
    for first in range(start, stop - bins + 1, _SAMPLES_AT_ONCE):
        samples = recording.read(first, min(first + _SAMPLES_AT_ONCE, stop))
        samples = samples.astype(np.result_type(samples, float))
        hz, density = welch(
            samples - samples.mean(),
            recording.sample_rate_hz,
            nperseg=bins,
            detrend=False,
            return_onesided=not recording.is_complex,
        )
        total = total + density * len(samples)
    order = np.argsort(hz)[1:-1]
    return hz[order], total[order]


def _length_needed(recording: Recording, layout: Layout) -> str:
    per_symbol = recording.sample_rate_hz / (layout.settings.symbol_rate_ghz * 1e9)
    needed = math.ceil((2 * (layout.span + layout.prefix + len(layout.preamble)) + MOST_PADDING) * per_symbol)
    return f"It has {recording.length:,} samples. To be sure of a frame, {needed:,} in a row must hold the signal."
