"""OFDM's transforms in NumPy, for the reference modem."""

from typing import Any

import numpy as np
from numpy.fft import fft, ifft

from transceiver.signal.numpy_forms import Array


class Transforms:
    """Between a block's subcarriers and its samples, with the prefix and the window."""

    def __init__(self, data: Any, subcarriers: int) -> None:
        self.data, self.m, self.symbols, self.prefix = data, data["samples_per_symbol"], data["symbols"], data["prefix"]
        self.bins = np.arange(subcarriers) - subcarriers // 2
        self.tail = self.delay = len(data["window"])
        self.size, self.period = self.symbols * self.m, (self.symbols + self.prefix) * self.m

    def to_subcarriers(self, symbols: Array) -> Array:
        return symbols

    def from_subcarriers(self, values: Array) -> Array:
        return values

    def modulate(self, symbols: Array, count: int) -> Array:
        """The first `count` samples of whole blocks. The symbols that stand for a prefix only keep its time."""
        blocks = symbols.reshape(-1, self.prefix + self.symbols)[:, self.prefix :]
        spectra = np.zeros((len(blocks), self.size), complex)
        spectra[:, self.bins] = self.to_subcarriers(blocks)
        envelope = np.r_[self.data["window"], np.ones(self.period - self.tail), 1 - self.data["window"]]
        places = (np.arange(len(envelope)) - self.prefix * self.m) % self.size
        signal = np.zeros(max(len(blocks) * self.period + self.tail, count), complex)
        for index, body in enumerate(ifft(spectra, norm="ortho")):
            signal[index * self.period :][: len(envelope)] += self.data["window_gain"] * envelope * body[places]
        return signal[:count]

    def demodulate(self, signal: Array, count: int) -> Array:
        """The first `count` symbols, with a copy of each block's last ones in place of its prefix."""
        bodies = signal[: count * self.m].reshape(-1, self.period)[:, self.prefix * self.m :]
        blocks = self.from_subcarriers(fft(bodies, norm="ortho")[:, self.bins])
        return np.c_[blocks[:, self.symbols - self.prefix :], blocks].ravel()
