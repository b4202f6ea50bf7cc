"""PND-LPN: the phase-noise demapper for small angles."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.parts import register
from transceiver.receiver.demappers.gaussian import PhaseNoiseDemapper
from transceiver.receiver.demappers.likelihoods import GaussianLikelihoods, pilot_variances
from transceiver.signal.numpy_forms import Array, bit_llrs, posteriors, variances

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

    def formula(self) -> str:
        return f"""
            Let q be the block's residual symbols times their pilots*, A = mean((re(q) - 1)^2),
            P = max(mean(im(q)^2) - A, 0) and B = A + P |c|^2. For a data symbol r, with z = r exp(-j angle(c)),
            L(c) = -{self.scale} ((re(z) - |c|)^2 / A + im(z)^2 / B + log B).
            """

    def numpy_form(self) -> Callable[..., Array]:
        return demap_lpn


def demap_lpn(modem: Any, block: Array, variance: Array) -> Array:
    """A block to its LLRs [data symbol, bit]."""
    ratios, radii = block[modem.data["residual_index"]] * modem.data["residual"].conj(), abs(modem.points)
    noise, phase = variances(ratios.real - 1, ratios.imag)
    turned, across = block[modem.is_data, None] * np.exp(-1j * np.angle(modem.points)), noise + phase * radii**2
    errors = (turned.real - radii) ** 2 / noise + turned.imag**2 / across + np.log(across)
    return bit_llrs(posteriors(-modem.data["likelihood_scale"] * errors), modem.label_bits)
