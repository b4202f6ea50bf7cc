"""How far a sweep is, in words and figures for a listener to show."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple, Protocol

import numpy as np

from sweep.analysis.ranking_table import with_reason
from sweep.points import Point
from sweep.store.records import Record, Row
from transceiver.core.notes import notes
from transceiver.systems import find_system

_MOST_ROWS = 16
_PLAIN_SECONDS = 60.0  # the longest silence in a log
_TRAINING_SHARE = 0.6  # of a learned trial's time, until one has ended
_STATUS_SECONDS = 0.5  # between updates of a live display
_RECENT_TRIALS = 50  # whose times foretell those of the rest
_TELLING_SHARE = 0.05  # of its training; before that, a trial's time is mostly its start
_MOST_SPENT = 0.95  # of the time foreseen, so that a trial that overruns still has some left
_MOST_MEASURED = 0.99  # while it goes on
_MOST_IN_UNIT = 90  # seconds or minutes, before the next unit is used


class RunningTrial(NamedTuple):
    """A row of a live display."""

    name: str
    done: float  # of its activity, from 0 to 1
    activity: str


class Status(NamedTuple):
    """What is going on at this moment."""

    summary: str
    running: tuple[RunningTrial, ...] = ()


@dataclass
class Usage:
    """What a run's trials have held."""

    core_seconds: float = 0.0
    gpu_seconds: float = 0.0
    since: float = field(default_factory=time.monotonic)

    def sentence(self) -> str:
        """For the end of the run."""
        cores, gpus = (rounded(seconds / 3600) for seconds in (self.core_seconds, self.gpu_seconds))
        return f"It took {duration(time.monotonic() - self.since)}, and used {cores} core-hours and {gpus} GPU-hours."


class Listener(Protocol):
    """Whoever shows a sweep to its user."""

    is_live: bool  # whether it shows a status; if not, the lines say more

    def say(self, line: str) -> None:
        """A line that stays."""

    def warn(self, line: str) -> None:
        """A line that matters even to a user who wants no progress. It may come from any thread."""

    def show(self, status: Status | None) -> None:
        """Replaces the last status, or takes it away."""


