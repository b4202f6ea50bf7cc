"""Demappers in which each point's likelihood is a Gaussian, as in all the analytic ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple

from transceiver.parts import Demapper, LinkInfo
from transceiver.settings.base import one_of
from transceiver.settings.roles import about

if TYPE_CHECKING:
    from torch import Tensor, nn

    from transceiver.receiver.demappers.block import Received

Likelihood = Annotated[
    str,
    one_of(("calibrated", "published")),
    about("The log-likelihood of `pnd-lpn` and `pnd-hsnr`. `published` doubles it, as the paper does.", role="shared"),
]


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


class GaussianDemapper(Demapper):
    """A demapper that is given by its likelihoods."""

    grouped = False
    polar: ClassVar[bool] = False  # (u, v) is (magnitude, angle) rather than (real, imaginary)

    def likelihoods(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        """The one around each point."""
        raise NotImplementedError

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.receiver.demappers.gaussian_block import GaussianBlock

        return GaussianBlock(self)


class PhaseNoiseDemapper(GaussianDemapper):
    """One that estimates the thermal noise and the phase noise from its pilots."""

    needs_pilots, needs_noise_variance = True, False

    likelihood: Likelihood = "calibrated"

    @property
    def scale(self) -> float:
        """The factor on the squared errors. A Gaussian has 1/2."""
        return 1.0 if self.likelihood == "published" else 0.5


def pilot_variances(radial: Tensor, tangential: Tensor) -> tuple[Tensor, Tensor]:
    """The variance [block, 1] of the thermal noise in one dimension, and that of the phase.

    The errors [block, pilot] along a pilot hold thermal noise alone; those across it hold both.
    """
    noise = radial.square().mean(1, keepdim=True).clamp(min=1e-7)
    return noise, (tangential.square().mean(1, keepdim=True) - noise).relu()
