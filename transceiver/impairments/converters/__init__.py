"""The DAC and the ADC."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from transceiver.parts import Impairment, LinkInfo, register, setting
from transceiver.settings.base import Number, OptionalCount, Settings

if TYPE_CHECKING:
    from torch import nn


class Converters(Settings):
    """Each converts I and Q at the link's sample rate."""

    dac_bits: OptionalCount = setting(
        None, "The [DAC's](hardware.md#iq-imbalance-and-converters) bits. With `null` it is ideal.", ge=1, le=16
    )
    dac_full_scale_db: Number = setting(12, "Its full scale, over the RMS of I or Q.", ge=0, le=40)
    adc_bits: OptionalCount = setting(None, "The ADC's bits.", ge=1, le=16)
    adc_full_scale_db: Number = setting(10, "Its full scale, over the RMS of the signal with its noise.", ge=0, le=40)

    def unused(self) -> dict[str, str]:
        """The full scale of an ideal one."""
        ideal = (name for name in ("dac", "adc") if getattr(self, f"{name}_bits") is None)
        return {f"converters.{name}_full_scale_db": f"converters.{name}_bits is null" for name in ideal}


class _Converter(Impairment):
    """A system declares both under `converters`."""

    grouped = False

    bits: int
    full_scale_db: float

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        converters = getattr(settings, "converters", None)
        if not (bits := getattr(converters, f"{cls.name}_bits", None)):
            return None
        return cls(bits=bits, full_scale_db=getattr(converters, f"{cls.name}_full_scale_db"))

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.impairments.converters.block import Quantiser

        return Quantiser(self.bits, self.full_scale_db, link.filter_taps // 2)


@register
class Dac(_Converter):
    """The transmitter's."""

    name, stage = "dac", "dac"


@register
class Adc(_Converter):
    """The receiver's."""

    name, stage = "adc", "adc"
