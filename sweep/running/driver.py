"""Runs an experiment: skips what the store has, tunes the rest, and keeps the table and MLflow up to date."""

import contextlib
import time
from collections.abc import Callable

from sweep.config.experiments import Experiment
from sweep.mlflow_mirror.background import Mirror
from sweep.mlflow_mirror.uri import site_of
from sweep.mlflow_mirror.views import page, run_names
from sweep.points import Point, Task
from sweep.running.plan import Plan
from sweep.running.progress import Listener, Progress, Usage
from sweep.store.folder import Folder, StoreError
from sweep.store.last_run import LastRun
from sweep.store.records import CHECKPOINT, Record, Row, trial_folder
from sweep.store.results_table import Results

_PATIENCE_SECONDS, _PATIENCE_IF_INTERRUPTED = 120, 20  # with MLflow, at the end
_SAVE_SECONDS = 1.0  # the least time between saves of the table
_REST_PER_SAVE = 30  # times as long as the last save took


class Driver:
    """One run of one experiment."""

    def __init__(self, experiment: Experiment, store: Folder, tracking_uri: str, listener: Listener) -> None:
        self.experiment, self._store, self._tracking_uri, self._listener = experiment, store, tracking_uri, listener
        self.results = Results(store, experiment.name)
        self._plan = Plan(experiment, self.results)
        self._names = dict(self.results.names())
        self._run_names = run_names(self._names)
        again = self._plan.seconds_again()
        self._progress = Progress(listener, self._plan.left, self._names, again, foresees=not self._plan.autos)
        self._failed, self._warned = False, set[str]()
        self._stale, self._next_save = True, 0.0

    def run(self, tune: Callable[["Driver"], Usage]) -> bool:
        """Calls `tune` to run the tasks, if there are any. True if no trial failed."""
        name, total = self.experiment.name, self._plan.total
        self._plan.begin()
        finished = max(total - self._plan.left.total(), 0)
        so_far = " so far" * any(self._plan.news)
        self._listener.say(f"{name}: {total} trials{so_far}, {finished} of them already finished")
        if count := len(self._plan.to_measure):
            self._listener.say(f"{count} of those are measured anew, without training.")
        self._save_last_run(sum(space.trials for space in self.experiment.spaces))
        self._tell_rounds()
        self._mirror = Mirror(self._tracking_uri, self._store, name, self._listener.warn)
        try:
            if self.has_more():
                with self._progress:
                    used = tune(self)
                self._listener.say(f"{name}: {used.sentence()}")
            if self._plan.searches or self._plan.autos:  # one whose space is used up lacks nothing
                self._save_last_run(to_search=0)
        except BaseException:
            with contextlib.suppress(StoreError):  # the first error is the one to tell
                self._close(_PATIENCE_IF_INTERRUPTED)
            raise
        self._close(_PATIENCE_SECONDS)
        for search in self._plan.searches:
            if len(search.points) < search.space.trials:
                self._listener.warn(f"A search found no new and valid point after {len(search.points)} trials.")
        for refusal in filter(None, (search.refusal for search in self._plan.autos)):
            if all(search.refusal for search in self._plan.autos):
                raise refusal
            self._listener.warn(str(refusal))
        return not self._failed

    @property
    def page(self) -> str | None:
        """After the run, the address of its ranking in MLflow."""
        return self._mirror.experiment_id and page(site_of(self._tracking_uri), self._mirror.experiment_id)

    def has_more(self) -> bool:
        """Whether a task is ready, or may become so."""
        return not self._plan.is_handed_out

    def tasks_left(self) -> int:
        """About how many are still to be handed out."""
        return self._plan.not_handed_out

    def tasks_ready(self) -> int:
        """About how many of those could run now."""
        return self._plan.ready

    def warn(self, line: str) -> None:
        """What a worker has to say. Many may say the same."""
        if line not in self._warned:
            self._warned.add(line)
            self._listener.warn(line)

    def next_task(self, slots: int) -> Task | None:
        """A task, if one is ready for a cluster that holds so many."""
        task = self._plan.next(slots)
        if task and task.point.trial_id not in self._names:
            self._names.update(self.results.names())
            self._run_names = run_names(self._names)
        return task

    def started(self, task: Task) -> None:
        """A task has a worker, for the first time or again."""
        is_open = task.point.trial_id in self._plan.open
        self._progress.started(task.point, is_finished=not is_open)
        if is_open:
            self._mirror.progress(task.point, self._run_names[task.point.trial_id], [])

    def prunes(self, record: Record) -> bool:
        """Ends a trial with this record, if its search has no more use for it."""
        if pruned := self._plan.prunes(record):
            folder = trial_folder(self.results.folder, record.point.trial_id)
            record.save(folder)
            folder.remove(CHECKPOINT)
            self.ended(record)
        return pruned

    def progressed(self, point: Point, trained: float, history: list[Row]) -> None:
        """A trial has trained further."""
        if point.trial_id in self._plan.open:
            self._progress.progressed(point, trained, history)
            self._mirror.progress(point, self._run_names[point.trial_id], history)

    def measuring(self, point: Point, share: float) -> None:
        """A long measurement has got further."""
        self._progress.measuring(point, share)

    def ended(self, record: Record) -> None:
        """A trial has written its record."""
        trial_id = record.point.trial_id
        self.results.records[trial_id] = record
        if trial_id in self._plan.open:
            show = self._progress.ended
        elif trial_id in self._plan.to_measure:
            show = self._progress.measured
        else:
            show = self._progress.confirmed
        self._plan.ended(record)
        show(record)
        if self._plan.news:
            self._save_last_run(to_search=0)
            self._tell_rounds()
        self._failed |= record.status == "failed"
        self._stale = True

    def crashed(self, point: Point, reason: str) -> None:
        """A trial is out of retries, and could not write a record itself."""
        folder = trial_folder(self.results.folder, point.trial_id)
        if not (record := Record.load(folder)) or record.status != "finished":
            record = Record(point, "failed", {"reason": reason}, time.time(), 0.0, "unknown")
            record.save(folder)
        self.ended(record)

    def tick(self) -> None:
        """Updates the display, and saves the table if trials have ended. A large table is saved less often."""
        self._progress.tick()
        if self._stale and (began := time.monotonic()) >= self._next_save:
            with contextlib.suppress(StoreError):  # it may be back by the next time
                self._publish(final=False)
                self._stale = False
            self._next_save = time.monotonic() + max(_REST_PER_SAVE * (time.monotonic() - began), _SAVE_SECONDS)

    def _tell_rounds(self) -> None:
        while self._plan.news:
            self._listener.say(self._plan.news.popleft())

    def _save_last_run(self, to_search: int) -> None:
        trial_ids, spaces = [point.trial_id for point in self._plan.points], self.experiment.spaces
        LastRun(trial_ids, [space.space_id for space in spaces], to_search).save(self.results.folder)

    def _publish(self, final: bool = True) -> None:
        self.results.run_ids |= self._mirror.run_ids
        for row in (rows := self.results.save(final)):
            if row["status"] == "finished" or row["trial_id"] not in self._plan.open:  # else it is being tried again
                self._mirror.finish(self.results.records[row["trial_id"]], row)
        self._mirror.rank(rows)

    def _close(self, patience_seconds: float) -> None:
        try:
            self._publish()
        finally:
            abandoned = [trial_id for trial_id in self._plan.open if not self.results.is_finished(trial_id)]
            problem = self._mirror.close(abandoned, patience_seconds)
        self._publish()  # now with every run's id
        if problem:
            self._listener.warn(f"MLflow is not complete: {problem}\nThe store has it all, and `sweep sync` sends it.")
