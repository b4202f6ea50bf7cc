"""Measuring what it costs to round a single-carrier waveform to whole numbers."""

import json

import numpy as np

from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.core.results import Value
from transceiver.exports.fixed_point import LONGEST_WORD, FixedPoint
from transceiver.exports.readme import note
from transceiver.exports.test_vector import Vector
from transceiver.systems import find_system
from transceiver.systems.single_carrier.evaluation import broken_limits, evaluate
from transceiver.systems.single_carrier.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform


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
    after = evaluate(fixed.applied_to(waveform), settings, "cpu", reference=waveform).scalars
    if not after["feasible"] or after[objective] is None:  # is it the rounding's fault?
        before = waveform.measured if objective in waveform.measured else evaluate(waveform, settings, "cpu").scalars
        if before.get("feasible") and not after["feasible"]:  # a limit that only the whole link shows
            raise InputError(f"--word-length {word_length}: rounded to that, {after['reason']}. Try a longer one.")
        if before[objective] is not None and after[objective] is None:
            raise InputError(
                f"--word-length {word_length}: rounded to that, it never reaches 1 % BLER. Try a longer one."
            )
    summary = f"At {word_length} bits: PAPR {after['papr_db']:.2f} dB, ACLR {after['aclr_db']:.2f} dB, {_lost(after)}."
    notes.info(summary)

    report = {"word_length": word_length, "scales": fixed.scales, **after}
    vector = Vector.of(fixed.arrays["constellation"], fixed.arrays["tx_taps"], fixed.samples_per_symbol)
    widest = int(np.abs(vector.samples).max()).bit_length() + 1
    text = f"""
        {summary}
        The values are signed, in two's complement. Each is the waveform's times its array's scale, rounded to the
        nearest. fixed_point.json has the scales and all measurements. Those take the points and taps as rounded,
        and the arithmetic, the pilots, the demapper and any stage after the filter as exact.
        A pilot's amplitude is the constellation's scale.
        test_vector_fixed/ has the exact whole-number output, which needs up to {widest} bits.
        """
    files = {"fixed_point.json": (json.dumps(report, indent=1) + "\n").encode()}
    return fixed, files | vector.files("test_vector_fixed", whole=True) | note("fixed-point", text)


def _lost(measured: dict[str, Value]) -> str:
    """The loss in words."""
    ends = (measured[f"ebn0_lost{end}_db"] for end in ("", "_low", "_high"))
    lost, low, high = (f"{round(db, 2) + 0:.2f}" if isinstance(db, float) else None for db in ends)
    if lost is None:
        return "Eb/N0 lost unknown"
    interval = f"95 % interval {low} to {high}" if low and high else "too few errors for an interval"
    return f"Eb/N0 lost {lost} dB ({interval}), on the same noise"
