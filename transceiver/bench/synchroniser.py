"""Finding the frames in a recording, by their preambles."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import fft, fftfreq, fftshift
from scipy.signal import fftconvolve

from transceiver.bench.tuner import Tuner, inverse_dft, turns
from transceiver.receiver.phase_tracking import NeighbourSum

MOST_CLOCK_OFFSET = 500e-6

_LIKENESS = 0.1  # from which a preamble is taken to be there; noise alone has 0.016 RMS, and a signal at 0 dB 0.5
_SCAN_SYMBOLS = 2**13
_PHASE_WINDOW_SYMBOLS = 64
_SETTLED = 3e-4  # symbol rates; after a larger step, the receive filter was too far off to time by
_PARTS = 16  # of a preamble, which must all be there
_TIMING_STEPS = 32  # in which a symbol to either side is searched


class Place(NamedTuple):
    """Where a frame is, in the recording's samples."""

    start: float  # of its first preamble's prefix
    step: float  # from one symbol to the next
    frequency: float  # of its carrier, as the tuner has it
    is_mirrored: bool


class Synchroniser:
    """It tunes the tuner as it goes. Only the preamble is known to it."""

    def __init__(self, tuner: Tuner, progress: Callable[[float], None]) -> None:
        self._tuner, self._layout, self._progress, self.preambles = tuner, tuner.layout, progress, 0
        self._preamble = preamble = tuner.layout.preamble.numpy()
        self._steps = preamble * np.roll(preamble, 1).conj()  # which no carrier offset disturbs
        cycles = fftfreq(2 * len(preamble), 0.5)
        pulse = self._layout.loop.response("tx", cycles) * self._layout.loop.response("rx", cycles)
        self._spectrum = np.tile(fft(preamble), 2) * pulse  # at two samples a symbol
        self._neighbours = NeighbourSum(len(preamble), _PHASE_WINDOW_SYMBOLS)

    def frames(self, on_preamble: Callable[[float, float | None], None]) -> Iterator[Place]:
        """Those that have both their preambles.

        `on_preamble` is told of every preamble's start, and of the step of any frame that ends there.
        """
        tuner, layout, half = self._tuner, self._layout, len(self._preamble) / 2
        if (start := self._search(0)) is None:
            return
        step: float | None = None
        on_preamble(start, None)
        while True:
            frequency, is_mirrored = tuner.frequency, tuner.is_mirrored
            expected = step and self._timed(start + layout.span * step)
            if (following := expected or self._search(start + half * tuner.samples_per_symbol)) is None:
                return
            apart = (following - start) / layout.span
            is_whole = (
                abs(apart / tuner.samples_per_symbol - 1) < MOST_CLOCK_OFFSET and is_mirrored == tuner.is_mirrored
            )
            on_preamble(following, apart if is_whole else None)
            if is_whole:
                tuner.frequency, step = (frequency + tuner.frequency) / 2, apart
                # A preamble was timed at the stated rate, and so is right in its middle.
                first = start + half * (tuner.samples_per_symbol - step) - layout.prefix * step
                yield Place(first, step, tuner.frequency, is_mirrored)
            start = following

    def _search(self, start: float) -> float | None:
        """The first preamble from here on."""
        per_symbol = self._tuner.samples_per_symbol
        while start + len(self._preamble) * per_symbol <= self._tuner.recording.length + 4 * per_symbol:
            self._progress(start / self._tuner.recording.length)
            if (alike := np.flatnonzero(self._likeness(start, _SCAN_SYMBOLS).max(0) > _LIKENESS)).size:
                # That may be the preamble's prefix, or a weak path.
                start += (alike[0] / 2 - 1) * per_symbol
                if (found := self._best(start, len(self._preamble) + 16)) is not None:
                    return found
                start += len(self._preamble) / 2 * per_symbol
            else:
                start += _SCAN_SYMBOLS * per_symbol
        return None

    def _best(self, start: float, symbols: int) -> float | None:
        """The preamble that begins within so many symbols from here, if there is one."""
        tuner, likeness = self._tuner, self._likeness(start, symbols)
        is_mirrored, place = np.unravel_index(likeness.argmax(), likeness.shape)
        if likeness.max() <= _LIKENESS:
            return None
        if is_mirrored:
            tuner.mirror()
        return self._timed(start + int(place) / 2 * tuner.samples_per_symbol)

    def _likeness(self, start: float, symbols: int) -> NDArray[np.float64]:
        """From 0 to 1 [as it is and mirrored, half symbol], of a preamble that begins there."""
        length, per_symbol = len(self._preamble), self._tuner.samples_per_symbol
        signal = self._tuner(start - per_symbol, per_symbol / 2, 2 * (symbols + length)).numpy()
        steps = (signal[2:] * signal[:-2].conj()).reshape(-1, 2).T
        energy = np.cumsum(np.pad(np.abs(steps) ** 2, ((0, 0), (1, 0))), 1, np.float64)
        sought = np.stack([self._steps.conj(), self._steps])[:, None, ::-1]
        agreement = np.abs(fftconvolve(steps[None], sought, "valid", axes=2))
        windows = energy[:, length:] - energy[:, :-length] + 1e-6 * energy[:, -1:] + 1e-30
        return np.asarray(agreement / np.sqrt(windows) / np.linalg.norm(self._steps)).transpose(0, 2, 1).reshape(2, -1)

    def _timed(self, start: float) -> float | None:
        """Finds the carrier, and the preamble's start to about a thousandth of a symbol. None if it is not whole."""
        tuner, length, frequency = self._tuner, len(self._preamble), self._tuner.frequency
        time = np.arange(length) - (length - 1) / 2
        for _ in range(3):
            signal = tuner(start, tuner.samples_per_symbol / 2, 2 * length).numpy()
            tone = signal[::2] * self._preamble.conj()
            offset = fftfreq(4 * length)[np.abs(fft(tone, 4 * length)).argmax()]
            pairs = torch.view_as_real(torch.from_numpy(tone * turns(-offset * np.arange(length))))
            re, im = self._neighbours(pairs.T).numpy()
            cycles = np.unwrap(np.arctan2(im, re)) / (2 * np.pi) + offset * np.arange(length)
            offset = time @ cycles / (time @ time)
            tuner.frequency += float(offset) / tuner.samples_per_symbol
            if abs(offset) < _SETTLED:
                break
        steady = signal * turns(-np.interp(np.arange(2 * length) / 2, np.arange(length), cycles))
        parts = [abs(part.sum()) for part in np.array_split(steady[::2] * self._preamble.conj(), _PARTS)]
        if min(parts) <= max(parts) / 2:
            tuner.frequency = frequency
            return None
        cross = fftshift(fft(steady) * self._spectrum.conj()) * turns(-np.arange(2 * length) / length)
        agreement = np.abs(inverse_dft(cross, 1 / length / _TIMING_STEPS, 2 * _TIMING_STEPS + 1))
        if not 0 < (peak := int(agreement.argmax())) < 2 * _TIMING_STEPS:
            return None
        left, middle, right = agreement[peak - 1 : peak + 2].tolist()
        between = (right - left) / max(4 * middle - 2 * left - 2 * right, 1e-30)
        self.preambles += 1
        return float(start + ((peak + between) / _TIMING_STEPS - 1) * tuner.samples_per_symbol)
