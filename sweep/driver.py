"""Runs an experiment: skips what the store has, tunes the rest, and keeps the table and MLflow up to date."""

import shlex
import time
from collections.abc import Callable

from rich.console import Console

from sweep.experiments import Experiment
from sweep.mirror import Mirror
from sweep.points import Point
from sweep.progress import Progress
from sweep.records import Record, Row, trial_folder
from sweep.results import Results
from sweep.store import Folder


class Driver:
    """One run of one experiment."""

    def __init__(self, experiment: Experiment, store: Folder, tracking_uri: str, console: Console) -> None:
        self._experiment, self._store, self._tracking_uri, self._console = experiment, store, tracking_uri, console
        self.results = Results(store, experiment.name, experiment.points)
        self.todo = [point for point in experiment.points if not self.results.is_finished(point.trial_id)]
        self._names = self.results.names()
        self._progress = Progress(console, self.todo, self._names)
        self._open = {point.trial_id for point in self.todo}
        self._mirrored: dict[str, int] = {}
        self._stale, self._next_save = False, 0.0

    def run(self, connect: Callable[[], object]) -> bool:
        """Calls `connect` if Ray is needed. True if no trial failed."""
        name, total = self._experiment.name, len(self._experiment.points)
        self._console.print(f"{name}: {total} trials, {total - len(self.todo)} of them already finished")
        self._mirror = Mirror(self._tracking_uri, self._store, name)
        try:
            if self.todo:
                with self._progress:
                    connect()
                    from sweep.tuning import tune_points  # imports Ray, which `connect` had to set up first

                    tune_points(self.todo, self.results.folder, self)
        finally:
            self._close()
        return all(self.results.is_finished(point.trial_id) for point in self.todo)

    def started(self, point: Point) -> None:
        """A trial has a worker, for the first time or again."""
        self._progress.started(point)
        self._mirror.progress(point, self._names[point.trial_id], [])

    def progressed(self, point: Point, trained: float, history: list[Row]) -> None:
        """A trial has trained further."""
        self._progress.progressed(point, trained, history)
        self._mirror.progress(point, self._names[point.trial_id], history)

    def ended(self, point: Point) -> None:
        """A trial has written its record."""
        if record := Record.load(trial_folder(self.results.folder, point.trial_id)):
            self._open.discard(point.trial_id)
            self._progress.ended(record)
            self._stale = True

    def crashed(self, point: Point, reason: str) -> None:
        """A trial is out of retries, and could not write a record itself."""
        folder = trial_folder(self.results.folder, point.trial_id)
        if not (record := Record.load(folder)) or record.status == "failed":
            Record(point, "failed", {"reason": reason}, time.time(), 0.0, "unknown").save(folder)
        self.ended(point)

    def tick(self) -> None:
        """Saves the table if trials have ended. A large one is saved less often, so it never takes much of the time."""
        if self._stale and (began := time.monotonic()) >= self._next_save:
            self._publish()
            self._stale, self._next_save = False, began + 20 * (time.monotonic() - began)

    def _publish(self) -> None:
        self.results.run_ids |= self._mirror.run_ids
        self.results.save()
        for row in self.results.rows():
            trial_id, state = row["trial_id"], hash(tuple((row | {"mlflow_run_id": None}).values()))
            is_retried = trial_id in self._open and row["status"] == "failed"
            if self._mirrored.get(trial_id) != state and not is_retried:
                self._mirrored[trial_id] = state
                self._mirror.finish(self.results.records[trial_id], row)

    def _close(self) -> None:
        try:
            self._publish()
        finally:
            problem = self._mirror.close(abandoned=self._open)
        self._publish()  # now with every run's id
        if problem:
            command = shlex.join(["sweep", "run", self._experiment.name])
            self._console.print(
                f"MLflow is not up to date: {problem}\nThe results are safe in the store. `{command}` sends them."
            )
