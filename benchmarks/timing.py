"""Timing, peak memory, and the rows of the table."""

import argparse
import contextlib
import ctypes
import gc
import re
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import TypeVar

T = TypeVar("T")

CHECKOUT = Path(__file__).parents[1]


@dataclass
class Cost:
    """The seconds that each round of some work took, and the most memory that a round added."""

    seconds: list[float] = field(default_factory=list)
    megabytes: float | None = None

    def time(self, work: Callable[[], T], repeats: int = 1) -> T:
        """Adds a round."""
        began = time.perf_counter()
        for _ in range(repeats):
            result = work()
        self.seconds.append((time.perf_counter() - began) / repeats)
        return result

    def weigh(self, work: Callable[[], object]) -> None:
        """Measures the rise in resident memory, on Linux. Apart from the timing, which it would disturb."""
        with contextlib.suppress(OSError, AttributeError):
            gc.collect()
            ctypes.CDLL(None).malloc_trim(0)
            Path("/proc/self/clear_refs").write_text("5")  # restarts the high-water mark
            before = _high_water_megabytes()
            work()
            self.megabytes = _high_water_megabytes() - before

    def scaled(self, factor: float) -> "Cost":
        """The cost of this many times the work, in batches."""
        return Cost([seconds * factor for seconds in self.seconds], self.megabytes)


def race(*contenders: tuple[Callable[[], object], int], rounds: int = 5) -> list[Cost]:
    """Times each (work, repeats) in turn, so that all meet the same state of the machine. They must be warm."""
    costs = [Cost() for _ in contenders]
    for _ in range(rounds):
        for cost, (work, repeats) in zip(costs, contenders, strict=True):
            cost.time(work, repeats)
    for cost, (work, _) in zip(costs, contenders, strict=True):
        cost.weigh(work)
    return costs


def row(work: str, against: str, ours: Cost, theirs: Cost, check: str) -> str:
    """The ratio of the medians, with the least and the most that any two rounds give."""
    ratio = _digits(median(theirs.seconds) / median(ours.seconds))
    low, high = min(theirs.seconds) / max(ours.seconds), max(theirs.seconds) / min(ours.seconds)
    spread = f" ({_digits(low)} to {_digits(high)})" if low < high else ""
    times = (
        f"{_digits(s)} s" if s >= 1 else f"{_digits(s * 1e3)} ms" for s in (median(c.seconds) for c in (ours, theirs))
    )
    memory = ", ".join("-" if cost.megabytes is None else f"{cost.megabytes:.0f}" for cost in (ours, theirs))
    return f"| {' | '.join([work, against, *times, f'{ratio}×{spread}', memory, check])} |"


def chosen_cases(cases: Collection[str], description: str | None) -> list[str]:
    """Those that the command line names, or else all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; by default all")
    names = parser.parse_args().cases or list(cases)
    if unknown := set(names) - set(cases):
        parser.error(f"there is no case {', '.join(unknown)}")
    return names


def require(agrees: bool, what: str) -> None:
    """A ratio means nothing if the answers differ."""
    if not agrees:
        raise SystemExit(f"The answers differ: {what}")


def _digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _high_water_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
