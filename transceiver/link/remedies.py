"""What may help a link that never reaches its target, and that its design lacks. Loads no PyTorch."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

from transceiver.codes.ldpc.part import TabledLdpc
from transceiver.codes.settings import LEAST_RATE
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts.kinds import Code, CodeInfo

Cause = Literal["thermal noise", "slips", "white floor", "distortion", "code", "delay spread", "doppler"]

_SPREAD, _FULL_SCALE_DB = 16, 12
_USUAL_ITERATIONS = 50
_INTERVALS = (13, 4, 1)


class Remedy(NamedTuple):
    """Changes that a finished waveform can be measured with, and how they are put to the user."""

    changes: dict[str, object]
    words: str


def for_cause(cause: Cause, settings: SingleCarrierSettings) -> list[list[Remedy]]:
    """Sets of alternatives, with those first that cost the least."""
    if cause == "doppler":
        return [[one for interval in _INTERVALS for one in _one(settings, "equaliser.interval", interval)]]
    tracking = [_pilots(settings, [2, 4, 1 / 4]), _best_tracker(settings)]
    demapper = _one(settings, "demapper", "pnd-hsnr") if settings.demapper in ("aod", "pnd-lpn") else []
    equaliser = [] if settings.has_equaliser else _one(settings, "equaliser.method", "mmse")
    if cause == "slips":
        more_pilots = _one(settings, "frame.ptrs_groups", 4 * settings.frame.ptrs_groups)
        return [*tracking, demapper, _spread(settings), more_pilots]
    if cause == "white floor":  # less of the slow noise leaves more room for it
        return [demapper, *tracking]
    return [*_front_end(settings), equaliser, demapper] if cause == "distortion" else []


def for_rare_slips(settings: SingleCarrierSettings) -> list[Remedy]:
    """What ends slips that are too rare for a remedy to be seen to help."""
    return [*_best_tracker(settings), *_spread(settings)]


def last_resort(cause: Cause, settings: SingleCarrierSettings) -> str:
    """What takes another waveform, another code or other hardware, and so is not tried out."""
    easier = {
        "fewer bits_per_symbol": settings.bits_per_symbol > 1,
        "a lower code.rate": settings.code.rate > _least_rate(settings),
    }
    family = settings.family_part
    own: dict[Cause, dict[str, bool]] = {
        "delay spread": {"a longer frame.prefix": True, **family.other_blocks(settings, longer=True), **easier},
        "doppler": {**family.other_blocks(settings, longer=False), **easier},
        "thermal noise": {
            **easier,
            "a flatter response": settings.has_equaliser and not settings.channel.fades,
            "a milder target, as the deepest fades set this one": settings.channel.fades,
            "rx_taps that match tx_taps": settings.rx_taps != "matched",
        },
        "slips": {**easier, "a quieter oscillator": True},
        "white floor": {**easier, "a lower symbol_rate_ghz": True, "an oscillator with a lower floor": True},
        "distortion": {
            **easier,
            "predistortion.method: polynomial": settings.has_amplifier and not settings.predistortion.is_on,
            "a flatter response": settings.has_equaliser,
            "a longer filter_span": not (
                settings.has_amplifier or settings.has_equaliser or "filter_span" in family.lacks_keys
            ),
        },
        "code": {
            f"code.iterations: {_USUAL_ITERATIONS}": settings.code.iterations < _USUAL_ITERATIONS,
            "code.outer: bch": not settings.outer_code,
            "code.type: dvb-s2": settings.code.type != "dvb-s2",
            "a lower code.rate": easier["a lower code.rate"],
        },
    }
    *others, last = [words for words, applies in own[cause].items() if applies] or ["a milder target"]
    return f"{', '.join(others)} or {last}" if others else last


def _least_rate(settings: SingleCarrierSettings) -> float:
    code, asked = settings.chosen(Code), CodeInfo(LEAST_RATE, settings.code.length, settings.bits_per_symbol)
    return float(Fraction(code.nearest(asked)[1])) if isinstance(code, TabledLdpc) else LEAST_RATE


def _best_tracker(settings: SingleCarrierSettings) -> list[Remedy]:
    return _one(settings, "phase_tracking", settings.family_part.best_tracker)


def _spread(settings: SingleCarrierSettings) -> list[Remedy]:
    return _one(settings, "code.spread", _SPREAD) if settings.code.spread < _SPREAD else []


def _pilots(settings: SingleCarrierSettings, factors: list[float]) -> list[Remedy]:
    """So many times the groups, with the same number of pilots in all."""
    frame, found = settings.frame, []
    for factor in factors:
        sizes = {"frame.ptrs_groups": frame.ptrs_groups * factor, "frame.ptrs_symbols": frame.ptrs_symbols / factor}
        if settings.residual_pilots:
            sizes["frame.residual_pilots"] = settings.residual_pilots / factor
        if all(size == int(size) for size in sizes.values()):
            found.append(_remedy({key: int(size) for key, size in sizes.items()}))
    return found


def _front_end(settings: SingleCarrierSettings) -> list[list[Remedy]]:
    found = []
    if settings.has_amplifier and (backoff_db := settings.amplifier.backoff_db) is not None:
        found.append([Remedy({"amplifier.backoff_db": backoff_db + 6}, "a higher amplifier.backoff_db, or null")])
    for converter in ("converters.dac", "converters.adc"):
        if isinstance(bits := settings.value(f"{converter}_bits"), int):
            found.append(_one(settings, f"{converter}_full_scale_db", _FULL_SCALE_DB))
            found.append(_one(settings, f"{converter}_bits", bits + 3))
    if settings.peak_reduction.is_on and settings.papr_limit_db is not None:
        found.append([Remedy({"peak_reduction.method": "none"}, "a higher papr_limit_db")])
    return found


def _one(settings: SingleCarrierSettings, key: str, value: object) -> list[Remedy]:
    return [] if settings.value(key) == value else [_remedy({key: value})]


def _remedy(changes: Mapping[str, object]) -> Remedy:
    return Remedy(dict(changes), ", ".join(f"{key}: {value}" for key, value in changes.items()))
