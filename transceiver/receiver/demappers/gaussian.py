"""Demappers in which each point's likelihood is a Gaussian, as in all the analytic ones."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from transceiver.parts import Demapper, LinkInfo
from transceiver.receiver.demappers.likelihoods import GaussianLikelihoods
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


class GaussianDemapper(Demapper):
    """A demapper that is given by its likelihoods."""

    grouped = False
    polar: ClassVar[bool] = False  # (u, v) is (magnitude, angle) rather than (real, imaginary)

    def likelihoods(self, received: Received, points: Tensor) -> GaussianLikelihoods:
        """The one around each point."""
        raise NotImplementedError

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.receiver.demappers.gaussian_block import GaussianBlock

        return GaussianBlock(self.likelihoods, self.polar)

    def specification(self, block: Any) -> list[str]:
        sums = "A bit's LLR is the log of the sum of exp(L(c)) over the points c where it is 1, less the same for 0."
        return [f"{sums}\n{inspect.cleandoc(self.formula())}"]

    def formula(self) -> str:
        """The log-likelihood L(c) of a point c."""
        raise NotImplementedError


class PhaseNoiseDemapper(GaussianDemapper):
    """One that estimates the thermal noise and the phase noise from its pilots."""

    needs_pilots, needs_noise_variance = True, False

    likelihood: Likelihood = "calibrated"

    @property
    def scale(self) -> float:
        """The factor on the squared errors. A Gaussian has 1/2."""
        return 1.0 if self.likelihood == "published" else 0.5

    def exported(self, block: Any) -> dict[str, Any]:
        return {"likelihood_scale": self.scale}
