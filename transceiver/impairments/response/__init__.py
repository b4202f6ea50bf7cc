"""Frequency responses: that of the upconverter ahead of the amplifier, and that of all that follows it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import field_validator

from transceiver.core.errors import SettingError
from transceiver.impairments.fading import MODELS
from transceiver.impairments.response.description import Response, response_of, without_level
from transceiver.parts import Impairment, LinkInfo, register, setting
from transceiver.settings.base import Number, one_of

if TYPE_CHECKING:
    from torch import nn


class _Selective(Impairment):
    """It keeps the signal's mean power, so that Eb/N0 is counted at the receiver."""

    response: Response = "none"
    ripple_db: Number = 0

    @property
    def is_on(self) -> bool:
        return self.response != "none" or self.ripple_db > 0

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.impairments.response.block import ResponseBlock

        return ResponseBlock(response_of(self.response), self.ripple_db, link)

    def check(self, link: LinkInfo, longest_symbols: int) -> None:
        """Raises `SettingError` if the response does not suit this link."""
        if (response := response_of(self.response)) and (misfit := response.misfit(link, longest_symbols)):
            key = f"{self.name}.response"
            raise SettingError(f"{key}: {misfit}", key, f"{key}.file", f"{key}.table", f"{key}.echoes", "carrier_ghz")


@register
class Upconverter(_Selective):
    """It changes the peaks that the amplifier sees."""

    name, stage = "upconverter", "tx"

    response: Response = setting(
        "none", "A [frequency response](hardware.md#frequency-response) ahead of the amplifier."
    )
    ripple_db: Number = setting(0, "A random ripple there, from peak to peak within the band.", ge=0, le=20)

    @field_validator("response")
    @classmethod
    def _shape_alone(cls, response: str) -> str:
        """The drive is set by the back-off, so a loss ahead of the amplifier costs nothing."""
        return without_level(response)


@register
class Channel(_Selective):
    """Waveguides, antennas, echoes and the receiver's filters. Fading follows them, and is drawn with the noise."""

    name, stage = "channel", "channel"

    response: Response = setting(
        "none", "The frequency response after the amplifier: a Touchstone file, a table, or `{echoes: rows}`."
    )
    ripple_db: Number = setting(0, "A random ripple in that response.", ge=0, le=20)
    fading: Annotated[str, one_of(("none", *MODELS))] = setting(
        "none", "[Fading](families.md#fading): `none`, or `tdl-a` to `tdl-e` of 3GPP TR 38.901."
    )
    delay_spread_ns: Number = setting(10, "Its RMS delay spread. With 0, it is flat.", ge=0, le=1e4)
    doppler_hz: Number = setting(0, "Its largest Doppler shift, which is the speed over the wavelength.", ge=0, le=1e6)

    @property
    def fades(self) -> bool:
        """Whether there is fading."""
        return self.fading != "none"

    def unused(self) -> dict[str, str]:
        keys = () if self.fades else ("channel.delay_spread_ns", "channel.doppler_hz")
        return dict.fromkeys(keys, "channel.fading is none")
