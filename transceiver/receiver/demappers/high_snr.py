"""PND-HSNR: the phase-noise demapper for high SNR."""

import torch
from torch import Tensor

from transceiver.receiver.demappers.base import Received
from transceiver.receiver.demappers.gaussian import GaussianDemapper, GaussianLikelihoods, pilot_variances


class HighSnrDemapper(GaussianDemapper):
    """Each point's cloud is Gaussian in magnitude and angle, so it bends along the circle.

    With s = σ_p²|c|² + σ_n²:  2 log p(r | c) = -(|r| - |c|)² / σ_n² - (arg r - arg c)² |c|² / s - log s.
    The published form lacks the 2.
    """

    polar = True

    def clouds(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        noise, phase = pilot_variances(received.pilots.abs() - 1, received.pilots.angle())
        return polar_likelihoods(points, noise, phase, scale=1.0 if self.options.published else 0.5)


def polar_likelihoods(points: Tensor, noise: Tensor, phase: Tensor, scale: float = 0.5) -> GaussianLikelihoods:
    """The clouds for known variances [block, 1]: of the thermal noise in one dimension, and of the phase."""
    magnitude = points.abs()
    across = noise + phase * magnitude**2
    return GaussianLikelihoods(
        magnitude,
        points.angle(),
        uu=scale / noise,
        uv=torch.zeros_like(noise),
        vv=scale * magnitude**2 / across,
        offset=-scale * across.log(),
    )
