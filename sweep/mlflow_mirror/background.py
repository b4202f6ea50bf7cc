"""Keeps MLflow up to date from a thread of its own, so that a slow or absent server never holds up a sweep."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from sweep.janitor import scratch_folder
from sweep.mlflow_mirror.uri import NOWHERE, damage, explain
from sweep.points import Point
from sweep.store.folder import Folder
from sweep.store.records import Record, Row

if TYPE_CHECKING:
    from sweep.mlflow_mirror.writer import RefusedError, RunWriter

_PAUSE_SECONDS = 5.0  # between rounds, which lets updates gather into batches
_POLL_SECONDS = 0.5
_REST_PER_SUMMARY = 20  # times as long as the last one took, since one trial may move every other's rank


class Mirror:
    """Collects what MLflow should show, and sends it when it can. The store has all of it anyway."""

    def __init__(self, uri: str, store: Folder, name: str, warn: Callable[[str], None]) -> None:
        # Slow, but not left to the thread: Tune imports MLflow too, and must find that done, with telemetry off.
        from sweep.mlflow_mirror.writer import RunWriter

        self.run_ids: dict[str, str] = {}
        self.experiment_id: str | None = None  # once MLflow has its ranking
        self._table: list[Row] = []
        self._summarised: list[Row] = []
        self._next_summary = 0.0
        self._connect, self._uri, self._warn = partial(RunWriter, uri, store, name), uri, warn
        self._writer: RunWriter | None = None
        self._running: dict[str, tuple[Point, str, list[Row]]] = {}
        self._ended: dict[str, tuple[Record, Row]] = {}
        self._unsent: dict[str, None] = {}  # of those that have ended, in order
        self._abandoned: list[str] = []
        self._refused: dict[str, RefusedError] = {}
        self._problem: str | None = None  # with MLflow as a whole
        self._worth_waiting, self._headway = False, 0.0
        self._lock, self._closing, self._given_up = threading.Lock(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        if uri != NOWHERE:
            self._thread.start()

    def progress(self, point: Point, name: str, history: list[Row]) -> None:
        """A trial is running, and has these new rows of training."""
        with self._lock:
            waiting = self._running[point.trial_id][2] if point.trial_id in self._running else []
            self._running[point.trial_id] = point, name, waiting + history

    def finish(self, record: Record, row: Row) -> None:
        """A trial has ended. Telling it again costs nothing, unless its row has changed."""
        trial_id = record.point.trial_id
        with self._lock:
            self._running.pop(trial_id, None)
            if self._ended.get(trial_id) != (record, row):
                self._ended[trial_id], self._unsent[trial_id] = (record, row), None

    def rank(self, rows: list[Row]) -> None:
        """The results table is now this."""
        self._table = rows

    def close(self, abandoned: Iterable[str], patience_seconds: float) -> str | None:
        """Sends the rest, and marks these trials as killed. Returns the problem if MLflow is left incomplete.

        A server that has answered before is waited for, until nothing has got through for `patience_seconds`.
        """
        self._abandoned, self._headway = list(abandoned), time.monotonic()
        self._closing.set()
        while self._thread.is_alive() and time.monotonic() - self._headway < patience_seconds:
            self._thread.join(_POLL_SECONDS)
        self._given_up.set()
        slow = "it answers too slowly" if self._thread.is_alive() else None
        return self._problem or summarise(list(self._refused.values())) or slow

    def _work(self) -> None:
        with scratch_folder("sweep") as scratch:
            while not self._closing.is_set():
                self._round(scratch, last=False)
                self._closing.wait(_PAUSE_SECONDS)
            self._writer = None  # look afresh, in case something was deleted since it was sent
            while not self._round(scratch, last=True) and self._worth_waiting:
                if self._given_up.wait(_PAUSE_SECONDS):
                    break

    def _round(self, scratch: str, last: bool) -> bool:
        """True if nothing is left to try again."""
        try:
            if self._writer is None:
                self._writer, self._worth_waiting = self._connect(scratch), True
                with self._lock:
                    self._unsent = dict.fromkeys(self._ended)
            self._writer.abandon(self._abandoned)
            self._send(self._writer, last)
            self.run_ids = self._writer.run_ids()
            self._summarise(self._writer, last)
            self._problem = None
        except Exception as error:  # whatever it is, the sweep goes on
            if self._problem is None:
                self._warn(f"MLflow is behind, and will be tried again: {explain(error, self._uri)}")
            self._writer, self._problem = None, explain(error, self._uri)
            self._worth_waiting &= not damage(error, self._uri)
        return self._problem is None and not self._unsent

    def _send(self, writer: "RunWriter", last: bool) -> None:
        """An update leaves its queue only once it is dealt with, and if no newer one has taken its place."""
        for trial_id in list(self._unsent):
            result = self._ended[trial_id]
            if self._deliver(trial_id, partial(writer.finish, *result)):
                with self._lock:
                    if self._ended[trial_id] is result:
                        del self._unsent[trial_id]
        for trial_id in [] if last else list(self._running):
            if (update := self._running.get(trial_id)) and self._deliver(trial_id, partial(writer.progress, *update)):
                with self._lock:
                    if self._running.get(trial_id) is update:
                        del self._running[trial_id]

    def _summarise(self, writer: "RunWriter", last: bool) -> None:
        rows, began = self._table, time.monotonic()
        if rows and (last or (rows is not self._summarised and began >= self._next_summary)):
            writer.summarise(rows, final=last)
            self._summarised, self.experiment_id, self._headway = rows, writer.experiment_id, time.monotonic()
            self._next_summary = began + _REST_PER_SUMMARY * (time.monotonic() - began)

    def _deliver(self, trial_id: str, write: Callable[[], bool | None]) -> bool:
        """False if it should be tried again. A trial that MLflow refuses holds up no other."""
        from sweep.mlflow_mirror.writer import RefusedError

        try:
            if write():
                self._headway = time.monotonic()
        except RefusedError as error:
            if not self._refused:
                self._warn(f"MLflow goes on with the other trials, but {error}")
            self._refused[trial_id] = error
            return not error.may_pass
        self._refused.pop(trial_id, None)
        return True


def summarise(refused: Sequence[Exception]) -> str | None:
    """The first of the trials that MLflow refused, and how many there are."""
    if not refused:
        return None
    return f"{refused[0]}" + (f" It is one of {len(refused)} such trials." if len(refused) > 1 else "")
