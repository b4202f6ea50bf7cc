"""Measures a waveform with its code."""

import math
from copy import copy
from functools import partial
from typing import NamedTuple

import torch

from transceiver.core import progress
from transceiver.core.notes import notes
from transceiver.core.randomness import stream
from transceiver.core.results import Curve, Evaluation, Value
from transceiver.core.units import shannon_ebn0_db, to_db
from transceiver.impairments.amplifier import AmplifiedAclr
from transceiver.impairments.amplifier.memory_block import MemoryAmplifierBlock
from transceiver.limits.applied import Limits
from transceiver.limits.mask import SpectrumMask
from transceiver.limits.verdict import verdict
from transceiver.link import costs
from transceiver.link.coded_link import CodedLink
from transceiver.link.diagnosis import why_not
from transceiver.link.error_rate import measure_error_rate
from transceiver.link.ideal_code import ideal_code_ebn0_db
from transceiver.link.link import Link
from transceiver.link.operating_point import allowed_backoff_db, likely_backoff_db
from transceiver.link.reach import with_reach
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.specification import surplus_db
from transceiver.link.transmission import Transmission
from transceiver.measure.backoff import best_backoff
from transceiver.measure.bler import BlerResult
from transceiver.measure.target import USUAL_TARGET, Target
from transceiver.parts import Limit
from transceiver.waveform.file import Waveform

_DISTORTION_SYMBOLS = 200_000
_ROUGH_ERRORS, _ROUGH_BUDGET = 30, 2000  # for each back-off that is tried; the latter in errors at the target
_LOWEST_ROUGH_BLER = 1e-3  # a lower target would take long, and move the best back-off little
_RARE_SHARE = 1e-4  # of the samples


class Measured(NamedTuple):
    """An evaluation, and what it takes to send another link the same bits and noise."""

    evaluation: Evaluation
    bler: BlerResult  # as far as it was counted
    unsent: CodedLink  # as it was before `bler` was measured on it
    leakage_binds: bool  # a limit after the amplifier has set the back-off


def measure_waveform(waveform: Waveform, settings: SingleCarrierSettings, device: str) -> Measured:
    """PAPR, ACLR, bandwidth, and BLER and spectral efficiency against Eb/N0; with an amplifier, what that costs."""
    link, rng = Link.of(waveform, settings).to(device), stream(settings.seed, "evaluation", device)
    sent = _transmission(link, rng)
    limited, curves = _ahead_of_amplifier(settings).measure([sent]), {"papr_ccdf": sent.power.ccdf()}
    peak_se = limited["peak_se"].value
    coded = CodedLink(link, rng)
    start_db, care = shannon_ebn0_db(settings.bits_per_channel_use) + 2, settings.evaluation

    def rough_db(backoff_db: float, give_up_db: float) -> float | None:
        link.back_off(backoff_db)
        from_db = give_up_db - 3.5 if give_up_db < math.inf else start_db
        errors, target = min(_ROUGH_ERRORS, care.errors), Target(max(care.target.bler, _LOWEST_ROUGH_BLER))
        most = min(care.max_codewords, round(_ROUGH_BUDGET / min(target.rate, USUAL_TARGET.rate)))
        return coded.count(from_db, errors, most, target, end_db=give_up_db).required_db

    amplifier: dict[str, Value] = {}
    backoff_db, leakage_binds = None, False
    if link.amplifier:
        if settings.amplifier.backoff_db is None:
            likely_db, allowed_db = likely_backoff_db(link, rng), allowed_backoff_db(link, rng)
            best_db, curves["degradation"] = best_backoff(rough_db, likely_db, allowed_db)
            leakage_binds = best_db <= allowed_db
            link.back_off(best_db)
        limited |= Limits([*settings.parts(AmplifiedAclr), *settings.parts(SpectrumMask)]).measure([sent])
        backoff_db = round(float(sent.amplified.backoff_db), 4)
        amplifier = {"backoff_db": backoff_db, "evm_percent": _evm_percent(link, sent)}
        amplifier |= _beyond_records(link, sent, rng)

    unsent = copy(coded)
    bler, counted = measure_error_rate(coded, start_db, care, rng, progress.tell)
    effort = costs.of_peak_reduction(link)
    if settings.receiver.iterations and bler.required_db is not None:
        effort["decodings_per_codeword"] = coded.decodings_per_codeword(bler.required_db)
    limited["multiplications"] = limited["multiplications"]._replace(value=costs.for_each_bit(link, effort))
    curve = bler.curve
    se, se_low, se_high = ([peak_se * (1 - y) for y in ys or []] for ys in (curve.y, curve.high, curve.low))
    scalars = {
        **powers(settings, bler, limited["papr_db"].value, backoff_db),
        **_at_ebn0(curve, care.at_ebn0_db, peak_se),
        **amplifier,
        **effort,
        "obw": settings.bits_per_channel_use / peak_se,
        **verdict(**limited),
        "ideal_code_ebn0_db": ideal_code_ebn0_db(link),
        "ber": bler.ber,
        "method": bler.method,
        "codewords": bler.codewords,
        **({} if bler.floor is None else {"bler_floor": bler.floor}),
    }
    if bler.required_db is None:
        scalars["reason"] = ". ".join(map(str, filter(None, [scalars["reason"], why_not(waveform, link, bler)])))
    curves = {"bler": curve, "ber": bler.ber_curve, "se": Curve(curve.x_db, se, se_low, se_high), **curves}
    evaluation = Evaluation(with_reach(waveform, settings, scalars | _rate_and_snr(settings, bler.required_db)), curves)
    return Measured(evaluation, counted, unsent, leakage_binds)


