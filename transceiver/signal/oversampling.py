"""Looking between a signal's samples, where peaks may hide."""

import math

import torch
from torch import Tensor

from transceiver import kernels
from transceiver.kernels import polyphase_link
from transceiver.signal.fir_filter import interpolate

_FINE_RATE = 16  # samples a symbol, between which less than 0.01 dB of a peak is lost
_TAPS, _KAISER_BETA = 12, 8.0  # for each step; flat to 0.001 dB up to a quarter of the sample rate


def fine_steps(samples_per_symbol: int) -> int:
    """Into how many steps a sample is divided."""
    return math.ceil(_FINE_RATE / samples_per_symbol)


def oversampled(signal: Tensor, samples_per_symbol: int) -> Tensor:
    """[block, sample] at 16 samples a symbol or more, without its two ends."""
    steps = fine_steps(samples_per_symbol)
    taps = _taps(steps, signal.device)
    if kernels.usable(signal) and not signal.requires_grad:
        return polyphase_link.interpolate(signal, taps, steps)[:, len(taps) :]
    return interpolate(signal, taps, steps, signal.shape[1] * steps)[:, len(taps) :]


def oversampled_at(signal: Tensor, samples_per_symbol: int, places: Tensor) -> Tensor:
    """Only these samples of the same, for one block [sample]. That makes their gradient cheap."""
    steps = fine_steps(samples_per_symbol)
    windows = signal[(places // steps + _TAPS)[:, None] - torch.arange(_TAPS, device=signal.device)]
    return (windows * _taps(steps, signal.device).view(_TAPS, steps).T[places % steps]).sum(1)


def _taps(steps: int, device: torch.device) -> Tensor:
    time = torch.arange(_TAPS * steps, device=device) / steps - _TAPS / 2
    return torch.sinc(time) * torch.kaiser_window(len(time), periodic=True, beta=_KAISER_BETA, device=device)
