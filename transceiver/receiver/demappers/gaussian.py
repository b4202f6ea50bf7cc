"""Bit LLRs when each point's likelihood is a Gaussian cloud, as in all the analytic demappers."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from transceiver import kernels
from transceiver.kernels import gaussian_llr as compiled
from transceiver.receiver.demappers.base import Demapper, Received
from transceiver.transmitter.constellation import Constellation


class GaussianLikelihoods(NamedTuple):
    """log p(r | point) = offset - uu·Δu² - uv·Δu·Δv - vv·Δv², for a symbol at (Δu, Δv) from the point.

    Each field is [block, point], or broadcasts to that.
    """

    u: Tensor
    v: Tensor
    uu: Tensor
    uv: Tensor
    vv: Tensor
    offset: Tensor

    def packed(self, blocks: int) -> Tensor:
        """[block, point, field], as the kernels take them."""
        return torch.stack([field.expand(blocks, self.u.shape[-1]) for field in self], 2)


class GaussianDemapper(Demapper):
    """A demapper that is given by its clouds."""

    polar = False  # (u, v) is (magnitude, angle) rather than (real, imaginary)

    def clouds(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        """The likelihood around each point."""
        raise NotImplementedError

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        clouds = self.clouds(received, constellation.points)
        if kernels.usable(received.data) and not torch.is_grad_enabled():
            return compiled.llrs(places_of(received.data, self.polar), clouds.packed(len(received.data)), self.polar)
        return gaussian_llrs(received.data, clouds, constellation.bits, self.polar)

    def loss(self, received: Received, constellation: Constellation, labels: Tensor) -> Tensor:
        if not kernels.usable(received.data):
            return super().loss(received, constellation, labels)
        clouds = self.clouds(received, constellation.points).packed(len(labels))
        return compiled.loss(places_of(received.data, self.polar), clouds, self.polar, labels)


def places_of(symbols: Tensor, polar: bool) -> Tensor:
    """u and v [block, 2, symbol]."""
    planes = torch.view_as_real(symbols).transpose(1, 2).contiguous()  # complex abs and angle are several times slower
    if not polar:
        return planes
    x, y = planes.unbind(1)
    return torch.stack([torch.hypot(x, y), torch.atan2(y, x)], 1)


def gaussian_llrs(symbols: Tensor, clouds: GaussianLikelihoods, bits: Tensor, polar: bool) -> Tensor:
    """LLRs [block, symbol, K] of symbols [block, symbol], by one matrix product, a softmax and a second product."""
    u, v = places_of(symbols, polar).unbind(1)
    cu, cv, uu, uv, vv, offset = (field.expand(len(symbols), len(bits)) for field in clouds)
    terms = torch.stack([u * u, u * v, v * v, u, v, torch.ones_like(u)], 2)
    constant = offset - uu * cu * cu - uv * cu * cv - vv * cv * cv
    metrics = terms @ torch.stack([-uu, -uv, -vv, 2 * uu * cu + uv * cv, 2 * vv * cv + uv * cu, constant], 1)
    if polar:  # Past half a turn the short way is the other way round: (|Δ| - 2π)² = Δ² - 4π(|Δ| - π).
        metrics = metrics + 4 * math.pi * vv[:, None] * ((v[..., None] - cv[:, None]).abs() - math.pi).relu()
    likelihoods = (metrics - metrics.detach().amax(2, keepdim=True)).clamp(min=compiled.FLOOR).exp()
    ones, zeros = (likelihoods @ torch.cat([bits, 1 - bits], 1)).log().chunk(2, 2)
    return ones - zeros


def wrapped(angle: Tensor) -> Tensor:
    """The same angle within half a turn of zero."""
    return torch.remainder(angle + math.pi, 2 * math.pi) - math.pi


def phase_gradients(places: Tensor, clouds: GaussianLikelihoods) -> Tensor:
    """How far ahead of its soft decision each symbol's angle is, times that decision's precision: -∂ log p / ∂ angle.

    `places` is [block, 2, symbol], of magnitude and angle, and the clouds have no uv term.
    """
    packed = clouds.packed(len(places))
    if kernels.usable(places):
        return compiled.phase_gradients(places, packed)
    (u, v), (cu, cv, uu, _, vv, offset) = places[..., None].unbind(1), packed[:, None].unbind(3)
    ahead = wrapped(v - cv)
    chances = (offset - uu * (u - cu).square() - vv * ahead.square()).softmax(2)
    return (chances * 2 * vv * ahead).sum(2)


def pilot_variances(radial: Tensor, tangential: Tensor) -> tuple[Tensor, Tensor]:
    """The variance [block, 1] of the thermal noise in one dimension, and that of the phase.

    The errors [block, pilot] along a pilot hold thermal noise alone; those across it hold both.
    """
    noise = radial.square().mean(1, keepdim=True).clamp(min=1e-7)
    return noise, (tangential.square().mean(1, keepdim=True) - noise).relu()