def powers(
    settings: SingleCarrierSettings, bler: BlerResult, papr_db: float, backoff_db: float | None
) -> dict[str, Value]:
    """The required Eb/N0 and the objectives that are made of it, each with the ends of its interval."""
    surplus = surplus_db(settings)
    more_db = {"required_ebn0": 0, "peak_ebn0": papr_db + surplus}
    if backoff_db is not None:
        more_db["total_degradation"] = backoff_db + surplus
    ends = {"": bler.required_db, "_low": bler.low_db, "_high": bler.high_db}
    columns: dict[str, Value] = {"surplus_db": surplus} if settings.target_gbps else {}
    for name, more in more_db.items():
        columns |= {f"{name}{end}_db": None if db is None else db + more for end, db in ends.items()}
    return columns


def _rate_and_snr(settings: SingleCarrierSettings, ebn0_db: float | None) -> dict[str, Value]:
    bits = settings.bits_per_channel_use
    return {
        "gbps": bits * settings.symbol_rate_ghz,
        "required_snr_db": None if ebn0_db is None else ebn0_db + to_db(bits),
    }


def working_ebn0_db(waveform: Waveform, settings: SingleCarrierSettings) -> float:
    """The Eb/N0 that it needs, or a guess if that has not been measured."""
    required_db = waveform.measured.get("required_ebn0_db")
    return required_db if isinstance(required_db, float) else shannon_ebn0_db(settings.bits_per_channel_use) + 5


def broken_limits(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, str]:
    """Those that show without the receiver, which is quick: what is wrong, by column."""
    sent = _transmission(Link.of(waveform, settings), stream(settings.seed, "evaluation", "cpu"))
    limited = _ahead_of_amplifier(settings).measure([sent])
    return {column: one.miss(column) for column, one in limited.items() if one.miss(column)}


def _transmission(link: Link, rng: torch.Generator) -> Transmission:
    blocks = -(-_DISTORTION_SYMBOLS // link.frame.data_symbols)
    return Transmission(link, rng, partial(link.random_labels, blocks, rng))


def _ahead_of_amplifier(settings: SingleCarrierSettings) -> Limits:
    """The limits that do not wait for the back-off to be found."""
    waiting = (AmplifiedAclr, SpectrumMask) if settings.has_amplifier else ()
    return Limits([limit for limit in settings.parts(Limit) if not isinstance(limit, waiting)])


def _beyond_records(link: Link, sent: Transmission, rng: torch.Generator) -> dict[str, Value]:
    if not isinstance(link.amplifier, MemoryAmplifierBlock):
        return {}
    share = link.amplifier.beyond_records(link.upconverted(sent.labels, rng))
    if share > _RARE_SHARE:
        notes.warning(
            "The amplifier is driven past the highest input in its records, where its output is extrapolated. "
            "The column beyond_records_percent says how often. Records at a higher drive would tell what it does there."
        )
    return {"beyond_records_percent": 100 * share}


def _evm_percent(link: Link, transmission: Transmission) -> float:
    """That of the data symbols, after the receive filter and the best complex gain."""
    sent = link.constellation.map(transmission.labels).flatten().to(torch.complex128)
    filtered = link.modulator.demodulate(transmission.amplified.signal, link.frame.length)
    received = link.frame.data(link.frame.strip_prefix(filtered)).flatten().to(torch.complex128)
    gain = torch.vdot(sent, received) / torch.vdot(sent, sent)
    evm = torch.linalg.vector_norm(received / gain - sent) / torch.linalg.vector_norm(sent)
    return 100 * float(evm)


def _at_ebn0(curve: Curve, ebn0_db: float | None, peak_se: float) -> dict[str, Value]:
    if ebn0_db is None or not (curve.low and curve.high):
        return {}
    at = min(range(len(curve.y)), key=lambda index: abs(curve.x_db[index] - ebn0_db))
    return {
        "bler": curve.y[at],
        "bler_low": curve.low[at],
        "bler_high": curve.high[at],
        "se": peak_se * (1 - curve.y[at]),
    }
