"""CP-OFDM: each symbol and each pilot has a subcarrier of its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator

from transceiver.core.errors import SettingError
from transceiver.core.units import to_db
from transceiver.link.exports.numpy_feedback import feed_back_subcarriers
from transceiver.link.families.cp_ofdm.numpy_form import PlainTransforms, receive_subcarriers
from transceiver.link.families.ofdm import RESOURCE_BLOCK, Ofdm
from transceiver.parts import LinkInfo, TransmitterStage, register, setting
from transceiver.settings.base import Count, OptionalCount, among

if TYPE_CHECKING:
    from transceiver.link.families.cp_ofdm.block import SubcarrierMapper
    from transceiver.link.receiver import Receiver
    from transceiver.link.settings import SingleCarrierSettings
    from transceiver.link.transmitter import Transmitter
    from transceiver.waveform.file import Waveform

_TRACKERS = ("ptrs", "decision-directed")
_GROUPS = ("frame.ptrs_groups", "frame.ptrs_symbols", "frame.residual_pilots")
_PILOTS_A_TAP, _MOST_USUAL_TAPS = 12, 15
_PAPR_DB = to_db(-math.log(1e-5))


def _odd(taps: int | None) -> int | None:
    if taps is not None and taps % 2 == 0:
        raise ValueError("it must be odd, with as many taps to either side.")
    return taps


@register
class CpOfdm(Ofdm):
    """All subcarriers have the same power, since the transmitter does not know the channel."""

    name, title = "cp-ofdm", "CP-OFDM"
    best_tracker, receiver_page = "decision-directed", "subcarrier_receiver.txt"
    lacks_keys = (*Ofdm.lacks_keys, "dft_s_ofdm.extension", "dft_s_ofdm.taper", *_GROUPS)
    sizes = "whole resource blocks of 12 subcarriers"

    ptrs_spacing: Annotated[Count, among(2, 4)] = setting(
        2, "The resource blocks from one PTRS subcarrier to the next: 2 or 4.", role="shared"
    )
    ici_taps: Annotated[OptionalCount, AfterValidator(_odd)] = setting(
        None,
        "The taps of the [filter against inter-carrier interference](families.md#cp-ofdm). With 1, it corrects only "
        "the common phase. With `null`, there is one for every 12 pilots, up to 15.",
        role="shared",
        ge=1,
        le=63,
    )

    @classmethod
    def searched(cls, choices: dict[str, Any]) -> dict[str, Any]:
        tracker = choices.get("phase_tracking")
        return super().searched(choices) | {"phase_tracking": tracker if tracker in _TRACKERS else cls.best_tracker}

    def pilots(self, settings: SingleCarrierSettings) -> int:
        return self._pilots(settings.frame.symbols)

    def taps(self, symbols: int) -> int:
        """Those of the filter against inter-carrier interference."""
        return self.ici_taps or min(self._pilots(symbols) // _PILOTS_A_TAP | 1, _MOST_USUAL_TAPS)

    def fitted(self, settings: SingleCarrierSettings) -> dict[str, Any]:
        fields = super().fitted(settings)
        if settings.phase_tracking not in _TRACKERS:
            raise SettingError(
                f"phase_tracking is {settings.phase_tracking}, which follows symbols in the order of time, but those "
                f"of cp-ofdm are sent all at once. Choose {' or '.join(_TRACKERS)}.",
                "phase_tracking",
                "family",
            )
        if 2 * (taps := self.taps(fields["frame"].symbols)) > (pilots := self._pilots(fields["frame"].symbols)):
            message = f"cp_ofdm.ici_taps is {taps}, but each takes two pilots, and a block has {pilots}."
            raise SettingError(message, "cp_ofdm.ici_taps", "cp_ofdm.ptrs_spacing")
        return fields

    def roll_off(self, excess_bandwidth: float) -> float:
        return 0

    def demapper_for(self, name: str) -> str:
        """Phase noise reaches a subcarrier as interference from all the others, which has no direction."""
        return "aod" if name in ("pnd-lpn", "pnd-hsnr") else name

    def unused_in(self, settings: SingleCarrierSettings) -> dict[str, str]:
        return super().unused_in(settings) | dict.fromkeys(_GROUPS, "cp_ofdm.ptrs_spacing places the pilots of cp-ofdm")

    def doubts(self, settings: SingleCarrierSettings) -> dict[str, str]:
        if (settings.papr_limit_db or math.inf) > _PAPR_DB or settings.parts(TransmitterStage):
            return super().doubts(settings)
        return super().doubts(settings) | {
            "papr_limit_db": f"cp-ofdm has a PAPR of {_PAPR_DB:.1f} dB whatever its points, so it cannot meet a "
            f"papr_limit_db of {settings.papr_limit_db:g}. Set peak_reduction.method, or write null for no limit."
        }

    def starting(self, settings: SingleCarrierSettings, step_leakage_db: float | None = None) -> SubcarrierMapper:
        from transceiver.link.families.cp_ofdm.block import SubcarrierMapper

        return SubcarrierMapper(settings)

    def restored(self, settings: SingleCarrierSettings, waveform: Waveform) -> SubcarrierMapper:
        return self.starting(settings)

    def receiver(self, settings: SingleCarrierSettings, sender: Transmitter) -> Receiver:
        from transceiver.link.families.cp_ofdm.receiver import SubcarrierReceiver

        return SubcarrierReceiver(settings, sender)

    def specification(self, block: SubcarrierMapper) -> list[str]:
        sent, received = self.transform_specification(block)
        return [f"Symbol k of a block is subcarrier k.\n{sent}", received]

    def multiplications(self, block: SubcarrierMapper, link: LinkInfo) -> dict[str, float]:
        return self.transform_multiplications(block)

    def numpy_form(self) -> Callable[..., Any]:
        return PlainTransforms

    def numpy_receiver(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        return receive_subcarriers, feed_back_subcarriers

    def _pilots(self, symbols: int) -> int:
        return math.ceil(symbols / RESOURCE_BLOCK / self.ptrs_spacing)
