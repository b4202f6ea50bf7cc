"""The limit on the peak-to-average power ratio."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field

from transceiver.limits.transmission import Transmission
from transceiver.parts import Limit, register
from transceiver.settings.base import Number, none_if_so_spelt
from transceiver.settings.roles import about

if TYPE_CHECKING:
    from torch import Tensor

PaprLimit = Annotated[
    Annotated[Number, Field(gt=0, le=30)] | None,
    BeforeValidator(none_if_so_spelt),
    about("The most that the PAPR may be, or `null` for no limit.", role="design"),
]
PaprProbability = Annotated[
    Number, about("The share of samples that may exceed the PAPR.", role="shared", ge=1e-5, le=1e-2)
]


@register
class Papr(Limit):
    """Training looks a little further into the tail than the measurement does."""

    name, column, title = "papr", "papr_db", "PAPR"
    grouped = False
    price = 2.0

    papr_limit_db: PaprLimit = None

    def estimate(self, sent: Transmission) -> Tensor:
        return sent.estimate_papr_db(sent.leeway.trained_share * sent.papr_probability)

    def check(self, sent: Transmission) -> float:
        return sent.power.level_db(sent.leeway.checked_share * sent.papr_probability) + sent.leeway.checked_papr_db

    def measure(self, sent: Transmission) -> float:
        return sent.power.level_db(sent.papr_probability)
