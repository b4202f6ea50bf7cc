"""A study's results, and how they are compared with what its paper says."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from transceiver.core.results import Curve, Value
from transceiver.measure.intervals import Z_95
from transceiver.plots import MeasuredWaveform
from transceiver.systems import find_system

Where = Mapping[str, Value]


class MissingError(LookupError):
    """A trial that is needed has failed, was not run, or has no such figure."""


@dataclass(frozen=True)
class Study:
    """Every design and baseline, each with the mean of its seeds."""

    entries: Sequence[MeasuredWaveform]

    def one(self, *conditions: Where, **more: Value) -> MeasuredWaveform:
        """The first that has these values. Later ones replace earlier ones."""
        where = {key: value for some in (*conditions, more) for key, value in some.items()}
        for entry in self.entries:
            if all(key in entry.row and entry.row[key] == value for key, value in where.items()):
                return entry
        raise MissingError("no trial has finished with " + ", ".join(f"{key}={value}" for key, value in where.items()))


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % interval. Those that are combined are taken to be independent."""

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> Estimate:
        """One from a closed form."""
        return cls(value, value, value)

    @classmethod
    def of(cls, entry: MeasuredWaveform, column: str) -> Estimate:
        """A column, with the interval that the table has for it."""
        metric = find_system(entry.row["system"]).metrics.get(column)
        ends = (metric and metric.interval) or (f"{column}_low", f"{column}_high")
        value, low, high = (entry.row.get(key, entry.row.get(column)) for key in (column, *ends))
        if value is None:
            raise MissingError(f"{entry.name} has no {column}")
        return cls(value, -math.inf if low is None else low, math.inf if high is None else high)

    @classmethod
    def on(cls, curve: Curve, x_db: float) -> Estimate:
        """A point of a curve."""
        return cls(*(float(np.interp(x_db, curve.x_db, ys or curve.y)) for ys in (curve.y, curve.low, curve.high)))

    def __sub__(self, other: Estimate) -> Estimate:
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Estimate(value := self.value - other.value, value - below, value + above)


def papr_db(entry: MeasuredWaveform, probability: float) -> Estimate:
    """From its CCDF. The samples of one peak come together, so the interval counts one in each symbol's time."""
    row, curve = entry.row, entry.curves["papr_ccdf"]
    peaks = probability * row["evaluation.power_samples"] / (row.get("samples_per_symbol") or row["oversampling"])
    factor = math.exp(Z_95 / math.sqrt(peaks))

    def level_db(shares: list[float] | None, share: float) -> float:
        return float(np.interp(-math.log(share), -np.log(np.maximum(shares or curve.y, 1e-30)), curve.x_db))

    return Estimate(
        level_db(curve.y, probability),
        level_db(curve.low, probability * factor),
        level_db(curve.high, probability / factor),
    )


class Claim(NamedTuple):
    """A value that a paper's text gives."""

    text: str
    published: str  # as it is printed, since its last digit says how exact it is
    ours: Callable[[Study], Estimate]
    cause: str = ""  # what we know of why ours can differ
    bound: Literal["at least", "at most", ""] = ""

    def agrees(self, ours: Estimate) -> bool:
        """Whether our interval holds a value that would be printed so, or that keeps to the bound."""
        value = float(self.published)
        rounding = 0.0 if self.bound else 0.5 * 10.0 ** int(Decimal(self.published).as_tuple().exponent)
        reaches_up = self.bound == "at most" or ours.high >= value - rounding
        return reaches_up and (self.bound == "at least" or ours.low <= value + rounding)


class Exhibit(NamedTuple):
    """A figure or a table, under its paper's own number. A table is its headings and its rows."""

    number: str
    caption: str
    make: Callable[[Study], Figure | list[list[str]]]
