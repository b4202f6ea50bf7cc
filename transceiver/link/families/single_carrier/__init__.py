"""A single carrier: each symbol is sent as one pulse."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.link.families.family import Family
from transceiver.parts import LinkInfo, register
from transceiver.signal.numpy_forms import Array, convolve
from transceiver.transmitter.settings import LEAST_SQUARES

if TYPE_CHECKING:
    from transceiver.link.families.single_carrier.block import PulseShaper
    from transceiver.link.settings import SingleCarrierSettings
    from transceiver.waveform.file import Waveform

_BINS = 2**13


@register
class SingleCarrierFamily(Family):
    """Its two filters may be learned."""

    name, title, grouped = "single-carrier", "single carrier", False
    lacks_keys = ("frame.spacing_khz", "dft_s_ofdm.extension", "dft_s_ofdm.taper")

    @classmethod
    def searched(cls, choices: dict[str, Any]) -> dict[str, Any]:
        return {"frame.prefix": 0} | super().searched(choices)

    def ramp_taps(self, settings: SingleCarrierSettings) -> int:
        return settings.filter_span * settings.samples_per_symbol + 1

    def unused_in(self, settings: SingleCarrierSettings) -> dict[str, str]:
        return dict.fromkeys(("frame.spacing_khz", "frame.window_percent"), "a single carrier has no subcarriers")

    def other_blocks(self, settings: SingleCarrierSettings, longer: bool) -> dict[str, bool]:
        return {f"{'more' if longer else 'fewer'} frame.symbols": True}

    def standard_shapes(self, design: SingleCarrierSettings, is_clipped: bool) -> list[dict[str, object]]:
        """While RRC will do, designs with different limits on their spectrum share a baseline."""
        from transceiver.link.families.single_carrier.standard_filters import rrc_meets_limits

        if rrc_meets_limits(design, is_clipped):
            return [{}]
        return [{"tx_taps": LEAST_SQUARES, "aclr_limit_db": design.aclr_limit_db, "min_peak_se": design.min_peak_se}]

    def spectrum(self, settings: SingleCarrierSettings, waveform: Waveform) -> tuple[Array, Array]:
        cycles = np.fft.fftfreq(_BINS).astype(float) * settings.samples_per_symbol
        return cycles, np.abs(np.fft.fft(waveform.arrays()["tx_taps"], _BINS)) ** 2

    def starting(self, settings: SingleCarrierSettings, step_leakage_db: float | None = None) -> PulseShaper:
        from transceiver.link.families.single_carrier.block import PulseShaper

        return PulseShaper.starting(settings, step_leakage_db)

    def restored(self, settings: SingleCarrierSettings, waveform: Waveform) -> PulseShaper:
        from transceiver.link.families.single_carrier.block import PulseShaper

        return PulseShaper.of(settings, waveform)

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
        self.delay = data["delay"]
        self.pulse = np.convolve(data["tx_taps"], data["rx_taps"])[self.delay]  # where it is sampled

    def in_time(self, symbols: Array) -> Array:
        """A block's signal at one sample a symbol."""
        return symbols

    from_time = in_time

    def modulate(self, symbols: Array, count: int) -> Array:
        """The first `count` samples from the transmit filter."""
        spaced = np.zeros(len(symbols) * self.m, complex)
        spaced[:: self.m] = symbols
        return convolve(spaced, self.data["tx_taps"], 0, count)

    def demodulate(self, signal: Array, count: int) -> Array:
        """The first `count` symbols from the receive filter."""
        return convolve(signal, self.data["rx_taps"], self.delay, count * self.m)[:: self.m]
