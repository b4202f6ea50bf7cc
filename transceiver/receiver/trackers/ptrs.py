"""Tracking by the pilots alone, as the paper does."""

from transceiver.parts import Tracker, register


@register
class PilotsAlone(Tracker):
    """It adds no block."""

    name, grouped = "ptrs", False

    @property
    def is_on(self) -> bool:
        return False
