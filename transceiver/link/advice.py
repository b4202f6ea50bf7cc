"""What the settings alone tell of a single-carrier design. Loads no PyTorch."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from transceiver.core.errors import SettingError
from transceiver.core.units import shown_hz
from transceiver.impairments.oscillator.description import spectrum
from transceiver.impairments.oscillator.spectra import PoleZero
from transceiver.limits.mask.description import Mask, mask_of
from transceiver.link.groups import EvaluationSettings
from transceiver.link.noise_floor import noise_level, offsets_beyond
from transceiver.link.settings import BEST_ANALYTIC, USUAL_STEPS, SingleCarrierSettings
from transceiver.measure.target import USUAL_TARGET
from transceiver.parts import Code, Tracker
from transceiver.transmitter.settings import BEST_STANDARD

_HOPELESS_RADIANS = 1.0  # RMS, at which not even BPSK gets through
_COVERED_SHARE = 0.98  # of the symbol rate, that records must span
_FLOOR_DOUBT_DB = 2.0  # to either side of an oscillator's floor, a mask may or may not be met
_FIXED_SECONDS, _BLOCK_SECONDS, _SYMBOL_SECONDS, _CODEWORDS_PER_ERROR = 1.5, 0.007, 3.5e-7, 1.5
_ESTIMATE_CODEWORDS = 1000  # in whose time an estimate takes one error down by a decade
_ROUGH_ERRORS, _SHORT_BITS, _LEAST_A_DECADE = 30, 4096, 4000
_BACKOFFS = 2  # rough measurements take as long as the search for the best one
_CARE = ("target_bler", "target_ber", "method", "errors", "max_codewords")


def unused(settings: SingleCarrierSettings) -> dict[str, str]:
    """The settings that change nothing, with the reasons."""
    found = {}
    if not settings.demapper_part.needs_pilots:
        found["frame.residual_pilots"] = f"the demapper {settings.demapper} needs no pilots"
    if not settings.is_trained:
        keys = ("training.steps", "training.batch_size", "training.learning_rate", "training.ebn0_spread_db")
        found |= dict.fromkeys([*keys, "training.phase_noise_spread_db"], "nothing is learned")
    if not settings.phase_noise.is_on:
        found["training.phase_noise_spread_db"] = "there is no phase noise"
    if not settings.takes_filters:
        found["shared_filters"] = "no mode learns filters and takes those of another, named by its bits_per_symbol"
    if settings.evaluation.target_ber:
        found["evaluation.target_bler"] = "evaluation.target_ber replaces it unless that is null"
    if not settings.has_equaliser:
        found["equaliser.interval"] = "there is no equaliser"
    has_response = settings.upconverter.response != "none" or settings.channel.response != "none"
    is_carried = settings.phase_noise.is_on or has_response or settings.link.is_given
    if not (is_carried or settings.sources()):  # a plug-in may look at it
        found["carrier_ghz"] = "there is no phase noise"
    return found | settings.converters.unused() | settings.family_part.unused_in(settings)


def doubts(settings: SingleCarrierSettings) -> dict[str, str]:
    """What looks like a slip."""
    hardware = _of_oscillators(settings) | _of_records(settings) | _of_mask(settings)
    return _of_rate(settings) | _of_fading(settings) | hardware | settings.family_part.doubts(settings)


def _of_rate(settings: SingleCarrierSettings) -> dict[str, str]:
    if settings.symbol_rate_ghz <= settings.carrier_ghz:
        return {}
    return {"symbol_rate_ghz": "symbol_rate_ghz is above carrier_ghz. Both are in GHz, so 1600 MBd is 1.6."}


def _of_fading(settings: SingleCarrierSettings) -> dict[str, str]:
    channel, prefix_ns = settings.channel, settings.frame.prefix / settings.symbol_rate_ghz
    if channel.fades and not settings.has_equaliser:
        return {"equaliser.method": "equaliser.method is none, so nothing undoes the fading."}
    if channel.fades and prefix_ns < channel.delay_spread_ns:
        return {
            "frame.prefix": f"the prefix lasts {prefix_ns:.3g} ns, which is less than the delay spread of "
            f"{channel.delay_spread_ns:g} ns. Try a frame.prefix of five times that spread."
        }
    return {}


def _of_records(settings: SingleCarrierSettings) -> dict[str, str]:
    """A band that is wider than that of an amplifier's records, even at the filters' half power."""
    if not (memory := settings.amplifier.memory):
        return {}
    (low_hz, high_hz), half_hz = memory.band_hz, settings.symbol_rate_ghz * 1e9 / 2
    if min(-low_hz, high_hz) >= _COVERED_SHARE * half_hz:
        return {}
    return {
        "amplifier.model": f"the amplifier's records cover {low_hz / 1e6:.4g} to {high_hz / 1e6:.4g} MHz, but a signal "
        f"of {settings.symbol_rate_ghz:g} GBd fills ±{half_hz / 1e6:.4g} MHz. Beyond the records the model is only a "
        "smooth guess. Lower symbol_rate_ghz, or record a wider signal."
    }


def _of_mask(settings: SingleCarrierSettings) -> dict[str, str]:
    """One that reaches further than the simulation."""
    if not (mask := mask_of(settings.spectrum_mask)):
        return {}
    link, doubts = settings.link_info(), []
    half_hz = link.sample_rate_hz / 2
    if doubt := _of_noise_floor(settings, mask):
        doubts.append(doubt)
    if mask.at(offsets_beyond(mask, link)).min() < mask.at(np.array([-half_hz, half_hz])).min():
        doubts.append(
            f"The spectrum mask falls further beyond the {shown_hz(half_hz)} to each side that are simulated. There, "
            "regrowth is taken to stay as high as at that edge. Raise samples_per_symbol for a tighter bound."
        )
    return {"spectrum_mask": " ".join(doubts)} if doubts else {}


def _of_noise_floor(settings: SingleCarrierSettings, mask: Mask) -> str | None:
    """The transmitter's oscillator spreads the signal under the whole mask. Raises `SettingError` if far above it."""
    link = settings.link_info()
    offset_hz = np.concatenate([np.linspace(-0.5, 0.5, 401) * link.sample_rate_hz, offsets_beyond(mask, link)])
    floor = noise_level(settings, np.abs(offset_hz) + link.symbol_rate_hz / 2) * link.symbol_rate_hz
    floor_db = 10 * np.log10(floor + 1e-30)
    room_db = mask.at(offset_hz) - floor_db
    if room_db[worst := room_db.argmin()] > _FLOOR_DOUBT_DB:
        return None
    text = (
        f"The noise of phase_noise.tx is about {floor_db[worst]:.0f} dBr at an offset of {offset_hz[worst] / 1e9:.3g} "
        f"GHz, where the mask allows {mask.at(offset_hz)[worst]:.0f} dBr. Only a quieter oscillator lowers that."
    )
    if room_db[worst] < -_FLOOR_DOUBT_DB:
        raise SettingError(f"no waveform can meet spectrum_mask. {text}", "spectrum_mask", "phase_noise.tx")
    return text


