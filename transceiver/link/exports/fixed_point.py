"""Measuring what it costs to round a single-carrier waveform to whole numbers."""

from copy import copy
from dataclasses import replace

import torch

from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.core.randomness import stream
from transceiver.core.results import Value
from transceiver.exports.fixed_point import LONGEST_WORD, FixedPoint
from transceiver.exports.llr_table import LlrTable
from transceiver.link.evaluation import Measured, broken_limits, measure_waveform, working_ebn0_db
from transceiver.link.exports.fixed_point_files import ENDS, constants_of, fixed_point_files
from transceiver.link.link import Link
from transceiver.link.objective import objective_of
from transceiver.link.operating_point import allowed_backoff_db
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.loss import measure_loss
from transceiver.receiver.demappers.block import Received
from transceiver.waveform.file import Waveform

_TYPICAL_SYMBOLS, _VECTOR_SYMBOLS = 200_000, 2048


def checked_fixed_point(
    waveform: Waveform, settings: SingleCarrierSettings, word_length: int
) -> tuple[FixedPoint, dict[str, bytes]]:
    """Also gives the measurements, note and test vector. Raises `InputError` if rounding breaks a limit."""
    objective = objective_of(settings.flat())
    broken_before = broken_limits(waveform, settings)

    def rounded(length: int) -> FixedPoint:
        return FixedPoint.of(waveform, length, settings.samples_per_symbol, settings.excess_bandwidth)

    def broken(length: int) -> str:
        misses = broken_limits(rounded(length).applied_to(waveform), settings)
        return "; ".join(miss for column, miss in misses.items() if column not in broken_before)

    if reason := broken(word_length):
        enough = next((length for length in range(word_length + 1, LONGEST_WORD + 1) if not broken(length)), None)
        remedy = f"--word-length {enough} would do." if enough else "No length would do; train with tighter limits."
        raise InputError(f"--word-length {word_length}: rounded to that, {reason}. {remedy}")

    notes.info(f"Measuring the waveform at {word_length} bits.")
    fixed, settings = rounded(word_length), _at_exported_backoff(waveform, settings)
    measured = measure_waveform(fixed.applied_to(waveform), settings, "cpu")
    after = dict(measured.evaluation.scalars)
    if not after["feasible"] or after[objective] is None:  # is it the rounding's fault?
        before = waveform.measured
        if objective not in before:
            before = measure_waveform(waveform, settings, "cpu").evaluation.scalars
        if before.get("feasible") and not after["feasible"]:  # a limit that only the whole link shows
            raise InputError(f"--word-length {word_length}: rounded to that, {after['reason']}. Try a longer one.")
        if before[objective] is not None and after[objective] is None:
            target = settings.evaluation.target
            raise InputError(
                f"--word-length {word_length}: rounded to that, it never reaches a {target}. Try a longer one."
            )

    link = measured.unsent.link
    required_db = after["required_ebn0_db"]
    typical = _typical(link, required_db if isinstance(required_db, float) else working_ebn0_db(waveform, settings))
    llr_table = LlrTable.of(link.receiver.demapper, link.constellation, typical, word_length)
    fixed = replace(fixed, table=llr_table, constants=constants_of(link))
    after |= _lost_by_rounding(measured, Link.of(waveform, settings))
    after |= _lost_by_table(measured, Link.of(fixed.applied_to(waveform), settings), llr_table)
    received = llr_table.rounded(typical.data.flatten()[:_VECTOR_SYMBOLS])
    return fixed, fixed_point_files(fixed, link, after, received)


def _at_exported_backoff(waveform: Waveform, settings: SingleCarrierSettings) -> SingleCarrierSettings:
    """A predistorter's scale follows the back-off. It stays that of the other formats, unless a limit has a say."""
    if (
        not settings.predistortion.is_on
        or settings.amplifier.aclr_limit_db is not None
        or settings.spectrum_mask != "none"
    ):
        return settings
    amplifier = Link.of(waveform, settings).amplifier
    assert amplifier
    held = settings.amplifier.model_copy(update={"backoff_db": float(amplifier.backoff_db)})
    return settings.model_copy(update={"amplifier": held})


@torch.no_grad()
def _typical(link: Link, ebn0_db: float) -> Received:
    blocks, rng = -(-_TYPICAL_SYMBOLS // link.frame.data_symbols), stream(0, "calibration", "cpu")
    variance = link.noise_variance(torch.full((blocks,), ebn0_db))
    received: Received = link(link.random_labels(blocks, rng), variance, rng)
    return received


def _lost_by_rounding(measured: Measured, exact: Link) -> dict[str, Value]:
    """Both have the same back-off, unless a leakage limit set it. Then the difference between theirs counts too."""
    link, extra_db = measured.unsent.link, 0.0
    if link.amplifier:
        backoff_db = float(link.amplifier.backoff_db)
        if measured.leakage_binds:
            own_db, other_db = (
                allowed_backoff_db(one, stream(link.settings.seed, "evaluation", "cpu")) for one in (link, exact)
            )
            extra_db = own_db - other_db
            link.back_off(backoff_db)  # the search has moved it
        exact.back_off(backoff_db - extra_db)
    lost = zip(ENDS, _more_than(measured, exact), strict=True)
    return {f"ebn0_lost{end}_db": None if db is None else db + extra_db for end, db in lost}


def _lost_by_table(measured: Measured, rounded: Link, llr_table: LlrTable) -> dict[str, Value]:
    rounded.receiver.demapper = llr_table
    if isinstance(backoff_db := measured.evaluation.scalars.get("backoff_db"), float):
        rounded.back_off(backoff_db)
    gained = zip(("", "_high", "_low"), _more_than(measured, rounded), strict=True)
    return {f"llr_table_lost{end}_db": None if db is None else -db for end, db in gained}


def _more_than(measured: Measured, other: Link) -> tuple[float | None, ...]:
    """The Eb/N0 that the measured link needs beyond another, and its interval."""
    (unsent := copy(measured.unsent)).use(other)
    return tuple(measure_loss(measured.bler, lambda: copy(unsent).wrong_shares, measured.unsent.span))
