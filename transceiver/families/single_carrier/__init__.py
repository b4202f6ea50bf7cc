"""A single carrier: each symbol is sent as one pulse."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.parts import LinkInfo, register
from transceiver.parts.kinds import Family
from transceiver.signal.numpy_forms import Array, convolve

if TYPE_CHECKING:
    from transceiver.families.single_carrier.block import PulseShaper
    from transceiver.signal.fir_filter import Filter


@register
class SingleCarrierFamily(Family):
    """Its two filters may be learned."""

    name, grouped = "single-carrier", False

    def build(self, link: LinkInfo, filters: tuple[Filter, Filter], delay: int) -> PulseShaper:
        from transceiver.families.single_carrier.block import PulseShaper

        return PulseShaper(link, *filters, delay)

    def specification(self, block: PulseShaper) -> list[str]:
        m = block.tx_filter.samples_per_symbol
        return [
            f"Put {m - 1} zeros after each symbol, and convolve with tx_taps.",
            "Convolve with rx_taps, which are not the mirror of tx_taps if they were learned.\n"
            f"Symbol i is sample {block.delay} + {m} i.",
        ]

    def multiplications(self, block: PulseShaper, link: LinkInfo) -> dict[str, float]:
        filters = {"tx_taps": block.tx_filter, "rx_taps": block.rx_filter}
        return {name: len(one) * (4 if one.taps.is_complex() else 2) for name, one in filters.items()}

    def exported(self, block: PulseShaper) -> dict[str, Any]:
        return {"delay": block.delay}

    def numpy_form(self) -> Callable[..., Any]:
        return Filters


class Filters:
    """The transmit filter and the receive filter."""

    def __init__(self, data: Any) -> None:
        self.data, self.m, self.tail = data, data["samples_per_symbol"], len(data["tx_taps"]) - 1
        self.pulse = np.convolve(data["tx_taps"], data["rx_taps"])[data["delay"]]  # where it is sampled

    def modulate(self, symbols: Array, count: int) -> Array:
        """The first `count` samples from the transmit filter."""
        spaced = np.zeros(len(symbols) * self.m, complex)
        spaced[:: self.m] = symbols
        return convolve(spaced, self.data["tx_taps"], 0, count)

    def demodulate(self, signal: Array, count: int) -> Array:
        """The first `count` symbols from the receive filter."""
        return convolve(signal, self.data["rx_taps"], self.data["delay"], count * self.m)[:: self.m]