def _of_oscillators(settings: SingleCarrierSettings) -> dict[str, str]:
    """Those that no waveform could work with."""
    found = {}
    for key, oscillator in (("phase_noise.tx", settings.phase_noise.tx), ("phase_noise.rx", settings.phase_noise.rx)):
        pilot_rate_ghz = settings.symbol_rate_ghz * settings.frame.ptrs_groups / settings.frame.symbols
        radians = _untracked_radians(oscillator, settings.carrier_ghz, pilot_rate_ghz, settings.symbol_rate_ghz)
        radians *= 10 ** (settings.phase_noise.offset_db / 20)
        if radians < _HOPELESS_RADIANS:
            continue
        found[key] = (
            f"{key} has {radians:.3g} rad RMS of phase noise too fast for the pilots at {settings.carrier_ghz:g} GHz, "
            "so nothing is likely to decode."
        )
        if isinstance(model := spectrum(oscillator), PoleZero) and not model.poles:
            remedy = f"With no poles, L(f) never falls below its level_db of {model.level_db:g} dBc/Hz."
            raise SettingError(f"{found[key]} {remedy} For an ideal oscillator, write none.", key)
    return found


def memory_gib(settings: SingleCarrierSettings) -> float:
    """On a CPU. The bytes are fitted to the resident memory of large training steps and of large groups."""
    m, training = settings.samples_per_symbol, settings.training
    per_symbol = (100 + 60 * settings.peak_reduction.is_on) * m + settings.chosen(Tracker).training_bytes
    if settings.has_amplifier:
        per_symbol += 215 * max(m, 8) * (1 if settings.amplifier.aclr_limit_db is None else 2)
        per_symbol += 400 * max(m, 8) * bool(settings.amplifier.memory) + 400 * m * settings.predistortion.is_on
    blocks = max(training.batch_size or (10 if training.schedule == "paper" else 1), 4)  # measuring takes some too
    symbols = blocks * (settings.frame.symbols + settings.frame.prefix)
    return _idle_gib(settings) + max(symbols * per_symbol / 2**30, settings.code.spread * _codeword_gib(settings))


