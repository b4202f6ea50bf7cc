"""The limit on the adjacent-channel leakage ratio."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from transceiver.limits.transmission import Transmission
from transceiver.parts import Limit, register
from transceiver.settings.base import Number, none_if_so_spelt
from transceiver.settings.roles import about

if TYPE_CHECKING:
    from torch import Tensor


def _negative(limit: float) -> float:
    if limit >= 0:
        raise ValueError(f"leakage is below the signal, so the limit is negative. Did you mean {-limit or -45:g}?")
    return limit


AclrLimit = Annotated[
    Annotated[Number, Field(ge=-120), AfterValidator(_negative)] | None,
    BeforeValidator(none_if_so_spelt),
    about("The most that may leak out of the band, as a negative number, or `null` for no limit.", role="design"),
]


@register
class Aclr(Limit):
    """Ahead of any amplifier."""

    name, column, title = "aclr", "aclr_db", "ACLR"
    grouped = False
    price = 0.1

    aclr_limit_db: AclrLimit = None

    def estimate(self, sent: Transmission) -> Tensor:
        room_db = sent.leeway.trained_aclr_db
        return sent.aclr_db() + room_db if room_db else sent.aclr_db()

    def check(self, sent: Transmission) -> float:
        return self.measure(sent) + sent.leeway.checked_aclr_db

    def measure(self, sent: Transmission) -> float:
        return float(sent.aclr_db())
