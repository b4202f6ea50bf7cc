"""PND-HSNR: the phase-noise demapper for high SNR."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.parts import register
from transceiver.receiver.demappers.gaussian import PhaseNoiseDemapper
from transceiver.receiver.demappers.likelihoods import GaussianLikelihoods, pilot_variances, polar_likelihoods
from transceiver.signal.numpy_forms import Array, bit_llrs, polar_errors, posteriors, variances, wrapped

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

    def formula(self) -> str:
        return f"""
            Let q be the block's residual symbols times their pilots*, A = mean((|q| - 1)^2),
            P = max(mean(angle(q)^2) - A, 0) and B = A + P |c|^2. For a data symbol r, with D = angle(r) - angle(c)
            wrapped to within pi of 0, L(c) = -{self.scale} ((|r| - |c|)^2 / A + D^2 |c|^2 / B + log B).
            """

    def numpy_form(self) -> Callable[..., Array]:
        return demap_hsnr


def demap_hsnr(modem: Any, block: Array, variance: Array) -> Array:
    """A block to its LLRs [data symbol, bit]."""
    data, points = block[modem.is_data], modem.points
    ratios = block[modem.data["residual_index"]] * modem.data["residual"].conj()
    noise, phase = variances(abs(ratios) - 1, np.angle(ratios))
    errors = polar_errors(data, points, wrapped(np.angle(data)[:, None] - np.angle(points)), noise, phase)
    return bit_llrs(posteriors(-modem.data["likelihood_scale"] * errors), modem.label_bits)
