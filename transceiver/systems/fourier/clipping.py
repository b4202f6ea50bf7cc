"""Clipping and filtering after the transmit filter, which learned and conventional waveforms share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.measure.envelope import sampled_envelope_variance
from transceiver.measure.spectrum import looped_leakage
from transceiver.signal.power import power_of

_MEMORY = 50  # training steps over which the effects are averaged
_MOST_ROUNDS, _SETTLED = 12, 2e-3  # of a calibration, and the change in the gain at which it ends


class Clipping(NamedTuple):
    """What is chosen of a clipper. The rest follows from the signal."""

    level_db: float  # the highest power that is sent, over the mean
    strength: float  # the factor on what a filtered pass takes off


class Effects(NamedTuple):
    """What clipping does to a signal."""

    gain: Tensor  # restores the mean power
    linear: Tensor  # the factor with which the unclipped signal is found in what is sent
    leakage: Tensor  # added to the energy outside the band over that inside
    variance: Tensor  # added to the envelope's


class Clipper(nn.Module):
    """Each pass but the last subtracts what exceeds the ceiling, filtered into the band. The last clips outright.

    So the PAPR is met exactly, and what the filtered passes leave over is paid for in leakage.
    """

    level_db: Tensor
    averages: Tensor  # the `Effects`

    def __init__(self, clipping: Clipping, passes: int, samples_per_symbol: int) -> None:
        super().__init__()
        self.passes, self.samples_per_symbol = passes, samples_per_symbol
        self.strength = nn.Parameter(torch.tensor(float(clipping.strength)))
        self.register_buffer("level_db", torch.tensor(float(clipping.level_db)))
        self.register_buffer("averages", torch.tensor([1.0, 1.0, 0.0, 0.0]))
        self._latest = self.averages

    @property
    def effects(self) -> Effects:
        """As they were calibrated, or on average over the last steps of training."""
        return Effects(*self.averages.clone())

    @property
    def ceiling(self) -> Tensor:
        """The amplitude at which it clips, for symbols of power 1 and taps of energy 1."""
        ceiling: Tensor = 10 ** (self.level_db / 20) / (self.effects.gain * math.sqrt(self.samples_per_symbol))
        return ceiling

    def forward(self, symbols: Tensor, taps: Tensor, training: bool = False) -> Tensor:
        """Symbols [block, symbol] to the samples that are sent [block, sample]. Each block is a circle."""
        plain, clipped = self._signals(symbols, taps)
        if not training:
            return clipped * self.effects.gain
        self._latest = self._effects_on(plain, clipped)
        return clipped * Effects(*self._latest).gain

    def follow(self) -> Effects:
        """Adds the last training batch to the averages. They are returned with that batch's gradient."""
        latest, self._latest = self._latest, self._latest.detach()
        self.averages.lerp_(self._latest, 1 / _MEMORY)
        return Effects(*(self.averages + latest - self._latest))

    @torch.no_grad()
    def measure(self, draw: Callable[[], Tensor], taps: Tensor, batches: int) -> Effects:
        """On so many batches of symbols."""
        return Effects(*torch.stack([self._effects_on(*self._signals(draw(), taps)) for _ in range(batches)]).mean(0))

    @torch.no_grad()
    def calibrate(self, draw: Callable[[], Tensor], taps: Tensor, batches: int) -> None:
        """Finds the gain, and with it the ceiling. Each depends on the other, so it takes some rounds."""
        first = draw()
        for _ in range(_MOST_ROUNDS):
            before = self.effects.gain
            self.averages.copy_(self._effects_on(*self._signals(first, taps)))
            if abs(self.effects.gain / before - 1) < _SETTLED:
                break
        for _ in range(2 if batches > 1 else 0):
            self.averages.copy_(torch.stack(self.measure(draw, taps, batches)))

    def _signals(self, symbols: Tensor, taps: Tensor) -> tuple[Tensor, Tensor]:
        m, ceiling = self.samples_per_symbol, self.ceiling
        response = torch.fft.fft(taps, m * symbols.shape[1])
        # The transmit filter and its matched filter in a row: that has no delay, and leaks far less than the signal.
        into_band = self.strength * power_of(response) / m
        signal = plain = torch.fft.ifft(torch.fft.fft(symbols).repeat(1, m) * response)
        for _ in range(self.passes - 1):
            signal = signal - torch.fft.ifft(torch.fft.fft(signal * (1 - _share_kept(signal, ceiling))) * into_band)
        return plain, signal * _share_kept(signal, ceiling)

    def _effects_on(self, plain: Tensor, clipped: Tensor) -> Tensor:
        """Each is a difference or a ratio on the same symbols, which takes out most of their scatter."""
        m, before, after = self.samples_per_symbol, power_of(plain), power_of(clipped)
        gain = (before.mean() / after.mean()).sqrt()
        linear = gain * (clipped * plain.conj()).real.mean() / before.mean()
        variance = sampled_envelope_variance(after, m) - sampled_envelope_variance(before, m)
        return torch.stack([gain, linear, looped_leakage(clipped, m) - looped_leakage(plain, m), variance])


def _share_kept(signal: Tensor, ceiling: Tensor) -> Tensor:
    return (power_of(signal) / ceiling.square()).clamp(min=1).rsqrt()
