"""Peak reduction after the transmit filter, by cancelling each peak with a pulse."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from transceiver.parts import LinkInfo, TransmitterStage, register, setting
from transceiver.settings.base import Count, one_of

if TYPE_CHECKING:
    from transceiver.transmitter.peak_reduction.block import PeakCanceller


@register
class PeakReduction(TransmitterStage):
    """Both methods are the same circuit. They differ in what training may change."""

    name = "peak-reduction"

    method: Annotated[str, one_of(("none", "clip", "learned"))] = setting(
        "none", "[Peak reduction](model.md#peak-reduction): `none`, `clip` with a standard pulse, or `learned` pulses."
    )
    passes: Count = setting(6, "How often the peaks are found and cancelled.", ge=1, le=16)
    span: Count = setting(16, "The length of a cancelling pulse in symbols.", ge=4, le=32)

    @property
    def is_on(self) -> bool:
        return self.method != "none"

    def build(self, link: LinkInfo) -> PeakCanceller:
        from transceiver.transmitter.peak_reduction.block import PeakCanceller

        return PeakCanceller(link, self.passes, self.span)

    def unused(self) -> dict[str, str]:
        keys = () if self.is_on else ("peak_reduction.passes", "peak_reduction.span")
        return dict.fromkeys(keys, "peak_reduction.method is none")
