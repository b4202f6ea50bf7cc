"""Whether a single-carrier design's settings go together. Each check raises `SettingError`. Loads no PyTorch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from transceiver.core.errors import InputError, SettingError
from transceiver.exports import FIXED_POINT_FORMATS
from transceiver.limits.mask.description import mask_of
from transceiver.transmitter.settings import own_taps

if TYPE_CHECKING:
    from transceiver.link.settings import SingleCarrierSettings

LEAST_GROUPS = 100  # of spread codewords in a measurement, since each may fail as one


def check_taps(settings: SingleCarrierSettings) -> None:
    """The user's own must fit the filters."""
    m = settings.samples_per_symbol
    for key in ("tx_taps", "rx_taps"):
        if not (own := own_taps(getattr(settings, key))):
            continue
        if (own.samples_per_symbol or m) != m or not 0.7 < own.likely_samples_per_symbol / m < 1.45:
            found = own.samples_per_symbol or f"about {own.likely_samples_per_symbol:.1f}"
            message = f"{key} have {found} samples a symbol, but samples_per_symbol is {m}. It may be 4 to 16."
            raise SettingError(message, key, "samples_per_symbol")
        if len(own.taps) > settings.filter_span * m + 1:
            message = f"{key} are longer than the filters. Raise filter_span to {-(-(len(own.taps) - 1) // m)}."
            raise SettingError(message, key, "filter_span")


def check_frame(settings: SingleCarrierSettings) -> None:
    """It must have room for its pilots and its prefix."""
    frame, pilots = settings.frame, settings.family_part.pilots(settings)
    if 2 * pilots > frame.symbols:
        raise SettingError(
            f"the pilots take {pilots} of a block's {frame.symbols} symbols, but may take half at most. "
            "Raise frame.symbols, or lower frame.ptrs_groups.",
            *(f"frame.{name}" for name in ("ptrs_groups", "ptrs_symbols", "residual_pilots", "symbols")),
        )
    if frame.prefix > frame.symbols:
        raise SettingError(
            f"frame.prefix is {frame.prefix}, but it cannot exceed frame.symbols, which is {frame.symbols}.",
            "frame.prefix",
            "frame.symbols",
        )


def check_spread(settings: SingleCarrierSettings) -> None:
    """A measurement must hold enough groups."""
    spread, limit = settings.code.spread, settings.evaluation.max_codewords
    if spread * LEAST_GROUPS > limit:
        raise SettingError(
            f"code.spread is {spread}, but the most that fits is {limit // LEAST_GROUPS}: a measurement needs "
            f"{LEAST_GROUPS} groups, and evaluation.max_codewords is {limit}. Lower the one, or raise the other.",
            "code.spread",
            "evaluation.max_codewords",
        )


def check_front_end(settings: SingleCarrierSettings) -> None:
    """The responses and the mask must suit the band, and a predistorter needs an amplifier."""
    for part in (part for part in (settings.upconverter, settings.channel) if part.response != "none"):
        part.check(settings.link_info(), settings.frame.longest_echo)
    if (mask := mask_of(settings.spectrum_mask)) and (misfit := mask.misfit(settings.link_info())):
        keys = ("spectrum_mask", "spectrum_mask.file", "spectrum_mask.table", "symbol_rate_ghz", "bandwidth_ghz")
        raise SettingError(f"spectrum_mask: {misfit}", *keys)
    if settings.predistortion.is_on and not settings.has_amplifier:
        message = "predistortion.method is polynomial, but there is no amplifier to undo. Give amplifier.model."
        raise SettingError(message, "predistortion.method")


def check_formats(settings: SingleCarrierSettings, names: Sequence[str], known: Sequence[str]) -> None:
    """Raises `InputError` if one of these exports cannot hold the design."""
    family = settings.family_part
    lacks = dict.fromkeys(FIXED_POINT_FORMATS, "a receiver for fading") if settings.channel.fades else {}
    lacks |= dict.fromkeys(family.lacks_formats, family.name)
    for name in (name for name in names if name in lacks):
        others = ", ".join(one for one in known if one not in lacks)
        raise InputError(f"--format {name}: it cannot hold {lacks[name]}. Choose from {others}.")
