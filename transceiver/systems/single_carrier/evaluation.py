"""Measures a single-carrier waveform with the LDPC code."""

import math
from copy import copy
from functools import partial

import torch

from transceiver.core.randomness import stream
from transceiver.core.results import Curve, Evaluation, Value
from transceiver.core.units import shannon_ebn0_db
from transceiver.limits.verdict import Limited, verdict
from transceiver.measure.backoff import best_backoff
from transceiver.measure.bler import BlerResult, Simulate, measure_bler
from transceiver.measure.loss import measure_loss
from transceiver.measure.spectrum import aclr_db, leakage_matrix, occupied_bandwidth
from transceiver.systems.single_carrier.coded_link import CodedLink
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.operating_point import allowed_backoff_db, likely_backoff_db
from transceiver.systems.single_carrier.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform

_DISTORTION_SYMBOLS = 200_000
_ROUGH_ERRORS = 30  # for each back-off that is tried


def evaluate(
    waveform: Waveform, settings: SingleCarrierSettings, device: str, reference: Waveform | None = None
) -> Evaluation:
    """PAPR, ACLR, bandwidth, and BLER and spectral efficiency against Eb/N0; with an amplifier, what that costs.

    With a `reference`, also the Eb/N0 that is lost against it.
    """
    link, rng = Link.of(waveform, settings).to(device), stream(settings.seed, "evaluation", device)
    limited, ccdf = transmitted(link, rng)
    peak_se, curves = limited["peak_se"].value, {"papr_ccdf": ccdf}
    coded = CodedLink(link, rng)
    start_db, care = shannon_ebn0_db(settings.bits_per_channel_use) + 2, settings.evaluation
    measure = partial(measure_bler, coded.failures, max_codewords=care.max_codewords, span=coded.codewords_per_block)

    def rough_db(backoff_db: float, give_up_db: float) -> float | None:
        link.back_off(backoff_db)
        from_db = give_up_db - 3.5 if give_up_db < math.inf else start_db
        return measure(from_db, min(_ROUGH_ERRORS, care.errors), end_db=give_up_db).required_db

    amplifier: dict[str, Value] = {}
    leakage_binds = False
    if link.amplifier:
        if settings.amplifier.backoff_db is None:
            likely_db, allowed_db = likely_backoff_db(link, rng), allowed_backoff_db(link, rng)
            best_db, curves["degradation"] = best_backoff(rough_db, likely_db, allowed_db)
            leakage_binds = best_db <= allowed_db
            link.back_off(best_db)
        backoff_db, evm_percent, leakage_db = _distortion(link, rng)
        limited["amplified_aclr_db"] = Limited("ACLR after the amplifier", leakage_db, settings.amplifier.aclr_limit_db)
        amplifier = {"backoff_db": backoff_db, "evm_percent": evm_percent}

    unsent = copy(coded)
    bler = measure(start_db, care.errors, also_db=care.at_ebn0_db)
    required = {"": bler.required_db, "_low": bler.low_db, "_high": bler.high_db}
    if link.amplifier:
        amplifier |= {
            f"total_degradation{end}_db": None if db is None else db + backoff_db for end, db in required.items()
        }
    curve = bler.curve
    se, se_low, se_high = ([peak_se * (1 - y) for y in ys or []] for ys in (curve.y, curve.high, curve.low))
    return Evaluation(
        scalars={
            **{f"required_ebn0{end}_db": db for end, db in required.items()},
            **_at_ebn0(curve, care.at_ebn0_db, peak_se),
            **amplifier,
            "obw": settings.bits_per_channel_use / peak_se,
            **verdict(**limited),
            "codewords": bler.codewords,
            **(_lost(bler, unsent, Link.of(reference, settings).to(device), leakage_binds) if reference else {}),
        },
        curves={"bler": curve, "se": Curve(curve.x_db, se, se_low, se_high), **curves},
    )


def _lost(bler: BlerResult, unsent: CodedLink, reference: Link, leakage_binds: bool) -> dict[str, Value]:
    """`unsent` is the coded link as it was before `bler` was measured on it.

    Both have the same back-off, unless the leakage limit set it. Then each has its own, and the difference counts.
    """
    link, extra_db = unsent.link, 0.0
    if link.amplifier:
        backoff_db = float(link.amplifier.backoff_db)
        if leakage_binds:
            seed, device = link.settings.seed, str(unsent.signs.device)
            own_db, other_db = (
                allowed_backoff_db(one, stream(seed, "evaluation", device)) for one in (link, reference)
            )
            extra_db = own_db - other_db
        reference.back_off(backoff_db - extra_db)

    def from_the_start() -> Simulate:
        coded = copy(unsent)
        coded.link = reference
        return coded.failures

    lost = zip(("", "_low", "_high"), measure_loss(bler, from_the_start, unsent.codewords_per_block), strict=True)
    return {f"ebn0_lost{end}_db": None if db is None else db + extra_db for end, db in lost}


def broken_limits(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, str]:
    """Those that show without the receiver, which is quick: what is wrong, by column."""
    limited, _ = transmitted(Link.of(waveform, settings), stream(settings.seed, "evaluation", "cpu"))
    return {column: one.miss(column) for column, one in limited.items() if one.miss(column)}


def transmitted(link: Link, rng: torch.Generator) -> tuple[dict[str, Limited], Curve]:
    """What has limits at the transmit filter's output, by column; and the CCDF of the power there."""
    settings, taps, m = link.settings, link.tx_filter.taps.cpu(), link.settings.samples_per_symbol
    leakage_db = float(aclr_db(taps, leakage_matrix(len(taps), 1 + settings.excess_bandwidth, m)))
    peak_se, power = settings.bits_per_channel_use / occupied_bandwidth(taps, m), link.power_distribution(rng)
    limited = {
        "peak_se": Limited("peak SE", peak_se, settings.min_peak_se, floor=True),
        "papr_db": Limited("PAPR", power.level_db(), settings.papr_limit_db),
        "aclr_db": Limited("ACLR", leakage_db, settings.aclr_limit_db),
    }
    return limited, power.ccdf()


@torch.no_grad()
def _distortion(link: Link, rng: torch.Generator) -> tuple[float, float, float]:
    """The back-off that was reached, the data symbols' EVM in per cent after the best complex gain, and the ACLR."""
    labels = link.random_labels(-(-_DISTORTION_SYMBOLS // link.frame.data_symbols), rng)
    amplified, sent = link.amplified(labels), link.constellation.map(labels).flatten().to(torch.complex128)
    filtered = link.rx_filter.decimate(amplified.signal, link.delay, link.frame.length)
    received = link.frame.data(link.frame.strip_prefix(filtered)).flatten().to(torch.complex128)
    gain = torch.vdot(sent, received) / torch.vdot(sent, sent)
    evm = torch.linalg.vector_norm(received / gain - sent) / torch.linalg.vector_norm(sent)
    return round(float(amplified.backoff_db), 4), 100 * float(evm), float(amplified.aclr_db)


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
