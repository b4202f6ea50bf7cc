"""How far a single carrier's power envelope strays from its mean."""

import torch
from torch import Tensor

from transceiver.core.results import Curve
from transceiver.signal.power import power_of


def envelope_variance(points: Tensor, taps: Tensor, samples_per_symbol: int) -> Tensor:
    """Var |x(t)|², averaged over t, for independent symbols of mean 0 and power 1 through unit-energy taps."""
    squares = taps.view(-1, samples_per_symbol).square() * samples_per_symbol
    powers = torch.view_as_real(taps).square().sum(1).view_as(squares) * samples_per_symbol
    fourth_moment = torch.view_as_real(points).square().sum(1).square().mean()
    improper = power_of(points.square().mean())  # |E c²|², which is 0 for circular constellations
    from_cumulant = (fourth_moment - 2 - improper) * powers.square().sum(0)
    return (from_cumulant + powers.sum(0).square() + improper * power_of(squares.sum(0))).mean()


def sampled_envelope_variance(power: Tensor, samples_per_symbol: int) -> Tensor:
    """The same from the power [..., sample] of any signal, over whole symbols."""
    by_phase = power.reshape(-1, samples_per_symbol)
    means = by_phase.mean(0)
    return (by_phase.square().mean() - means.square().mean()) / means.mean().square()


def dispersion_ccdf(signal: Tensor, samples_per_symbol: int) -> Curve:
    """The share of samples at which |p(t) - E p(t)| / E p(t) is above each level, from -10 dB in steps of 0.1 dB.

    The mean power E p(t) is taken for each instant within the symbol period.
    """
    power = power_of(signal).reshape(-1, samples_per_symbol)
    dispersion = (power / power.mean(0) - 1).abs().flatten().cpu()
    levels_db = torch.arange(-100, 200).double() / 10
    counts = torch.bincount(torch.bucketize(dispersion, (10 ** (levels_db / 10)).float()), minlength=len(levels_db))
    above = (len(dispersion) - counts.cumsum(0)[: len(levels_db)]).double() / len(dispersion)
    shown = max(int((above > 0).sum()), 1)
    return Curve(levels_db[:shown].tolist(), above[:shown].tolist())
