"""Means over independent blocks, such as the rate of bit-metric decoding, with their intervals."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from transceiver.core.results import Curve, Value

Z_95 = 1.96  # standard deviations on each side that hold 95 % of a normal distribution


def mean_with_interval(values: Tensor) -> tuple[float, float, float]:
    """Of independent values [block]: their mean, and the ends of its 95 % interval."""
    mean = float(values.mean())
    half = Z_95 * float(values.std()) / len(values) ** 0.5
    return mean, mean - half, mean + half


def with_interval(column: str, values: Tensor) -> dict[str, Value]:
    """The same as this column, and its `_low` and `_high`."""
    return dict(zip((column, f"{column}_low", f"{column}_high"), mean_with_interval(values), strict=True))


def in_batches(measure: Callable[[slice], Tensor], count: int, batch: int) -> Tensor:
    """`measure` for blocks 0 to `count`, a few at a time."""
    with torch.no_grad():
        return torch.cat([measure(slice(start, min(start + batch, count))) for start in range(0, count, batch)]).cpu()


def curve_of(values: Mapping[float, Tensor]) -> Curve:
    """From independent values at each SNR."""
    x_db = sorted(values)
    y, low, high = zip(*(mean_with_interval(values[snr_db]) for snr_db in x_db), strict=True)
    return Curve(x_db, list(y), list(low), list(high))
