"""The limit on the variance of the power envelope, which is a smooth stand-in for the PAPR."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Protocol

from pydantic import BeforeValidator, Field

from transceiver.core.units import to_db
from transceiver.parts import Limit, register
from transceiver.settings.base import Number, none_if_so_spelt
from transceiver.settings.roles import about

if TYPE_CHECKING:
    from torch import Tensor

EnvelopeVarianceLimit = Annotated[
    Annotated[Number, Field(gt=0, le=10)] | None,
    BeforeValidator(none_if_so_spelt),
    about("The most that the power's variance may be at a mean power of 1, or `null`.", role="design"),
]


class _Sent(Protocol):
    def envelope_variance(self) -> Tensor: ...


@register
class EnvelopeVariance(Limit):
    """It is trained in dB."""

    name, column, title = "envelope-variance", "envelope_variance", "the envelope's variance"
    grouped = False
    room = 1e-3  # dB, for rounding

    envelope_variance_limit: EnvelopeVarianceLimit = None

    @property
    def constraint(self) -> tuple[str, float]:
        name, bound = super().constraint
        return f"{name}_db", to_db(bound)

    def estimate(self, sent: _Sent) -> Tensor:
        return 10 * sent.envelope_variance().log10()

    def check(self, sent: _Sent) -> float:
        return float(self.estimate(sent)) + self.room

    def measure(self, sent: _Sent) -> float:
        return float(sent.envelope_variance())
