"""Rounding a single-carrier waveform to whole numbers, and measuring what that costs."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.core.results import Value
from transceiver.exports.common import Vector, note, settings_of
from transceiver.measure.spectrum import leakage_matrix
from transceiver.systems import find_system
from transceiver.systems.single_carrier.evaluation import broken_limits, evaluate
from transceiver.waveform.file import Waveform

LONGEST_WORD = 24  # beyond that a coefficient has more digits than were learned

_SCALES = np.linspace(1, 0.9, 256)  # of the full range


@dataclass(frozen=True)
class FixedPoint:
    """The constellation and the taps as signed whole numbers, each array at a scale of its own."""

    word_length: int
    arrays: dict[str, NDArray[Any]]
    scales: dict[str, float]
    samples_per_symbol: int

    @classmethod
    def of(cls, waveform: Waveform, word_length: int) -> "FixedPoint":
        """A learned filter sits right at its ACLR limit, so it gets the scale whose rounding leaks least."""
        settings, arrays = settings_of(waveform), waveform.arrays()
        largest = {name: np.abs([values.real, values.imag]).max() for name, values in arrays.items()}
        scales = {name: float((2 ** (word_length - 1) - 1) / value) for name, value in largest.items()}
        rounded = np.round(_SCALES[:, None] * scales["tx_taps"] * arrays["tx_taps"])
        leakage = leakage_matrix(rounded.shape[1], 1 + settings.excess_bandwidth, settings.samples_per_symbol).numpy()
        shares = ((rounded @ leakage) * rounded.conj()).real.sum(1) / (np.abs(rounded) ** 2).sum(1)
        scales["tx_taps"] *= float(_SCALES[shares.argmin()])
        whole = {name: np.round(values * scales[name]) for name, values in arrays.items()}
        return cls(word_length, whole, scales, settings.samples_per_symbol)

    def parts(self) -> dict[str, list[int]]:
        """Real arrays by name: `tx_taps`, or `constellation_re` and `constellation_im` for one that is complex."""
        parts: dict[str, list[int]] = {}
        for name, values in self.arrays.items():
            named = (
                {f"{name}_re": values.real, f"{name}_im": values.imag} if np.iscomplexobj(values) else {name: values}
            )
            parts |= {key: part.astype(int).tolist() for key, part in named.items()}
        return parts

    def applied_to(self, waveform: Waveform) -> Waveform:
        """The waveform with these values."""
        scaled = {name: torch.from_numpy(values / self.scales[name]) for name, values in self.arrays.items()}
        lists = {name: (torch.view_as_real(x) if x.is_complex() else x).tolist() for name, x in scaled.items()}
        return waveform.model_copy(update=lists | {"measured": {}})


def checked_fixed_point(waveform: Waveform, word_length: int) -> tuple[FixedPoint, dict[str, bytes]]:
    """Also gives the measurements, note and test vector. Raises `InputError` if rounding breaks a limit."""
    system, settings = find_system(waveform.system), settings_of(waveform)
    objective, broken_before = system.objective(settings.flat()), broken_limits(waveform, settings)

    def broken(length: int) -> str:
        misses = broken_limits(FixedPoint.of(waveform, length).applied_to(waveform), settings)
        return "; ".join(miss for column, miss in misses.items() if column not in broken_before)

    if reason := broken(word_length):
        enough = next((length for length in range(word_length + 1, LONGEST_WORD + 1) if not broken(length)), None)
        remedy = f"--word-length {enough} would do." if enough else "No length would do; train with tighter limits."
        raise InputError(f"--word-length {word_length}: rounded to that, {reason}. {remedy}")

    notes.info(f"Measuring the waveform at {word_length} bits.")
    fixed = FixedPoint.of(waveform, word_length)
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
        and the arithmetic, the pilots and the demapper as exact. A pilot's amplitude is the constellation's scale.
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
