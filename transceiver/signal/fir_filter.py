"""Pulse-shaping filters, applied by FFT."""

import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver import kernels
from transceiver.core.once import once_a_step
from transceiver.core.units import from_db
from transceiver.kernels import polyphase_link


def leakage_preconditioner(leakage: Tensor, step_leakage_db: float) -> Tensor:
    """Shrinks the directions that leak. Adam's steps along them would otherwise keep breaking the ACLR limit."""
    shares, directions = torch.linalg.eigh(leakage)
    basis: Tensor = directions * (1 + shares.relu() / from_db(step_leakage_db)).rsqrt() @ directions.T
    return basis


class Filter(nn.Module):
    """A trainable FIR filter, kept at unit energy: taps ∝ start + basis · weights.

    The basis changes which steps an optimiser finds short, not which filters it can reach.
    """

    start: Tensor
    basis: Tensor

    def __init__(self, taps: Tensor, samples_per_symbol: int, basis: Tensor | None = None) -> None:
        super().__init__()
        self.samples_per_symbol = samples_per_symbol
        self.weights = nn.Parameter(torch.zeros(len(taps)))
        self.register_buffer("start", taps.to(torch.complex64 if taps.is_complex() else torch.float32))
        self.register_buffer("basis", (torch.eye(len(taps)) if basis is None else basis).float(), persistent=False)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    @once_a_step
    def taps(self) -> Tensor:
        """The impulse response [tap]."""
        taps = self.start + self.basis @ self.weights
        unit: Tensor = taps / torch.linalg.vector_norm(taps)
        return unit

    def interpolate(self, symbols: Tensor, samples: int) -> Tensor:
        """Symbols [block, symbol] to the first `samples` of their signal [block, sample]."""
        m = self.samples_per_symbol
        if kernels.usable(symbols) and not (torch.is_grad_enabled() or self.start.is_complex()):
            padded = nn.functional.pad(symbols, (0, math.ceil(samples / m) - symbols.shape[-1]))
            return polyphase_link.interpolate(padded, self.taps, m)[:, :samples]
        return interpolate(symbols, self.taps, m, samples)

    def decimate(self, signal: Tensor, delay: int, count: int) -> Tensor:
        """Filters [block, sample] and keeps `count` symbols [block, symbol], the first at sample `delay`."""
        m = self.samples_per_symbol
        # Long enough that no symbol kept sees the other end of the signal.
        needed = max(signal.shape[-1] + max(len(self) - 1 - delay, 0), delay + count * m, len(self))
        size = next_fast_len(math.ceil(needed / m), real=True)
        taps = nn.functional.pad(self.taps, (0, size * m - len(self))).roll(-delay)
        # Dropping samples folds the spectrum.
        spectrum = torch.fft.fft(signal, size * m) * torch.fft.fft(taps / m)
        symbols: Tensor = torch.fft.ifft(spectrum.unflatten(1, (m, size)).sum(1))
        return symbols[:, :count]


def interpolate(symbols: Tensor, taps: Tensor, samples_per_symbol: int, samples: int) -> Tensor:
    """Symbols [block, symbol] through these taps, to the first `samples` of their signal [block, sample]."""
    m = samples_per_symbol
    size = next_fast_len(max(symbols.shape[-1] + len(taps) // m, samples // m) + 1, real=True)
    # Putting zeros between the symbols repeats their spectrum.
    spectrum = torch.fft.fft(symbols, size)[:, None] * torch.fft.fft(taps, size * m).view(m, size)
    signal: Tensor = torch.fft.ifft(spectrum.flatten(1))
    return signal[:, :samples]


def combined_pulse(tx_taps: Tensor, rx_taps: Tensor) -> Tensor:
    """The convolution of two filters, as complex samples."""
    size = len(tx_taps) + len(rx_taps) - 1
    pulse: Tensor = torch.fft.ifft(torch.fft.fft(tx_taps, size) * torch.fft.fft(rx_taps, size))
    return pulse


def pulse_at(tx_taps: Tensor, rx_taps: Tensor, delay: int) -> Tensor:
    """One sample of that convolution."""
    first, last = max(delay - len(rx_taps) + 1, 0), min(delay, len(tx_taps) - 1)
    return (tx_taps[first : last + 1] * rx_taps[delay - last : delay - first + 1].flip(0)).sum()
