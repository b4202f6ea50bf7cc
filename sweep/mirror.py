"""Keeps MLflow up to date from a thread of its own, so that a slow or absent server never holds up a sweep."""

import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from sweep.points import Point
from sweep.records import Record, Row
from sweep.store import Folder
from sweep.tracking_uri import explain

if TYPE_CHECKING:
    from sweep.tracking import Tracker

_PAUSE_SECONDS = 5.0  # between rounds, which lets updates gather into batches


class Mirror:
    """Collects what MLflow should show, and sends it when it can. The store has all of it anyway."""

    def __init__(self, uri: str, store: Folder, name: str, warn: Callable[[str], None]) -> None:
        # Slow, but not left to the thread: Tune imports MLflow too, and must find that done, with telemetry off.
        from sweep.tracking import Tracker

        self.run_ids: dict[str, str] = {}
        self._connect, self._uri, self._warn = partial(Tracker, uri, store, name), uri, warn
        self._tracker: Tracker | None = None
        self._running: dict[str, tuple[Point, str, list[Row]]] = {}
        self._ended: dict[str, tuple[Record, Row]] = {}
        self._unsent: dict[str, None] = {}  # of those that have ended, in order
        self._abandoned: list[str] = []
        self._problem: str | None = None
        self._was_reached, self._headway = False, 0.0
        self._lock, self._closing, self._given_up = threading.Lock(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def progress(self, point: Point, name: str, history: list[Row]) -> None:
        """A trial is running, and has these new rows of training."""
        with self._lock:
            waiting = self._running[point.trial_id][2] if point.trial_id in self._running else []
            self._running[point.trial_id] = point, name, waiting + history

    def finish(self, record: Record, row: Row) -> None:
        """A trial has ended. Telling it again costs nothing, unless its row has changed."""
        trial_id, row = record.point.trial_id, {key: row[key] for key in row if key not in record.point.settings}
        row.pop("mlflow_run_id")
        with self._lock:
            self._running.pop(trial_id, None)
            if self._ended.get(trial_id) != (record, row):
                self._ended[trial_id], self._unsent[trial_id] = (record, row), None

    def close(self, abandoned: Iterable[str], patience_seconds: float) -> str | None:
        """Sends the rest, and marks these trials as killed. Returns the problem if MLflow is left incomplete.

        A server that has answered before is waited for, until nothing has got through for `patience_seconds`.
        """
        self._abandoned, self._headway = list(abandoned), time.monotonic()
        self._closing.set()
        while self._thread.is_alive() and time.monotonic() - self._headway < patience_seconds:
            self._thread.join(0.5)
        self._given_up.set()
        return self._problem or ("it answers too slowly" if self._thread.is_alive() else None)

    def _work(self) -> None:
        while not self._closing.is_set():
            self._round(last=False)
            self._closing.wait(_PAUSE_SECONDS)
        self._tracker = None  # look afresh, in case something was deleted since it was sent
        while not self._round(last=True) and self._was_reached and not self._given_up.wait(_PAUSE_SECONDS):
            pass

    def _round(self, last: bool) -> bool:
        try:
            if self._tracker is None:
                self._tracker, self._was_reached = self._connect(), True
                with self._lock:
                    self._unsent = dict.fromkeys(self._ended)
            self._tracker.abandon(self._abandoned)
            self._send(self._tracker, last)
            self.run_ids, self._problem = self._tracker.run_ids(), None
        except Exception as error:  # whatever it is, the sweep goes on
            if self._problem is None:
                self._warn(f"MLflow is behind, and will be tried again: {explain(error, self._uri)}")
            self._tracker, self._problem = None, explain(error, self._uri)
        return self._problem is None

    def _send(self, tracker: "Tracker", last: bool) -> None:
        """An update leaves its queue only once it is sent, and if no newer one has taken its place."""
        for trial_id in list(self._unsent):
            result = self._ended[trial_id]
            if tracker.finish(*result):
                self._headway = time.monotonic()
            with self._lock:
                if self._ended[trial_id] is result:
                    del self._unsent[trial_id]
        for trial_id in [] if last else list(self._running):
            if update := self._running.get(trial_id):
                tracker.progress(*update)
                with self._lock:
                    if self._running.get(trial_id) is update:
                        del self._running[trial_id]
