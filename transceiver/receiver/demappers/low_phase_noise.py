"""PND-LPN: the phase-noise demapper for small angles."""

from __future__ import annotations

from typing import TYPE_CHECKING

from transceiver.parts import register
from transceiver.receiver.demappers.gaussian import GaussianLikelihoods, PhaseNoiseDemapper, pilot_variances

if TYPE_CHECKING:
    from torch import Tensor

    from transceiver.receiver.demappers.block import Received


@register
class LowPhaseNoiseDemapper(PhaseNoiseDemapper):
    """Each point's likelihood is an ellipse, stretched along its tangent.

    With z = r · exp(-j arg c) and s = σ_p²|c|² + σ_n²:  2 log p(r | c) = -(Re z - |c|)² / σ_n² - (Im z)² / s - log s.
    The published form lacks the 2.
    """

    name = "pnd-lpn"

    def likelihoods(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        noise, phase = pilot_variances(received.pilots.real - 1, received.pilots.imag)
        scale = self.scale
        x, y = points.real, points.imag
        across = noise + phase * (x * x + y * y)
        # 1/noise - 1/across, over |c|², in a form that holds for a point at the origin too.
        slack = scale * phase / (noise * across)
        along = scale / noise
        return GaussianLikelihoods(
            x, y, uu=along - slack * y * y, uv=2 * slack * x * y, vv=along - slack * x * x, offset=-scale * across.log()
        )
