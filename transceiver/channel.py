"""What happens to the oversampled signal between the two filters."""

import torch
from torch import Tensor

from transceiver.oscillator.noise import PhaseNoise


def rotate(signal: Tensor, phase_noise: PhaseNoise, rng: torch.Generator) -> Tensor:
    """Applies both oscillators to a signal [block, sample].

    They can act as one, ahead of the thermal noise, since turning circular noise leaves it as it was.
    """
    phase = phase_noise.draw(len(signal), signal.shape[1], rng, signal.device)
    return signal * torch.complex(phase.cos(), phase.sin())


def add_noise(signal: Tensor, variance: Tensor, rng: torch.Generator) -> Tensor:
    """Adds complex white Gaussian noise of variance [block] to a signal [block, sample]."""
    noise = torch.randn(*signal.shape, 2, generator=rng, device=signal.device)
    return signal + torch.view_as_complex(noise * (variance / 2).sqrt()[:, None, None])
