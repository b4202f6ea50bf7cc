"""Demapping where the noise has no direction, and another variance in each symbol."""

import torch
from torch import Tensor

from transceiver import kernels
from transceiver.kernels import circular_llr
from transceiver.receiver.demappers.block import DemapperBlock, Received
from transceiver.receiver.demappers.gaussian_block import GaussianBlock
from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.transmitter.constellation import Constellation


class CircularBlock(GaussianBlock):
    """Where all symbols of a block have one variance, it is a `GaussianBlock` like any other."""

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        if received.variances is None:
            return super().forward(received, constellation)
        if kernels.usable(received.data) and not torch.is_grad_enabled():
            return circular_llr.llrs(received.data, received.variances, constellation.pairs)
        return bit_llrs(chances(received.data, received.variances, constellation), constellation.bits)

    def loss(self, received: Received, constellation: Constellation, labels: Tensor) -> Tensor:
        if received.variances is None:
            return super().loss(received, constellation, labels)
        return DemapperBlock.loss(self, received, constellation, labels)


def chances(symbols: Tensor, variance: Tensor, constellation: Constellation) -> Tensor:
    """Each point's probability [..., point]."""
    precision = 1 / variance[..., None]
    return posteriors(circular_metrics(torch.view_as_real(symbols) * precision, precision, constellation.pairs))


def soft_symbols(symbols: Tensor, variance: Tensor, constellation: Constellation) -> Tensor:
    """The mean of the points under those, with no gradient."""
    if kernels.usable(symbols):
        return circular_llr.means(symbols, variance, constellation.pairs)
    return torch.view_as_complex(chances(symbols, variance, constellation) @ constellation.pairs).detach()
