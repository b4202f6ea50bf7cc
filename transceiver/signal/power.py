"""The power of complex signals."""

import torch
from torch import Tensor


def power_of(signal: Tensor) -> Tensor:
    """Each sample's."""
    return signal.real.square() + signal.imag.square()


def energy(signal: Tensor) -> Tensor:
    """Of all its samples together."""
    return torch.view_as_real(signal.resolve_conj()).square().sum()


def gain_to_match(signal: Tensor, shaped: Tensor) -> Tensor:
    """The factor that gives `shaped` the energy of `signal`."""
    return (energy(signal) / energy(shaped)).sqrt()
