"""What the link asks of a family of waveform. Loads no PyTorch."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from transceiver.core.results import Value
from transceiver.link.exports.numpy_feedback import feed_back
from transceiver.link.exports.numpy_receiver import receive_symbols
from transceiver.parts.kinds import Choice
from transceiver.settings.roles import Role

if TYPE_CHECKING:
    from transceiver.link.families.modulator import Modulator
    from transceiver.link.receiver import Receiver
    from transceiver.link.settings import SingleCarrierSettings
    from transceiver.link.transmitter import Transmitter
    from transceiver.waveform.file import Waveform


class Family(Choice):
    """A way from symbols to samples and back. A block lasts as many symbol periods as it has symbols and prefix."""

    role: ClassVar[Role] = "problem"
    chosen_by: ClassVar[str] = "family"
    title: ClassVar[str]
    lacks_formats: ClassVar[tuple[str, ...]] = ()  # the exports that cannot hold it
    lacks_keys: ClassVar[tuple[str, ...]]  # the choices that only other families have
    best_tracker: ClassVar[str] = "trellis"
    receiver_page: ClassVar[str] = "symbol_receiver.txt"  # of the exports' specification

    @classmethod
    def searched(cls, choices: dict[str, Any]) -> dict[str, Any]:
        """Those of `search: auto`, without any that it does not have, and with the nearest that it has."""
        return {key: value for key, value in choices.items() if key not in cls.lacks_keys}

    def fitted(self, settings: SingleCarrierSettings) -> dict[str, Any]:
        """The fields that give way to its frame. Raises `SettingError` for a setting that it cannot have."""
        return {}

    def followed(self, settings: SingleCarrierSettings) -> dict[str, Value]:
        """The values that settings take in place of their defaults, if they are left out."""
        return {}

    def roll_off(self, excess_bandwidth: float) -> float:
        """That of the raised cosine which its spectrum starts as."""
        return excess_bandwidth

    def demapper_for(self, name: str) -> str:
        """The one that does the work of this one."""
        return name

    def pilots(self, settings: SingleCarrierSettings) -> int:
        """How many a block has."""
        frame = settings.frame
        return frame.ptrs_groups * (frame.ptrs_symbols + settings.residual_pilots)

    def ramp_taps(self, settings: SingleCarrierSettings) -> int:
        """The samples that a signal takes to rise and to fall, together."""
        raise NotImplementedError

    def unused_in(self, settings: SingleCarrierSettings) -> dict[str, str]:
        """The link's settings that change nothing under it, each with the reason."""
        raise NotImplementedError

    def doubts(self, settings: SingleCarrierSettings) -> dict[str, str]:
        """Those that look like a slip."""
        return {}

    def other_blocks(self, settings: SingleCarrierSettings, longer: bool) -> dict[str, bool]:
        """In words, what makes a block last longer or else shorter; and whether that can be had."""
        raise NotImplementedError

    def standard_shapes(self, design: SingleCarrierSettings, is_clipped: bool) -> list[dict[str, object]]:
        """The settings of each standard spectrum that a design has to beat. It starts from the first."""
        raise NotImplementedError

    def spectrum(self, settings: SingleCarrierSettings, waveform: Waveform) -> tuple[NDArray[Any], NDArray[Any]]:
        """Evenly spaced frequencies in symbol rates, and the modulator's density there, at any scale."""
        raise NotImplementedError

    def starting(self, settings: SingleCarrierSettings, step_leakage_db: float | None = None) -> Modulator:
        """Before training. Filters take shorter steps in directions that leak more than `step_leakage_db`."""
        raise NotImplementedError

    def restored(self, settings: SingleCarrierSettings, waveform: Waveform) -> Modulator:
        """That of a waveform. Raises `InputError` if its values do not fit the settings."""
        raise NotImplementedError

    def receiver(self, settings: SingleCarrierSettings, sender: Transmitter) -> Receiver:
        """By default one that equalises and tracks a block's symbols in the order of time."""
        from transceiver.link.symbol_receiver import SymbolReceiver

        return SymbolReceiver(settings, sender)

    def numpy_receiver(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The same in the reference modem, and its decoder feedback."""
        return receive_symbols, feed_back
