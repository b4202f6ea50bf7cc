"""How much more Eb/N0 one link needs than another, as a paired difference on the same bits and noise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from transceiver.measure.bler import BlerResult, Simulate, Trials, measure_bler

_ROUGH_ERRORS, _ROUGH_BUDGET = 20, 200  # the latter in errors at the target
_ROUGH_START_DB = 0.5  # below the measured crossing
_MISSED = 1.3  # an interval this many times the measured one's shows that the batches missed the crossing
_NEAR = 3  # points below this many times the target are near the crossing
_MARGIN = 1.1  # two fitted crossings go together a little less than the errors that they are fitted to


def measure_loss(
    measured: BlerResult, reference: Callable[[], Simulate], span: int = 1
) -> tuple[float | None, float | None, float | None]:
    """What a measured link needs over a reference, in dB, and the ends of its 95 % interval. None if not known.

    `reference()` starts the reference link anew on the bits and noise of the measured one's first batch. It is sent
    all the same batches. If a rough search shows that it crosses elsewhere, their Eb/N0 are moved by that much.
    """
    if measured.required_db is None:
        return None, None, None
    start_db, target = measured.required_db - _ROUGH_START_DB, measured.target
    rough = measure_bler(reference(), start_db, _ROUGH_ERRORS, round(_ROUGH_BUDGET / target.bler), span, target=target)
    apart_db = 0 if rough.required_db is None else measured.required_db - rough.required_db
    is_apart = abs(apart_db) > _half_width(rough) + _half_width(measured)
    other = _replayed(measured, Trials(reference(), span, target), apart_db if is_apart else 0)
    if other.required_db is not None and _half_width(other) > _MISSED * _half_width(measured):
        other = _replayed(measured, Trials(reference(), span, target), measured.required_db - other.required_db)
    correlation = _correlation(measured, other)
    if _half_width(rough) < _half_width(other) == math.inf:  # the curves are too unlike to share their points
        other, correlation = rough, 0
    if other.required_db is None:
        return None, None, None
    lost_db, one_db, other_db = measured.required_db - other.required_db, _half_width(measured), _half_width(other)
    if math.inf in (one_db, other_db):
        return lost_db, None, None
    half_width_db = _MARGIN * math.sqrt(one_db**2 + other_db**2 - 2 * correlation * one_db * other_db)
    return lost_db, lost_db - half_width_db, lost_db + half_width_db


def _replayed(measured: BlerResult, trials: Trials, lower_db: float) -> BlerResult:
    for point, _ in measured.batches:
        trials.send(point - round(100 * lower_db))
    return trials.result()


def _half_width(result: BlerResult) -> float:
    return math.inf if result.low_db is None or result.high_db is None else (result.high_db - result.low_db) / 2


def _correlation(one: BlerResult, other: BlerResult) -> float:
    """Of the batches' errors near the crossing. One more error of its own is granted to each, so it is never 1."""
    points, counts = np.array(one.batches).T
    most = _NEAR * one.target.bler * one.codewords / len(one.batches)
    near = [point for point in np.unique(points) if counts[points == point].mean() < most]

    def deviations(result: BlerResult) -> NDArray[np.float64]:
        errors = np.array([errors for _, errors in result.batches])
        return np.concatenate([errors[points == point] - errors[points == point].mean() for point in near])

    a, b = deviations(one), deviations(other)
    return max(float(a @ b / math.sqrt((a @ a + 1) * (b @ b + 1))), 0)
