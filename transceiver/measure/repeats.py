"""The mean of measurements that were repeated with other seeds. Loads no PyTorch."""

import math
from collections.abc import Sequence
from statistics import stdev

import numpy as np

from transceiver.core.results import Curve

_LEAST_RATE = 1e-30  # stands for zero on a logarithmic scale


def half_interval_of_mean(values: Sequence[float], halves: Sequence[float]) -> float:
    """Student's 95 % interval. Values may agree by chance, so it is no narrower than their own `halves` allow."""
    measuring = math.hypot(*halves) / len(halves)
    if len(values) == 1:
        return measuring
    from scipy.special import stdtrit  # slow to import

    return max(float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / math.sqrt(len(values)), measuring)


def mean_curve(curves: Sequence[Curve], logarithmic: bool) -> Curve:
    """With a band that holds them all, and their intervals.

    Past its last point a curve is held, but one with no interval is a CCDF, and has fallen to 0 there.
    """
    if len(curves := [curve for curve in curves if curve.x_db] or curves[:1]) == 1:
        return curves[0]
    x_db = sorted({x for curve in curves for x in curve.x_db})

    def along(curve: Curve, values: list[float] | None) -> np.ndarray:
        beyond = None if curve.low else 0.0
        if not logarithmic:
            return np.asarray(np.interp(x_db, curve.x_db, values or curve.y, right=beyond))
        logs = np.interp(x_db, curve.x_db, np.log(np.maximum(values or curve.y, _LEAST_RATE)))
        is_zero = np.interp(x_db, curve.x_db, values or curve.y, right=beyond) == 0
        return np.where(is_zero, 0, np.exp(logs))

    mean = np.mean([along(curve, curve.y) for curve in curves], 0)
    low = np.min([along(curve, curve.low) for curve in curves], 0)
    high = np.max([along(curve, curve.high) for curve in curves], 0)
    return Curve(x_db, mean.tolist(), low.tolist(), high.tolist())