def send_notes_to(say: Callable[[str, int], None]) -> None:
    """Gives `say` each of this process's notes, with its level. A file may be read often, but each note comes once."""
    said: set[str] = set()

    class EachOnce(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (note := record.getMessage()) not in said:
                said.add(note)
                say(note, record.levelno)

    notes.handlers, notes.propagate = [EachOnce()], False
    notes.setLevel(logging.INFO)


@dataclass
class _Running:
    role: str | None  # None if it has finished, and is only measured again
    since: float = field(default_factory=time.monotonic)
    trained: float = 0.0
    measured: float = 0.0
    latest: Row = field(default_factory=dict)


class Progress:
    """Follows the trials of one experiment."""

    def __init__(
        self,
        listener: Listener,
        left: Counter[str],
        names: Mapping[str, str],
        again: Sequence[float] = (),
        foresees: bool = True,
    ) -> None:
        """`left` counts the trials of each role that have not ended. The caller keeps it and `names` up to date.

        `again` has the seconds that are foreseen for each second measurement. Unless it `foresees`, the trials that
        have ended tell nothing of how long the others will take.
        """
        self._again, self._foresees = list(again), foresees
        self._listener, self._open, self._names, self._done = listener, left, names, 0
        self._running: dict[str, _Running] = {}
        self._seconds: dict[str, list[float]] = {}
        self._widest, self._last_line = 1, time.monotonic()
        self._next_status = 0.0

    def __enter__(self) -> "Progress":
        self.tick()
        return self

    def __exit__(self, *exception: object) -> None:
        self._listener.show(None)

    def tick(self) -> None:
        """Updates a live display, if it is time to."""
        if self._listener.is_live and time.monotonic() >= self._next_status:
            self._listener.show(self._status())
            self._next_status = time.monotonic() + _STATUS_SECONDS

    def started(self, point: Point, is_finished: bool = False) -> None:
        """A trial has a worker. One that `is_finished` is only measured."""
        self._running[point.trial_id] = _Running(None, trained=1) if is_finished else _Running(point.role)
        self._widest = max(self._widest, len(self._running))

    def progressed(self, point: Point, trained: float, history: list[Row]) -> None:
        """A trial has trained further."""
        running = self._running[point.trial_id]
        running.trained, running.latest = trained, history[-1] if history else running.latest
        self._break_silence(point)

    def measuring(self, point: Point, share: float) -> None:
        """A long measurement has got further."""
        running = self._running[point.trial_id]
        running.trained, running.measured = 1, min(share, _MOST_MEASURED)
        self._break_silence(point)

    def ended(self, record: Record) -> None:
        """A trial has its result."""
        point = record.point
        self._running.pop(point.trial_id, None)
        self._done += 1
        if record.status != "failed":
            self._seconds.setdefault(point.role, []).append(record.seconds)
        place = " on a GPU" if record.device == "cuda" else ""
        self._line(f"{self._names[point.trial_id]}{place}: {_outcome(record, record.measured)}")

    def measured(self, record: Record) -> None:
        """A stored waveform has been measured anew."""
        self._running.pop(record.point.trial_id, None)
        line = f"Measured anew: {self._names[record.point.trial_id]}: {_outcome(record, record.measured)}"
        self._listener.say(line)

    def confirmed(self, record: Record) -> None:
        """A winner or its rival was to be measured again."""
        self._running.pop(record.point.trial_id, None)
        del self._again[-1:]
        outcomes = [_outcome(record, record.again).removesuffix(".")] if record.again else []
        if record.strict:
            target = find_system(record.point.system).strict_target
            outcomes.append(f"at {target}, {_outcome(record, {'feasible': True} | record.strict)}")
        outcome = "; ".join(outcomes) or "that failed"
        self._listener.say(f"Measured again: {self._names[record.point.trial_id]}: {outcome}")

    def seconds_left(self) -> float | None:
        """From the trials that have ended, else from how far the running ones are. None while nothing is known."""
        if not (self._foresees and (cost := self._seconds_by_role())):
            return None
        now = time.monotonic()
        work = sum(cost[role] * count for role, count in self._open.items())
        spent = sum(min(now - one.since, _MOST_SPENT * cost[one.role]) for one in self._running.values() if one.role)
        at_once = max(min(self._widest, self._open.total()), 1)
        again = max(sum(self._again) / self._widest, *self._again, 0)
        under_way = (now - one.since for one in self._running.values() if not one.role)
        return (work - spent) / at_once + again - min(max(under_way, default=0), _MOST_SPENT * again)

    def _seconds_by_role(self) -> dict[str, float]:
        """What a trial of each role takes. A baseline is only measured, so either role tells of the other."""
        cost = {role: fmean(seconds[-_RECENT_TRIALS:]) for role, seconds in self._seconds.items()}
        training = [trial for trial in self._running.values() if _TELLING_SHARE < trial.trained < 1]
        if training:
            training_seconds = fmean((time.monotonic() - trial.since) / trial.trained for trial in training)
            cost.setdefault("learned", training_seconds / _TRAINING_SHARE)
        if "baseline" in cost:
            cost.setdefault("learned", cost["baseline"] / (1 - _TRAINING_SHARE))
        if "learned" in cost:
            cost.setdefault("baseline", cost["learned"] * (1 - _TRAINING_SHARE))
        return cost

    def _remaining(self) -> str:
        seconds = self.seconds_left()
        return f"about {duration(seconds)} left" if seconds else ""

    def _break_silence(self, point: Point) -> None:
        if not self._listener.is_live and time.monotonic() - self._last_line > _PLAIN_SECONDS:
            self._line(f"{self._names[point.trial_id]}: {_activity(self._running[point.trial_id])}")

    def _line(self, text: str) -> None:
        remaining = "" if self._listener.is_live else self._remaining()
        line = f"[{self._done}/{self._done + self._open.total()}] {text}" + (f" ({remaining})" if remaining else "")
        self._listener.say(line)
        self._last_line = time.monotonic()

    def _status(self) -> Status:
        shown = list(self._running.items())[:_MOST_ROWS]
        rows = tuple(RunningTrial(self._names[key], one.measured or one.trained, _activity(one)) for key, one in shown)
        done = f"{self._done} of {self._done + self._open.total()} done, {len(self._running)} running"
        return Status(", ".join(filter(None, [done, self._remaining()])), rows)


def rounded(amount: float) -> str:
    """To two digits, and without an exponent."""
    return np.format_float_positional(amount, 2, fractional=False, trim="-")


def duration(seconds: float) -> str:
    if seconds < _MOST_IN_UNIT:
        return f"{seconds:.0f} s"
    minutes = seconds / 60
    return f"{minutes:.0f} min" if minutes < _MOST_IN_UNIT else f"{minutes / 60:.1f} h"


def _activity(running: _Running) -> str:
    if running.trained == 0:
        return "starting"
    if running.trained == 1:
        doing = "measuring" if running.role else "measuring again"
        return f"{doing}, {100 * running.measured:.0f} %" if running.measured else doing
    shown = {key: value for key, value in running.latest.items() if not key.endswith("_multiplier")}
    return "  ".join(f"{key} {value if key == 'step' else format(value, '.3g')}" for key, value in shown.items())


def _outcome(record: Record, measured: Row) -> str:
    if record.status != "finished":
        return f"{record.status}: {record.measured['reason']}"
    system = find_system(record.point.system)
    column = system.objective(record.point.settings)
    value, metric = measured.get(column), system.metrics[column]
    result = f"{column} " + ("not reached" if value is None else metric.text(value))
    if not measured["feasible"]:
        return f"{result}, not feasible: {measured['reason']}"
    return with_reason(result, measured) if value is None else result
