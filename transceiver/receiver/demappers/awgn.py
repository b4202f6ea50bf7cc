"""AOD: the demapper that is optimal when there is no phase noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

from transceiver.parts import register
from transceiver.receiver.demappers.gaussian import GaussianDemapper, GaussianLikelihoods

if TYPE_CHECKING:
    from torch import Tensor

    from transceiver.receiver.demappers.block import Received


@register
class AwgnDemapper(GaussianDemapper):
    """log p(r | c) = -|r - c|² / σ², with the thermal noise's σ² known."""

    name = "aod"

    def likelihoods(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        precision = 1 / received.noise_variance[:, None]
        zero = precision.new_zeros(precision.shape)
        return GaussianLikelihoods(points.real, points.imag, uu=precision, uv=zero, vv=precision, offset=zero)
