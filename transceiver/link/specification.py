"""What follows from a channel's width and a data rate. Loads no PyTorch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from transceiver.codes.settings import RATE_TOLERANCE
from transceiver.core.errors import SettingError, UnmetError
from transceiver.core.results import Value
from transceiver.core.units import to_db
from transceiver.limits.mask.description import mask_of
from transceiver.parts import Code
from transceiver.settings.base import none_if_so_spelt
from transceiver.settings.wording import worded

if TYPE_CHECKING:
    from transceiver.link.families.family import Family
    from transceiver.link.settings import SingleCarrierSettings

_CHOSEN_KEYS = (
    *("family", "bits_per_symbol", "constellation", "symbol_rate_ghz", "excess_bandwidth", "filter_span"),
    *("frame.spacing_khz", "dft_s_ofdm.extension"),
    *("code.type", "code.rate", "code.length", "code.outer", "code.spread"),
    *("frame.symbols", "frame.prefix", "frame.ptrs_groups", "frame.ptrs_symbols"),
    *("peak_reduction.method", "peak_reduction.passes", "peak_reduction.span", "predistortion.method"),
    *("phase_tracking", "demapper", "receiver.iterations"),
)

_BAND = ("bandwidth_ghz", "symbol_rate_ghz", "excess_bandwidth")
_DESIGNERS = ("bits_per_symbol", "family", "phase_tracking", "receiver.iterations", "code.spread")
_DESIGNERS_CODE = ("code.type", "code.rate", "code.length", "code.outer", "code.iterations", "code.interleaver")
_AGREEMENT = 1e-3  # so that all three may be typed with four digits
_MASK_ROOM_DB = 1.0
_TURBO_ROUNDS = 4


def free_keys(settings: Mapping[str, object]) -> tuple[str, ...]:
    """Those that would pose the problem or set the contest, but that a specification leaves to the designer."""
    if settings.get("target_gbps") is None:
        return ()
    has_band = settings.get("bandwidth_ghz") is not None or settings.get("spectrum_mask", "none") != "none"
    return _DESIGNERS + _DESIGNERS_CODE + ("symbol_rate_ghz", "excess_bandwidth") * has_band


def chosen(settings: Mapping[str, Value], family: type[Family]) -> dict[str, Value]:
    """A design's choices, from its flat settings. Those that its family does not have are None."""
    share = settings["dft_s_ofdm.extension"]
    values = {**settings, "dft_s_ofdm.extension": "all the band" if share is None else share}
    return {key: None if key in family.lacks_keys else values[key] for key in _CHOSEN_KEYS}


def followed(settings: SingleCarrierSettings) -> dict[str, Value]:
    """The values that settings take in place of their defaults, if they are left out."""
    values = settings.family_part.followed(settings) | {"receiver.iterations": usual_feedback(settings)}
    if (rate_ghz := _filling_rate_ghz(settings, settings.excess_bandwidth)) is not None:
        values["symbol_rate_ghz"] = rate_ghz
    return values | ({"code.rate": settings.code.rate, "papr_limit_db": None} if settings.target_gbps else {})


def usual_feedback(settings: SingleCarrierSettings) -> int:
    """Under fading, a linear equaliser alone would cost the families that need it up to 2 dB against CP-OFDM."""
    return _TURBO_ROUNDS if settings.channel.fades and settings.chosen(Code).soft else 0


def band(settings: SingleCarrierSettings) -> tuple[float, float]:
    """The symbol rate and β. With a bandwidth, either follows from the other."""
    given, width_ghz = settings.model_fields_set, settings.bandwidth_ghz
    rate_ghz, beta = settings.symbol_rate_ghz, settings.excess_bandwidth
    if "symbol_rate_ghz" in given:
        if width_ghz is None:
            return rate_ghz, beta
        if "excess_bandwidth" not in given and not 0 <= (beta := round(width_ghz / rate_ghz - 1, 12)) <= 1:
            raise SettingError(
                f"symbol_rate_ghz is {rate_ghz:g}, but in a bandwidth_ghz of {width_ghz:g} it must be from "
                f"{width_ghz / 2:g} to {width_ghz:g}. If it is left out, it follows from excess_bandwidth.",
                *_BAND,
            )
        if not math.isclose(rate_ghz * (1 + beta), width_ghz, rel_tol=_AGREEMENT):
            raise SettingError(
                f"bandwidth_ghz is {width_ghz:g}, but a symbol_rate_ghz of {rate_ghz:g} with an excess_bandwidth of "
                f"{beta:g} fills {rate_ghz * (1 + beta):.4g} GHz. Leave out one of the three.",
                *_BAND,
            )
    return _filling_rate_ghz(settings, beta) or rate_ghz, beta


