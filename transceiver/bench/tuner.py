"""From a recording at any rate to symbols at any instants."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from torch import Tensor

from transceiver.bench.layout import Layout
from transceiver.readers.recording import Recording

_LOST = 1e-5  # the share of the two filters' pulse that may lie outside the band that is read
_MARGIN_SYMBOLS = 32  # beyond the filters' own length


class Tuner:
    """Shifts the signal to baseband, applies the receive filter and resamples, all in the frequency domain.

    Instants are counted in the recording's samples, and frequencies in cycles a sample.
    """

    def __init__(self, recording: Recording, layout: Layout, if_hz: float) -> None:
        self.recording, self.layout = recording, layout
        self.samples_per_symbol = recording.sample_rate_hz / (layout.settings.symbol_rate_ghz * 1e9)  # as stated
        self.frequency = if_hz / recording.sample_rate_hz  # of the carrier, once any mirroring is undone
        # A mixer's image and carrier lie around this. Real samples can have met one only ahead of their IF.
        self._mixer, self.is_mirrored = 0.0 if recording.is_complex else self.frequency, False
        cycles = np.linspace(0, 1, 1001)
        pulse = sum(
            np.abs(layout.loop.response("tx", f) * layout.loop.response("rx", f)) ** 2 for f in (cycles, -cycles)
        )
        half_band = cycles[np.searchsorted(np.cumsum(pulse) / np.sum(pulse), 1 - _LOST)]
        if layout.link.modulator.is_cyclic:  # its transforms need the side lobes too
            half_band = (1 + layout.settings.excess_bandwidth) / 2
        self._half_band = min(half_band / self.samples_per_symbol, 0.4999)

    def mirror(self) -> None:
        """Takes the spectrum the other way round."""
        self.is_mirrored, self.frequency, self._mixer = not self.is_mirrored, -self.frequency, -self._mixer

    def __call__(self, start: float, step: float, count: int, filtered: bool = True) -> Tensor:
        """The signal at `count` instants, with a mean of 0 and a power of 1 unless it is silent."""
        signal, _ = self._scaled(start, step, count, filtered)
        return torch.from_numpy(signal / max(math.sqrt(np.vdot(signal, signal).real / count), 1e-30))

    def demodulated(self, start: float, step: float, count: int, blocks: slice) -> Tensor:
        """The same as a call, but that the `blocks` among those instants come from the waveform's own demodulator."""
        modulator, (signal, _) = self.layout.link.modulator, self._scaled(start, step, count, filtered=True)
        symbols, m, frame = torch.from_numpy(signal), self.layout.settings.samples_per_symbol, modulator.frame
        scale = max(math.sqrt(np.vdot(signal, signal).real / count), 1e-30)
        if modulator.is_cyclic:
            samples, _ = self._scaled(start, step / m, count * m, filtered=False)
            own = torch.from_numpy(samples[blocks.start * m : blocks.stop * m]).view(-1, frame.length * m)
            bodies = frame.strip_prefix(modulator.demodulate(own, frame.length))
            symbols[blocks] = frame.with_prefix(modulator.in_time(bodies)).flatten()
        return symbols / scale

    def level(self, start: float, step: float, count: int) -> float:
        """Its RMS there, in a unit that depends only on `step` and `count`."""
        signal, scale = self._scaled(start, step, count, filtered=True)
        return scale * float(np.linalg.norm(signal))

    def _scaled(self, start: float, step: float, count: int, filtered: bool) -> tuple[NDArray[Any], float]:
        """The signal over a scale at which its squares cannot overflow, and that scale."""
        modulator = self.layout.link.modulator
        reach = max(modulator.tail, modulator.delay) / self.layout.settings.samples_per_symbol + _MARGIN_SYMBOLS
        margin = math.ceil(reach * self.samples_per_symbol)
        first = math.floor(start) - margin
        size = next_fast_len(math.ceil(step * count) + 2 * margin, real=True)
        samples, scale = np.zeros(size, np.complex64), np.float32(1e-37)
        if first < self.recording.length and first + size > 0:
            read = self.recording.read(first, first + size)
            read /= (scale := max(np.abs(read.view(np.float32)).max(), scale))
            samples[max(-first, 0) :][: len(read)] = read - read.mean()
        spectrum = torch.fft.fft(torch.from_numpy(samples.conj() if self.is_mirrored else samples)).numpy()

        bins = math.ceil((self.frequency - self._half_band) * size) + np.arange(math.floor(2 * self._half_band * size))
        offsets, since = bins / size - self.frequency, start - first
        band = spectrum.take(bins, mode="wrap") * turns(np.arange(len(bins)) * (since / size))
        if filtered:
            band *= self.layout.loop.response("rx", offsets * self.samples_per_symbol)
        signal = inverse_dft(band, step / size, count) * turns(offsets[0] * (since + step * np.arange(count)))
        return signal, float(scale)

    def spin(self, step: float, count: int) -> Tensor:
        """What removing the carrier offset multiplies those instants by, up to a constant."""
        return torch.from_numpy(turns((self._mixer - self.frequency) * step * np.arange(count)))


def turns(cycles: NDArray[Any]) -> NDArray[np.complex64]:
    """exp(2πj · cycles). Single precision is several times as fast, and enough once whole turns are dropped."""
    radians, phasors = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32), np.empty(len(cycles), np.complex64)
    phasors.real, phasors.imag = np.cos(radians), np.sin(radians)
    return phasors


def inverse_dft(spectrum: NDArray[Any], spacing: float, count: int) -> NDArray[np.complex64]:
    """Unscaled, at instants that are this share of its period apart. SciPy's chirp z-transform is slower."""
    bins = len(spectrum)
    chirp, size = turns(spacing / 2 * np.arange(max(bins, count)) ** 2), next_fast_len(bins + count - 1, real=True)
    both = np.zeros((2, size), np.complex64)
    both[0, :bins] = spectrum * chirp[:bins]
    both[1, :count], both[1, size - bins + 1 :] = chirp[:count].conj(), chirp[bins - 1 : 0 : -1].conj()
    first, second = torch.fft.fft(torch.from_numpy(both))
    return np.asarray(torch.fft.ifft(first * second)[:count].numpy() * chirp[:count])
