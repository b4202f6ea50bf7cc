"""Telling thermal noise from phase noise, in what a known signal leaves unexplained."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import periodogram

from transceiver.bench.layout import Layout

_BINS_A_DECADE, _LOWEST_BIN = 5, 3  # the bins below that are spoilt by the removal of the carrier offset
_PULSE_SYMBOLS = 2048
_FLOOR_FROM = 0.1  # symbol rates


class NoiseMeter:
    """Along a symbol's radius there is half the thermal noise. Across it there is the other half, and the phase."""

    def __init__(self, layout: Layout) -> None:
        self._frames, self._radial, self._density = 0, 0.0, np.zeros(layout.span // 2 + 1)
        self._cycles, self._spread = np.fft.rfftfreq(layout.span), 0.0  # the latter of the symbols' power
        link, m = layout.link, layout.settings.samples_per_symbol
        self._samples_per_symbol = m
        # The receive filter weighs the phase by its product with a symbol's pulse, or with a neighbour's.
        cycles = np.fft.fftfreq(size := m * _PULSE_SYMBOLS, 1 / m)
        pulse = np.fft.ifft(layout.loop.response("tx", cycles))
        window = np.fft.ifft(layout.loop.response("rx", -cycles)) / float(link.receiver.gain)
        own = np.abs(np.fft.fft(pulse * window)) ** 2
        self._passed = np.interp(self._cycles, np.arange(size // m) * m / size, own.reshape(m, -1).sum(0))
        neighbours = np.tile((np.abs(pulse) ** 2).reshape(-1, m).sum(0), size // m) - np.abs(pulse) ** 2
        self._crosstalk = m * float(neighbours @ np.abs(window) ** 2)

    def add(self, error: NDArray[Any], expected: NDArray[Any], slow_phase: NDArray[Any]) -> None:
        """One frame's symbols, of which `slow_phase` has been taken out."""
        weights = np.abs(expected) ** 2
        relative = error * expected.conj() / weights.mean()
        radial, self._spread = float(np.mean(relative.real**2)), float(np.var(weights) / weights.mean() ** 2)
        # Strong symbols count for more, and that scatters some of the phase evenly over all offsets.
        scattered = (np.mean(relative.imag**2) - radial) * self._spread / (1 + self._spread)
        density = periodogram(slow_phase + relative.imag, window="hann", detrend="linear")[1] / 2
        self._density += density - radial - scattered
        self._frames, self._radial = self._frames + 1, self._radial + radial

    @property
    def thermal_variance(self) -> float:
        """Over the signal's power, without what the floor of the phase noise adds along a symbol's radius.

        As in the simulated link, that floor is taken to fill the band of the waveform's own sample rate.
        """
        floor = max(float(np.mean((self._density / self._passed)[self._cycles > _FLOOR_FROM])) / self._frames, 0)
        total, variance = 2 * self._radial / self._frames, floor * self._samples_per_symbol  # of a sample's phase
        # It leaks between symbols, shortens them by a varying amount, and takes some of their mean power.
        added = floor * self._crosstalk + floor * variance * (1 + self._spread) * float(self._passed.mean())
        return max(total - added, total / 10, 1e-10) * math.exp(-variance)

    def phase_noise(self, symbol_rate_hz: float) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.bool_]]:
        """Offsets in Hz, L(f) of both oscillators in dBc/Hz, and where the thermal noise hides how low it is."""
        cycles, level = self._cycles[_LOWEST_BIN:], (self._density / self._passed)[_LOWEST_BIN:] / self._frames
        group = np.unique(np.floor(np.log10(0.5001 / cycles) * _BINS_A_DECADE) * -1, return_inverse=True)[1]
        counts = np.bincount(group)
        cycles, level = (np.bincount(group, values) / counts for values in (np.log(cycles), level))
        # Twice the standard deviation of the thermal noise's mean. Hann's window halves the independent bins.
        visible = 2 * self._radial / self._frames / np.sqrt(counts * self._frames / 2)
        return (
            np.exp(cycles) * symbol_rate_hz,
            10 * np.log10(np.maximum(level, visible) / symbol_rate_hz),
            level < visible,
        )
