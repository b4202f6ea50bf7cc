"""Measuring what it costs to round a single-carrier waveform to whole numbers."""

import json
from copy import copy
from dataclasses import replace

import numpy as np
import torch

from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.core.randomness import stream
from transceiver.core.results import Value
from transceiver.exports.csv import table
from transceiver.exports.fixed_point import LONGEST_WORD, FixedPoint
from transceiver.exports.llr_table import STEPS, LlrTable
from transceiver.exports.readme import note
from transceiver.exports.test_vector import Vector
from transceiver.measure.bler import Simulate
from transceiver.measure.loss import measure_loss
from transceiver.receiver.demappers.block import Received
from transceiver.systems import find_system
from transceiver.systems.single_carrier.coded_link import quick_receiver
from transceiver.systems.single_carrier.evaluation import Measured, broken_limits, measure_waveform, working_ebn0_db
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.operating_point import allowed_backoff_db
from transceiver.systems.single_carrier.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform

_TYPICAL_SYMBOLS, _VECTOR_SYMBOLS = 200_000, 2048
_ENDS = ("", "_low", "_high")


def checked_fixed_point(
    waveform: Waveform, settings: SingleCarrierSettings, word_length: int
) -> tuple[FixedPoint, dict[str, bytes]]:
    """Also gives the measurements, note and test vector. Raises `InputError` if rounding breaks a limit."""
    objective = find_system(waveform.system).objective(settings.flat())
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
    fixed = rounded(word_length)
    measured = measure_waveform(fixed.applied_to(waveform), settings, "cpu")
    after = dict(measured.evaluation.scalars)
    if not after["feasible"] or after[objective] is None:  # is it the rounding's fault?
        before = waveform.measured
        if objective not in before:
            before = measure_waveform(waveform, settings, "cpu").evaluation.scalars
        if before.get("feasible") and not after["feasible"]:  # a limit that only the whole link shows
            raise InputError(f"--word-length {word_length}: rounded to that, {after['reason']}. Try a longer one.")
        if before[objective] is not None and after[objective] is None:
            raise InputError(
                f"--word-length {word_length}: rounded to that, it never reaches its target BLER. Try a longer one."
            )

    link = measured.unsent.receiver.link
    typical = _typical(link, measured.bler.required_db or working_ebn0_db(waveform, settings))
    llr_table = LlrTable.of(link.demapper, link.constellation, typical, word_length)
    fixed = replace(fixed, table=llr_table)
    after |= _lost_by_rounding(measured, Link.of(waveform, settings))
    after |= _lost_by_table(measured, Link.of(fixed.applied_to(waveform), settings), llr_table)
    return fixed, _files(fixed, llr_table, after, llr_table.rounded(typical.data.flatten()[:_VECTOR_SYMBOLS]))


