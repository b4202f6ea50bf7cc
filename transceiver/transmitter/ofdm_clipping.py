"""Clipping and filtering of OFDM symbols."""

import torch
from torch import Tensor, nn

from transceiver.signal.ofdm import half_period_shift

_PASSES = 12
_OVERSHOOT = 1.2  # a pass takes off this many times the excess, since the filter gives part of it back


@torch.no_grad()
def clip_and_filter(symbols: Tensor, used: Tensor, level: float, oversampling: int) -> Tensor:
    """Takes off what the signal of symbols [..., N] has above the amplitude `level`, on the `used` [N] tones alone."""
    count = symbols.shape[-1]
    shift = half_period_shift(count, symbols.device)
    # The tones' place in the band changes no magnitude, so they stay at the transform's start.
    spectrum = nn.functional.pad(symbols * shift, (0, count * (oversampling - 1)))
    for _ in range(_PASSES):
        signal = torch.fft.ifft(spectrum, norm="forward")
        power = signal.real.square() + signal.imag.square()
        excess = signal * (1 - level * count**0.5 * power.rsqrt_()).relu_()
        spectrum[..., :count] -= torch.fft.fft(excess, norm="forward")[..., :count] * (_OVERSHOOT * used)
    return spectrum[..., :count] * shift
