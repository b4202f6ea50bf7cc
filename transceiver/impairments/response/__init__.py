"""Frequency responses: that of the upconverter ahead of the amplifier, and that of all that follows it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pydantic import field_validator

from transceiver.core.errors import SettingError
from transceiver.impairments.response.description import Response, response_of, without_level
from transceiver.parts import Impairment, LinkInfo, register, setting
from transceiver.settings.base import Number

if TYPE_CHECKING:
    from torch import nn


class _Selective(Impairment):
    """It keeps the signal's mean power, so that Eb/N0 is counted at the receiver."""

    response: Response = "none"
    ripple_db: Number = 0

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
    """Waveguides, antennas, echoes and the receiver's filters."""

    name, stage = "channel", "channel"

    response: Response = setting(
        "none", "The frequency response after the amplifier: a Touchstone file, a table, or `{echoes: rows}`."
    )
    ripple_db: Number = setting(0, "A random ripple in that response.", ge=0, le=20)