def check_spread(settings: SingleCarrierSettings, gib: float) -> None:
    """A group of codewords passes the link at once. Raises `SettingError` if this memory holds only a smaller one."""
    spread, most = settings.code.spread, int((gib - _idle_gib(settings)) / _codeword_gib(settings))
    if spread > most > 0:
        message = f"code.spread is {spread}, but the most that fits this machine's {gib:.1f} GiB of memory is {most}."
        raise SettingError(message, "code.spread")


def _idle_gib(settings: SingleCarrierSettings) -> float:
    estimate_gib = (0.3 + 1e-5 * settings.code_size[1]) * settings.evaluation.is_estimated
    return 0.5 + estimate_gib + 300_000 * 2.0**settings.bits_per_symbol / 2**30


def _codeword_gib(settings: SingleCarrierSettings) -> float:
    """While it is measured."""
    m, (k, _) = settings.samples_per_symbol, settings.code_size
    per_symbol = 35 * m + 16 * settings.bits_per_symbol * (1 + bool(settings.receiver.iterations))
    per_symbol += 25 * m * settings.peak_reduction.is_on + 75 * max(m, 8) * settings.has_amplifier
    return k / settings.bits_per_channel_use * per_symbol / 2**30


def seconds(settings: Mapping[str, Any], trains: bool) -> float:
    """From flat settings, on one core. Each part's share is fitted to the times of whole trials."""
    has_peaks, is_neural = settings["peak_reduction.method"] != "none", settings["demapper"] == "nnd"
    has_amplifier, has_mask = settings["amplifier.model"] != "none", settings["spectrum_mask"] != "none"
    effort = 1 + 0.8 * has_peaks + 1.5 * has_amplifier + 2 * has_mask
    effort *= 1.8 if settings.get("channel.fading", "none") != "none" else 1  # each burst has a training block
    is_paper = settings["training.schedule"] == "paper"
    steps = settings["training.steps"] or (10_000 if is_paper else USUAL_STEPS)
    if settings["learn"] == "none" and not is_neural:
        steps = 200 * has_peaks
    blocks = steps * (settings["training.batch_size"] or (10 if is_paper else 1)) * settings["frame.symbols"] / 4096
    care = EvaluationSettings.model_construct(**{key: settings[f"evaluation.{key}"] for key in _CARE})
    code = SingleCarrierSettings.choices(Code).get(settings["code.type"])
    length = settings["code.length"] or getattr(code, "usual_length", _SHORT_BITS)
    codewords = _codewords(care, length)
    if has_amplifier and settings["amplifier.backoff_db"] is None:
        rough = {"errors": min(care.errors, _ROUGH_ERRORS), "target_bler": max(care.target.bler, USUAL_TARGET.rate)}
        codewords += _BACKOFFS * _codewords(care.model_copy(update=rough | {"target_ber": None}), length)
    if trains:  # a baseline's choices are raced at its target
        candidates = 2 * (settings["constellation"] == BEST_STANDARD)
        candidates += 2 * (settings["demapper"] == BEST_ANALYTIC and care.target.bler < USUAL_TARGET.rate)
        codewords += candidates * _codewords(
            care.model_copy(update={"errors": min(care.errors, _ROUGH_ERRORS)}), length
        )
    symbols = codewords * length / settings["bits_per_symbol"] * (2.5 if settings["receiver.iterations"] else 1)
    return float(effort * (_FIXED_SECONDS + _BLOCK_SECONDS * blocks * trains + _SYMBOL_SECONDS * symbols))


def _codewords(care: EvaluationSettings, length: int) -> float:
    """So many take as long as one measurement."""
    codewords = (_CODEWORDS_PER_ERROR * care.errors + 3 * min(care.errors, _ROUGH_ERRORS)) / care.target.bler
    if care.is_estimated:
        decade = max(_ESTIMATE_CODEWORDS * (care.errors + 20) * _SHORT_BITS / length, _LEAST_A_DECADE)
        codewords = decade * max(math.log10(USUAL_TARGET.rate / care.target.bler), 1)
    return min(codewords, care.max_codewords)


@lru_cache(1024)
def _untracked_radians(oscillator: str, carrier_ghz: float, pilot_rate_ghz: float, symbol_rate_ghz: float) -> float:
    """The RMS phase at offsets between half the pilot groups' rate and half the symbol rate."""
    offset_hz = np.geomspace(pilot_rate_ghz, symbol_rate_ghz, 200) * 1e9 / 2
    return math.sqrt(2 * np.trapezoid(spectrum(oscillator)(offset_hz, carrier_ghz * 1e9), offset_hz))
