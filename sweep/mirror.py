"""Keeps MLflow up to date from a thread of its own, so that a slow or absent server never holds up a sweep."""

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sweep.points import Point
from sweep.records import Record, Row
from sweep.store import Folder
from sweep.tracking_uri import without_password

if TYPE_CHECKING:
    from sweep.tracking import Tracker

_PAUSE_SECONDS = 5.0  # between rounds, which lets updates gather into batches
_PATIENCE_SECONDS = 30.0  # at the end, for a server that gets nothing done


class Mirror:
    """Collects what MLflow should show, and sends it when it can. The store has all of it anyway."""

    def __init__(self, uri: str, store: Folder, name: str) -> None:
        self.run_ids: dict[str, str] = {}
        self._address = uri, store, name
        self._tracker: Tracker | None = None
        self._running: dict[str, tuple[Point, str, list[Row]]] = {}
        self._ended: dict[str, tuple[Record, Row]] = {}
        self._abandoned: list[str] = []
        self._problem: str | None = None
        self._sent = 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def progress(self, point: Point, name: str, history: list[Row]) -> None:
        """A trial is running, and has these new rows of training."""
        with self._lock:
            waiting = self._running[point.trial_id][2] if point.trial_id in self._running else []
            self._running[point.trial_id] = point, name, waiting + history

    def finish(self, record: Record, row: Row) -> None:
        """A trial has ended, or its row has changed."""
        with self._lock:
            self._running.pop(record.point.trial_id, None)
            self._ended[record.point.trial_id] = record, row

    def close(self, abandoned: Iterable[str] = ()) -> str | None:
        """Sends the rest, and marks these trials as killed. Returns the problem if MLflow is left incomplete."""
        self._abandoned = list(abandoned)
        self._closing.set()
        sent = -1
        while self._thread.is_alive() and self._sent > sent:
            sent = self._sent
            self._thread.join(_PATIENCE_SECONDS)
        return "it does not answer" if self._thread.is_alive() else self._problem

    def _work(self) -> None:
        last = False
        while not last:
            last = self._closing.is_set()
            # What went wrong may be cured by connecting anew, as when the experiment was deleted.
            if not self._round(last) and last:
                self._round(last)
            self._closing.wait(_PAUSE_SECONDS)

    def _round(self, last: bool) -> bool:
        try:
            from sweep.tracking import Tracker  # MLflow takes seconds to import

            self._tracker = self._tracker or Tracker(*self._address)
            self._send(self._tracker)
            if last:
                self._tracker.abandon(self._abandoned)
            self.run_ids, self._problem = self._tracker.run_ids(), None
        except Exception as error:  # whatever it is, the sweep goes on
            self._tracker, self._problem = None, without_password(str(error).partition("\n")[0][:300])
        return self._problem is None

    def _send(self, tracker: "Tracker") -> None:
        """An update leaves its queue only once it is sent, and if no newer one has taken its place."""
        with self._lock:
            running, ended = dict(self._running), dict(self._ended)
        for trial_id, result in ended.items():
            tracker.finish(*result)
            with self._lock:
                self._sent += 1
                if self._ended.get(trial_id) is result:
                    del self._ended[trial_id]
        for trial_id, update in running.items():
            tracker.progress(*update)
            with self._lock:
                self._sent += 1
                if self._running.get(trial_id) is update:
                    del self._running[trial_id]
