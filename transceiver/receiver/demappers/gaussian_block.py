"""Bit LLRs when each point's likelihood is a Gaussian, as in all the analytic demappers."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from transceiver import kernels
from transceiver.kernels import gaussian_llr as compiled
from transceiver.receiver.demappers.block import DemapperBlock, Received
from transceiver.receiver.demappers.likelihoods import GaussianLikelihoods
from transceiver.transmitter.constellation import Constellation


class GaussianBlock(DemapperBlock):
    """Compiled on the CPU, and plain PyTorch elsewhere."""

    def __init__(self, likelihoods: Callable[[Received, Tensor], GaussianLikelihoods], polar: bool) -> None:
        super().__init__()
        self.likelihoods, self.polar = likelihoods, polar

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        likelihoods = self.likelihoods(received, constellation.points)
        if kernels.usable(received.data) and not torch.is_grad_enabled():
            return compiled.llrs(
                places_of(received.data, self.polar), _packed(likelihoods, len(received.data)), self.polar
            )
        return gaussian_llrs(received.data, likelihoods, constellation.bits, self.polar)

    def loss(self, received: Received, constellation: Constellation, labels: Tensor) -> Tensor:
        if not kernels.usable(received.data):
            return super().loss(received, constellation, labels)
        likelihoods = _packed(self.likelihoods(received, constellation.points), len(labels))
        return compiled.loss(places_of(received.data, self.polar), likelihoods, self.polar, labels)


def places_of(symbols: Tensor, polar: bool) -> Tensor:
    """u and v [block, 2, symbol]."""
    planes = torch.view_as_real(symbols).transpose(1, 2).contiguous()  # complex abs and angle are several times slower
    if not polar:
        return planes
    x, y = planes.unbind(1)
    return torch.stack([torch.hypot(x, y), torch.atan2(y, x)], 1)


def gaussian_llrs(symbols: Tensor, likelihoods: GaussianLikelihoods, bits: Tensor, polar: bool) -> Tensor:
    """LLRs [block, symbol, K] of symbols [block, symbol], by one matrix product, a softmax and a second product."""
    u, v = places_of(symbols, polar).unbind(1)
    cu, cv, uu, uv, vv, offset = (field.expand(len(symbols), len(bits)) for field in likelihoods)
    terms = torch.stack([u * u, u * v, v * v, u, v, torch.ones_like(u)], 2)
    constant = offset - uu * cu * cu - uv * cu * cv - vv * cv * cv
    metrics = terms @ torch.stack([-uu, -uv, -vv, 2 * uu * cu + uv * cv, 2 * vv * cv + uv * cu, constant], 1)
    if polar:  # Past half a turn the short way is the other way round: (|Δ| - 2π)² = Δ² - 4π(|Δ| - π).
        metrics = metrics + 4 * math.pi * vv[:, None] * ((v[..., None] - cv[:, None]).abs() - math.pi).relu()
    weights = (metrics - metrics.detach().amax(2, keepdim=True)).clamp(min=compiled.FLOOR).exp()
    ones, zeros = (weights @ torch.cat([bits, 1 - bits], 1)).log().chunk(2, 2)
    return ones - zeros


def wrapped(angle: Tensor) -> Tensor:
    """The same angle within half a turn of zero."""
    return torch.remainder(angle + math.pi, 2 * math.pi) - math.pi


def phase_gradients(places: Tensor, likelihoods: GaussianLikelihoods) -> Tensor:
    """How far ahead of its soft decision each symbol's angle is, times that decision's precision: -∂ log p / ∂ angle.

    `places` is [block, 2, symbol], of magnitude and angle, and the likelihoods have no uv term.
    """
    packed = _packed(likelihoods, len(places))
    if kernels.usable(places):
        return compiled.phase_gradients(places, packed)
    (u, v), (cu, cv, uu, _, vv, offset) = places[..., None].unbind(1), packed[:, None].unbind(3)
    ahead = wrapped(v - cv)
    chances = (offset - uu * (u - cu).square() - vv * ahead.square()).softmax(2)
    return (chances * 2 * vv * ahead).sum(2)


def _packed(likelihoods: GaussianLikelihoods, blocks: int) -> Tensor:
    """[block, point, field], as the kernels take them."""
    return torch.stack([field.expand(blocks, likelihoods.u.shape[-1]) for field in likelihoods], 2)
