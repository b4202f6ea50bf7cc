"""What happens to the oversampled signal between the two filters."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from transceiver import kernels
from transceiver.impairments.amplifier.block import Amplifier
from transceiver.impairments.oscillator.block import PhaseNoise
from transceiver.kernels.polyphase_link import filter_rotate_filter
from transceiver.signal.fir_filter import Filter


class Disturbance(NamedTuple):
    """The channel's randomness, each [block, sample].

    Both oscillators act as one, ahead of the thermal noise, since turning circular noise leaves it as it was.
    """

    turn: Tensor  # exp(j · phase)
    noise: Tensor  # of variance 2: a standard normal in each dimension

    @classmethod
    def draw(
        cls, phase_noise: PhaseNoise, blocks: int, samples: int, rng: torch.Generator, device: torch.device
    ) -> "Disturbance":
        """Fresh ones, for consecutive blocks."""
        phase = phase_noise.draw(blocks, samples, rng, device)
        noise = torch.randn(blocks, samples, 2, generator=rng, device=device)
        return cls(torch.complex(phase.cos(), phase.sin()), torch.view_as_complex(noise))

    def window(self, index: int, blocks: int) -> "Disturbance":
        """Fewer blocks, cut out at places that no two indices share. For training, this is as good as drawing anew."""
        samples = self.turn.shape[1]
        room = self.turn.numel() - blocks * samples
        starts = (int(index * math.sqrt(prime) % 1 * room) for prime in (2, 3))
        cuts = (part.view(-1)[start : start + blocks * samples] for part, start in zip(self, starts, strict=True))
        return Disturbance(*(cut.view(blocks, samples) for cut in cuts))


def propagate(
    symbols: Tensor,
    tx: Filter,
    rx: Filter,
    delay: int,
    disturbance: Disturbance,
    noise_variance: Tensor,
    amplifier: Amplifier | None = None,
) -> Tensor:
    """Symbols [block, symbol] through both filters and the channel. `delay` is from a symbol to its sampling."""
    turn, noise = disturbance
    scale, real = (noise_variance / 2).sqrt(), not (tx.start.is_complex() or rx.start.is_complex())
    if kernels.usable(symbols) and delay == len(rx) - 1 and real and not amplifier:
        return filter_rotate_filter(symbols, tx.taps, rx.taps, tx.samples_per_symbol, turn, noise, scale)
    signal = tx.interpolate(symbols, turn.shape[1])
    if amplifier:
        signal = amplifier(signal).signal
    return rx.decimate(signal * turn + scale[:, None] * noise, delay, symbols.shape[1])
