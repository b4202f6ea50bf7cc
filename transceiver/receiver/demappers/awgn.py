"""AOD: the demapper that is optimal when there is no phase noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.parts import LinkInfo, register
from transceiver.receiver.demappers.gaussian import GaussianDemapper
from transceiver.receiver.demappers.likelihoods import GaussianLikelihoods
from transceiver.signal.numpy_forms import Array, bit_llrs, posteriors

if TYPE_CHECKING:
    from torch import Tensor, nn

    from transceiver.receiver.demappers.block import Received


@register
class AwgnDemapper(GaussianDemapper):
    """log p(r | c) = -|r - c|² / σ², with the thermal noise's σ² known."""

    name = "aod"

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.receiver.demappers.circular import CircularBlock

        return CircularBlock(self.likelihoods, self.polar)

    def likelihoods(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        precision = 1 / received.noise_variance[:, None]
        zero = precision.new_zeros(precision.shape)
        return GaussianLikelihoods(points.real, points.imag, uu=precision, uv=zero, vv=precision, offset=zero)

    def formula(self) -> str:
        return """
            For a data symbol r, L(c) = -|r - c|^2 / V. V is the variance that a stage above gives for it, or else
            the noise's variance over the square of both ends' gain.
            """

    def numpy_form(self) -> Callable[..., Array]:
        return demap_aod


def demap_aod(modem: Any, block: Array, variance: Array) -> Array:
    """A block to its LLRs [data symbol, bit]. Along a pilot lies half the thermal noise, and no phase noise."""
    if variance is None:
        ratios = block[modem.data["ptrs_index"]] * modem.data["ptrs"].conj()
        variance = max(2 * np.mean((ratios.real - 1) ** 2), 1e-6)
    metrics = -(abs(block[modem.is_data, None] - modem.points) ** 2) / np.reshape(variance, (-1, 1))
    return bit_llrs(posteriors(metrics), modem.label_bits)
