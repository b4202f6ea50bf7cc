"""Predistortion, which follows the transmitter's stages and undoes the amplifier's distortion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from transceiver.parts import LinkInfo, register, setting
from transceiver.parts.kinds import Part
from transceiver.settings.base import Count, one_of

if TYPE_CHECKING:
    from transceiver.transmitter.predistortion.block import Predistorter


@register
class Predistortion(Part):
    """It is no `TransmitterStage`, since it leaks on purpose: PAPR and ACLR are measured ahead of it."""

    name, role = "predistortion", "shared"

    method: Annotated[str, one_of(("none", "polynomial"))] = setting(
        "none", "[Predistortion](hardware.md#predistortion): `none`, or a `polynomial` with memory."
    )
    order: Count = setting(6, "Its highest power of the signal.", ge=2, le=9)
    memory: Count = setting(3, "The samples that it looks back, and as many ahead.", ge=0, le=16)

    @property
    def is_on(self) -> bool:
        return self.method != "none"

    def build(self, link: LinkInfo) -> Predistorter:
        """Until it is given values, it does nothing."""
        from transceiver.transmitter.predistortion.block import Predistorter

        return Predistorter(link, self.order, self.memory)

    def unused(self) -> dict[str, str]:
        keys = () if self.is_on else ("predistortion.order", "predistortion.memory")
        return dict.fromkeys(keys, "predistortion.method is none")
