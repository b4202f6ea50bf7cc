"""The spectrum mask, which holds for the signal that leaves the amplifier."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, Self

from transceiver.limits.mask.description import Mask, mask_of
from transceiver.parts import Limit, register
from transceiver.settings.base import Settings

if TYPE_CHECKING:
    from torch import Tensor


class _Sent(Protocol):
    def mask_margin_db(self) -> Tensor: ...


@register
class SpectrumMask(Limit):
    """A system declares its setting as `spectrum_mask`."""

    name, column, title = "spectrum-mask", "mask_margin_db", "the margin to the spectrum mask"
    grouped, floor = False, True
    price, room = 0.5, 0.3

    mask: Mask

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        mask = mask_of(getattr(settings, "spectrum_mask", "none"))
        return cls.model_construct(mask=mask) if mask else None

    @property
    def bound(self) -> float:
        return 0

    def estimate(self, sent: _Sent) -> Tensor:
        return sent.mask_margin_db() - self.room

    def measure(self, sent: _Sent) -> float:
        return float(sent.mask_margin_db())
