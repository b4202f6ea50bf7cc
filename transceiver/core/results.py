"""What a measurement gives, and how its numbers are shown and ranked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Value = bool | int | float | str | None


@dataclass(frozen=True)
class Metric:
    """How to show and rank one measured column."""

    heading: str
    better: Literal["lower", "higher"]
    digits: int = 2
    interval: tuple[str, str] | None = None  # the columns that hold its 95 % interval
    in_ranking: bool = True  # else a ranking shows it only as its objective, or when it ranks by it
    is_rare: bool = False  # it spans decades, and is shown like 1.2e-09
    words: str = "{}"  # how a sentence gives an objective's value

    @classmethod
    def mean(cls, heading: str, column: str, words: str = "{}") -> Metric:
        """For a mean in bits, whose interval is in the columns ending `_low` and `_high`."""
        return cls(heading, "higher", digits=3, interval=(f"{column}_low", f"{column}_high"), words=words)

    @classmethod
    def error_rate(cls, heading: str) -> Metric:
        """For one that a ranking shows only when asked."""
        return cls(heading, "lower", digits=1, in_ranking=False, is_rare=True)

    def text(self, value: float) -> str:
        """As tables show it."""
        return f"{value:.{self.digits}{'e' if self.is_rare else 'f'}}"

    def half_interval(self, column: str, row: Mapping[str, Any]) -> float | None:
        """How far the interval reaches from this column's value, on its longer side. None if that is not known."""
        value, ends = row.get(column), [row.get(end) for end in self.interval or (column, column)]
        return None if value is None or None in ends else float(max(abs(end - value) for end in ends))

    def cost(self, value: Value) -> float:
        """A value, signed so that lower is better. One that is missing is the worst."""
        return math.inf if value is None else float(value) * (1 if self.better == "lower" else -1)


@dataclass(frozen=True)
class Curve:
    """A measured curve over an axis in dB, with its 95 % interval if it has one."""

    x_db: list[float]
    y: list[float]
    low: list[float] | None = None
    high: list[float] | None = None


@dataclass(frozen=True)
class Evaluation:
    """All that was measured. `scalars` has `feasible`, and a `reason` if that is false or it never decodes."""

    scalars: dict[str, Value]
    curves: dict[str, Curve]
