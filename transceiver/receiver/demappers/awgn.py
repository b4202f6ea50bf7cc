"""AOD: the demapper that is optimal when there is no phase noise."""

import torch
from torch import Tensor

from transceiver.receiver.demappers.base import Received
from transceiver.receiver.demappers.gaussian import GaussianDemapper, GaussianLikelihoods


class AwgnDemapper(GaussianDemapper):
    """log p(r | c) = -|r - c|² / σ², with the thermal noise's σ² known."""

    def clouds(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        precision = 1 / received.noise_variance[:, None]
        zero = torch.zeros_like(precision)
        return GaussianLikelihoods(points.real, points.imag, uu=precision, uv=zero, vv=precision, offset=zero)
