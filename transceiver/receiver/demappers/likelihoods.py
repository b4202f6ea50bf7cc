"""Gaussian likelihoods, for the analytic demappers and for those who decide as they do. Loads no PyTorch."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from torch import Tensor


class GaussianLikelihoods(NamedTuple):
    """log p(r | point) = offset - uu·Δu² - uv·Δu·Δv - vv·Δv², for a symbol at (Δu, Δv) from the point.

    Each field is [block, point], or broadcasts to that.
    """

    u: Tensor
    v: Tensor
    uu: Tensor
    uv: Tensor
    vv: Tensor
    offset: Tensor


def pilot_variances(radial: Tensor, tangential: Tensor) -> tuple[Tensor, Tensor]:
    """The variance [block, 1] of the thermal noise in one dimension, and that of the phase.

    The errors [block, pilot] along a pilot hold thermal noise alone; those across it hold both.
    """
    noise = radial.square().mean(1, keepdim=True).clamp(min=1e-7)
    return noise, (tangential.square().mean(1, keepdim=True) - noise).relu()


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