def code_rate(settings: SingleCarrierSettings) -> float:
    """The lowest that carries `target_gbps`. Raises `UnmetError` if the code has none."""
    assert settings.target_gbps
    choice, code, bits = settings.code, settings.chosen(Code), settings.bits_per_symbol
    coded_gbps = settings.symbol_rate_ghz * settings.net_of_overhead(bits)
    rate, carried = choice.lowest_rate(code, bits, needed := settings.target_gbps / coded_gbps)
    if carried < needed:
        raise UnmetError(
            f"target_gbps is {settings.target_gbps:g}, but {2**bits} points at {settings.symbol_rate_ghz:.4g} GBd "
            f"carry at most {rounded_down(carried * coded_gbps):g} Gb/s in this frame, with the code {choice.type}.",
            "target_gbps",
            "bits_per_symbol",
            most=carried * coded_gbps,
        )
    if "rate" in choice.model_fields_set and not math.isclose(choice.rate, rate, rel_tol=RATE_TOLERANCE):
        raise SettingError(
            f"code.rate is {worded('code.rate', choice.rate)}, but a target_gbps of {settings.target_gbps:g} makes it "
            f"{worded('code.rate', rate, 4)}. Keep one of the two.",
            "code.rate",
            "target_gbps",
        )
    return rate


def surplus_db(settings: SingleCarrierSettings) -> float:
    """The power that goes into bits which nobody asked for. A codeword's last bit is only rounding."""
    gbps, (k, _) = settings.bits_per_channel_use * settings.symbol_rate_ghz, settings.code_size
    target = settings.target_gbps or gbps
    return to_db(gbps / target) if gbps * (k - 1) / k >= target else 0.0


def kept_by_waveform(before: SingleCarrierSettings, changes: Mapping[str, object]) -> dict[str, Value]:
    """What followed from its specification, and stays as it is when a finished waveform is measured otherwise."""
    if not (before.bandwidth_ghz or before.target_gbps):
        return {}
    keys = ["excess_bandwidth", "papr_limit_db"]
    if none_if_so_spelt(changes.get("bandwidth_ghz")) is None and "excess_bandwidth" not in changes:
        keys.append("symbol_rate_ghz")
    if none_if_so_spelt(changes.get("target_gbps", before.target_gbps)) is None:
        keys.append("code.rate")
    return {key: before.value(key) for key in keys}


def rounded_down(value: float) -> float:
    """To four digits, so that what is said to fit does."""
    digits = 3 - math.floor(math.log10(value))
    return round(math.floor(value * 10.0**digits) / 10.0**digits, digits)


def _filling_rate_ghz(settings: SingleCarrierSettings, beta: float) -> float | None:
    if settings.bandwidth_ghz:
        return float(f"{settings.bandwidth_ghz / (1 + beta):.12g}")
    return (
        _rate_under_mask(settings.spectrum_mask, settings.family_part.roll_off(beta)) if settings.target_gbps else None
    )


@lru_cache(1024)
def _rate_under_mask(setting: str, beta: float) -> float | None:
    """The highest at which a raised cosine stays under the mask, in GBd."""
    if not (mask := mask_of(setting)):
        return None
    between_hz = np.linspace(mask.offset_hz[0], mask.offset_hz[-1], 4001)
    offset_hz, dbr = np.r_[mask.offset_hz, between_hz], np.r_[mask.dbr, mask.at(between_hz)]
    if not (limits := dbr < -_MASK_ROOM_DB * bool(beta)).any():
        return None
    level = 10 ** ((dbr[limits] - _MASK_ROOM_DB) / 10)
    reach = (1 - beta) / 2 + beta / np.pi * np.arccos(2 * level - 1)  # in symbol rates, to where it is that low
    return rounded_down(rate_hz / 1e9) if (rate_hz := float((abs(offset_hz[limits]) / reach).min())) else None