@torch.no_grad()
def _typical(link: Link, ebn0_db: float) -> Received:
    blocks, rng = -(-_TYPICAL_SYMBOLS // link.frame.data_symbols), stream(0, "calibration", "cpu")
    variance = link.noise_variance(torch.full((blocks,), ebn0_db))
    return link.carry(link.random_labels(blocks, rng), variance, link.disturbance(blocks, rng), rng)


def _lost_by_rounding(measured: Measured, exact: Link) -> dict[str, Value]:
    """Both have the same back-off, unless a leakage limit set it. Then the difference between theirs counts too."""
    link, extra_db = measured.unsent.receiver.link, 0.0
    if link.amplifier:
        backoff_db = float(link.amplifier.backoff_db)
        if measured.leakage_binds:
            own_db, other_db = (
                allowed_backoff_db(one, stream(link.settings.seed, "evaluation", "cpu")) for one in (link, exact)
            )
            extra_db = own_db - other_db
        exact.back_off(backoff_db - extra_db)
    lost = zip(_ENDS, _more_than(measured, exact), strict=True)
    return {f"ebn0_lost{end}_db": None if db is None else db + extra_db for end, db in lost}


def _lost_by_table(measured: Measured, rounded: Link, llr_table: LlrTable) -> dict[str, Value]:
    rounded.demapper = llr_table
    if isinstance(backoff_db := measured.evaluation.scalars.get("backoff_db"), float):
        rounded.back_off(backoff_db)
    gained = zip(("", "_high", "_low"), _more_than(measured, rounded), strict=True)
    return {f"llr_table_lost{end}_db": None if db is None else -db for end, db in gained}


def _more_than(measured: Measured, other: Link) -> tuple[float | None, ...]:
    """The Eb/N0 that the measured link needs beyond another, and its interval."""
    receiver = quick_receiver(other, measured.unsent.code)

    def from_the_start() -> Simulate:
        coded = copy(measured.unsent)
        coded.receiver = receiver
        return coded.failures

    return tuple(measure_loss(measured.bler, from_the_start, measured.unsent.span))


def _files(fixed: FixedPoint, llrs: LlrTable, after: dict[str, Value], received: torch.Tensor) -> dict[str, bytes]:
    bits, corners = llrs.values.shape[2], llrs.cells + 1
    memory_bits = {name: len(values) * word_length for name, (values, word_length) in fixed.memories().items()}
    # A real tap on a complex value takes two multiplications, and a complex tap four.
    multiplications: dict[str, float] = {
        name: len(taps) * (4 if np.iscomplexobj(taps) else 2) for name, taps in fixed.arrays.items() if "_taps" in name
    }
    if isinstance(for_peaks := after.get("peak_reduction_multiplications"), float):
        multiplications["peak_reduction"] = round(for_peaks)
    if "predistortion" in fixed.arrays:
        multiplications["predistortion"] = 4 * len(fixed.arrays["predistortion"]) * fixed.samples_per_symbol
    multiplications["llr_table"] = 3 * bits
    summary = [
        f"At {fixed.word_length} bits: PAPR {after['papr_db']:.2f} dB, ACLR {after['aclr_db']:.2f} dB, "
        f"Eb/N0 lost {_in_words(after, 'ebn0_lost')}, on the same noise.",
        f"The table of LLRs loses a further {_in_words(after, 'llr_table_lost')}.",
        f"All arrays take {sum(memory_bits.values()) / 8000:.1f} kB, "
        f"and {sum(multiplications.values()):,} real multiplications a symbol.",
    ]
    notes.info("\n".join(summary))

    scales = fixed.scales | {"received": llrs.symbol_scale, "llr_table": llrs.llr_scale}
    report = {"word_length": fixed.word_length, "scales": scales, **after}
    costs = {"memory_bits": memory_bits, "multiplications": multiplications}
    vector = Vector.of(fixed.arrays["constellation"], fixed.arrays["tx_taps"], fixed.samples_per_symbol)
    widest = int(np.abs(vector.samples).max()).bit_length() + 1
    text = f"""
        {summary[0]}
        {summary[1]}
        {summary[2]}
        fixed_point.json has the scales and all measurements, and the memory and multiplications of each part.

        The values are signed, in two's complement. Each is the waveform's times its array's scale, rounded to the
        nearest. A point's address is its label, and a pilot's amplitude is the constellation's scale. The matrices of
        peak reduction and predistortion, which have their own notes, are stored row by row.
        The measurements take these values as rounded, and the table's arithmetic as it is below. All other
        arithmetic is taken as exact, as are the pilots, the trackers, the equaliser and decoder feedback.

        llr_table is the demapper, for the noise at the required Eb/N0. It has words of {llrs.word_length} bits.
        Multiply a symbol by {llrs.symbol_scale:.6g}, round its two parts, and keep each from
        {-llrs.reach} to {llrs.reach - 1}. That is the table's input. Add {llrs.reach} to each part.
        Write the real one as {STEPS} i + x and the other as {STEPS} q + y, with x and y below {STEPS}.
        With T(q, i) = llr_table[({corners} q + i) {bits} + bit], the bit's LLR times {llrs.llr_scale:g} is

            floor((({STEPS} - y) (({STEPS} - x) T(q, i) + x T(q, i + 1))
                   + y (({STEPS} - x) T(q + 1, i) + x T(q + 1, i + 1)) + {STEPS**2 // 2}) / {STEPS**2}).

        In test_vector_fixed/, samples.csv is the transmit filter's exact output, which needs up to {widest} bits.
        llrs.csv is the table's exact output for the rounded symbols in received.csv.
        """
    looked_up = llrs.look_up(received).numpy().T
    return {
        "fixed_point.json": (json.dumps({**report, **costs}, indent=1) + "\n").encode(),
        **vector.files("test_vector_fixed", whole=True),
        "test_vector_fixed/received.csv": table(dict(zip(("re", "im"), received.numpy().T, strict=True))),
        "test_vector_fixed/llrs.csv": table({f"bit{bit}": column for bit, column in enumerate(looked_up)}),
        **note("fixed-point", text),
    }


def _in_words(measured: dict[str, Value], loss: str) -> str:
    ends = (measured[f"{loss}{end}_db"] for end in _ENDS)
    lost, low, high = (f"{round(db, 2) + 0:.2f}" if isinstance(db, float) else None for db in ends)
    if lost is None:
        return "unknown"
    return f"{lost} dB ({f'95 % interval {low} to {high}' if low and high else 'too few errors for an interval'})"
