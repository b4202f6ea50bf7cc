"""PND-HSNR: the phase-noise demapper for high SNR."""

from __future__ import annotations

from typing import TYPE_CHECKING

from transceiver.parts import register
from transceiver.receiver.demappers.gaussian import GaussianLikelihoods, PhaseNoiseDemapper, pilot_variances

if TYPE_CHECKING:
    from torch import Tensor

    from transceiver.receiver.demappers.block import Received


@register
class HighSnrDemapper(PhaseNoiseDemapper):
    """Each point's likelihood is Gaussian in magnitude and angle, so it bends along the circle.

    With s = σ_p²|c|² + σ_n²:  2 log p(r | c) = -(|r| - |c|)² / σ_n² - (arg r - arg c)² |c|² / s - log s.
    The published form lacks the 2.
    """

    name, polar = "pnd-hsnr", True

    def likelihoods(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        noise, phase = pilot_variances(received.pilots.abs() - 1, received.pilots.angle())
        return polar_likelihoods(points, noise, phase, self.scale)


def polar_likelihoods(points: Tensor, noise: Tensor, phase: Tensor, scale: float = 0.5) -> GaussianLikelihoods:
    """The likelihoods for known variances [block, 1]: of the thermal noise in one dimension, and of the phase."""
    magnitude = points.abs()
    across = noise + phase * magnitude**2
    return GaussianLikelihoods(
        magnitude,
        points.angle(),
        uu=scale / noise,
        uv=noise.new_zeros(noise.shape),
        vv=scale * magnitude**2 / across,
        offset=-scale * across.log(),
    )
