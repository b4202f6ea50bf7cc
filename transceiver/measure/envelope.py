"""The variance of a single carrier's power envelope."""

import torch
from torch import Tensor


def envelope_variance(points: Tensor, taps: Tensor, samples_per_symbol: int) -> Tensor:
    """Var |x(t)|², averaged over t, for independent symbols of mean 0 and power 1 through unit-energy taps."""
    squares = taps.view(-1, samples_per_symbol).square() * samples_per_symbol
    powers = torch.view_as_real(taps).square().sum(1).view_as(squares) * samples_per_symbol
    fourth_moment = torch.view_as_real(points).square().sum(1).square().mean()
    improper = _power(points.square().mean())  # |E c²|², which is 0 for circular constellations
    from_cumulant = (fourth_moment - 2 - improper) * powers.square().sum(0)
    return (from_cumulant + powers.sum(0).square() + improper * _power(squares.sum(0))).mean()


def _power(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()
