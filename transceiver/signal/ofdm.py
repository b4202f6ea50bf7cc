"""The body of an OFDM symbol: the subcarriers' frequencies, and the oversampled signal."""

import torch
from torch import Tensor, nn


def subcarrier_frequencies(count: int) -> Tensor:
    """In units of the bandwidth, lowest first."""
    return (torch.arange(count) - (count - 1) / 2) / count


def half_period_shift(count: int, device: torch.device) -> Tensor:
    """The subcarriers' values at -T/2."""
    return 1 - 2.0 * ((torch.arange(count, device=device) - count // 2) % 2)


def to_signal(symbols: Tensor, oversampling: int) -> Tensor:
    """Subcarriers [..., N] to samples [..., N · oversampling] of the same mean power, from -T/2 on."""
    count = symbols.shape[-1]
    padded = nn.functional.pad(symbols * half_period_shift(count, symbols.device), (0, count * (oversampling - 1)))
    signal: Tensor = torch.fft.ifft(padded.roll(-(count // 2), -1), norm="forward") / count**0.5
    return signal
