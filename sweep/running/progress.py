"""What a sweep shows while it runs: a live table on a terminal, plain lines elsewhere."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import fmean

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sweep.points import Point
from sweep.store.records import Record, Row
from transceiver.systems import find_system

_MOST_ROWS = 16
_PLAIN_SECONDS = 60.0  # the longest silence in a log
_TRAINING_SHARE = 0.6  # of a learned trial's time, until one has ended


@dataclass
class _Running:
    role: str
    since: float = field(default_factory=time.monotonic)
    trained: float = 0.0
    latest: Row = field(default_factory=dict)


class Progress:
    """Follows the trials of one experiment."""

    def __init__(self, console: Console, left: Counter[str], names: Mapping[str, str]) -> None:
        """`left` counts the trials of each role that have not ended. The caller keeps it and `names` up to date."""
        self._console, self._open, self._names, self._done = console, left, names, 0
        self._running: dict[str, _Running] = {}
        self._seconds: dict[str, list[float]] = {}
        self._widest, self._last_line = 1, time.monotonic()
        self._live = Live(console=console, transient=True, refresh_per_second=2, get_renderable=self._view)

    def __enter__(self) -> "Progress":
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def started(self, point: Point) -> None:
        """A trial has a worker."""
        self._running[point.trial_id] = _Running(point.role)
        self._widest = max(self._widest, len(self._running))

    def progressed(self, point: Point, trained: float, history: list[Row]) -> None:
        """A trial has trained further."""
        running = self._running[point.trial_id]
        running.trained, running.latest = trained, history[-1] if history else running.latest
        if not self._console.is_terminal and time.monotonic() - self._last_line > _PLAIN_SECONDS:
            self._line(f"{self._names[point.trial_id]}: {_activity(running)}")

    def ended(self, record: Record) -> None:
        """A trial has its result."""
        point = record.point
        self._running.pop(point.trial_id, None)
        self._done += 1
        if record.status != "failed":
            self._seconds.setdefault(point.role, []).append(record.seconds)
        self._line(f"{self._names[point.trial_id]}: {_outcome(record, record.measured)}")

    def measured(self, record: Record) -> None:
        """A stored waveform has been measured anew."""
        line = f"Measured anew: {self._names[record.point.trial_id]}: {_outcome(record, record.measured)}"
        self._console.print(Text(line), soft_wrap=True)

    def confirmed(self, record: Record) -> None:
        """A winner was to be measured again."""
        outcome = _outcome(record, record.confirmed) if record.confirmed else "that failed"
        self._console.print(Text(f"Measured again: {self._names[record.point.trial_id]}: {outcome}"), soft_wrap=True)

    def seconds_left(self) -> float | None:
        """From the trials that have ended, else from how far the running ones are. None while nothing is known."""
        now, running = time.monotonic(), list(self._running.values())
        cost = {role: fmean(seconds[-50:]) for role, seconds in list(self._seconds.items())}
        guesses = [(now - r.since) / r.trained / _TRAINING_SHARE for r in running if 0.05 < r.trained < 1]
        if guesses or "baseline" in cost:
            cost.setdefault("learned", fmean(guesses) if guesses else cost["baseline"] / (1 - _TRAINING_SHARE))
        if not cost:
            return None
        cost.setdefault("baseline", cost["learned"] * (1 - _TRAINING_SHARE))
        work = sum(cost[role] * count for role, count in self._open.items())
        work -= sum(min(now - r.since, 0.95 * cost[r.role]) for r in running)
        return work / max(min(self._widest, self._open.total()), 1)

    def _remaining(self) -> str:
        seconds = self.seconds_left()
        if not seconds:
            return ""
        amount = (
            f"{seconds:.0f} s"
            if seconds < 90
            else f"{seconds / 60:.0f} min"
            if seconds < 5400
            else f"{seconds / 3600:.1f} h"
        )
        return f"about {amount} left"

    def _line(self, text: str) -> None:
        remaining = "" if self._console.is_terminal else self._remaining()
        line = f"[{self._done}/{self._done + self._open.total()}] {text}" + (f" ({remaining})" if remaining else "")
        self._console.print(Text(line), soft_wrap=True)
        self._last_line = time.monotonic()

    def _view(self) -> RenderableType:
        table = Table.grid(padding=(0, 2))
        for trial_id, running in list(self._running.items())[:_MOST_ROWS]:
            bar = ProgressBar(1, running.trained, width=12, pulse=running.trained in (0, 1))
            table.add_row(Text(self._names[trial_id]), bar, Text(_activity(running), style="dim"))
        done = f"{self._done} of {self._done + self._open.total()} done, {len(self._running)} running"
        return Group(table, Text(", ".join(filter(None, [done, self._remaining()])), style="bold"))


def _activity(running: _Running) -> str:
    if running.trained in (0, 1):
        return "measuring" if running.trained else "starting"
    shown = {key: value for key, value in running.latest.items() if not key.endswith("_multiplier")}
    return "  ".join(f"{key} {value if key == 'step' else format(value, '.3g')}" for key, value in shown.items())


def _outcome(record: Record, measured: Row) -> str:
    if record.status != "finished":
        return f"{record.status}: {record.measured['reason']}"
    system = find_system(record.point.system)
    column = system.objective(record.point.settings)
    value, metric = measured[column], system.metrics[column]
    result = f"{column} " + ("not reached" if value is None else f"{value:.{metric.digits}f}")
    return result if measured["feasible"] else f"{result}, not feasible: {measured['reason']}"
