"""Runs a listener's tasks as Ray Tune trials, and tells it how they do."""

import contextlib
import gc
import logging
import math
import os
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ray import tune
from ray.tune.experiment import Trial
from ray.tune.search import Searcher

from sweep.cluster.lanes import Lanes, Seat
from sweep.cluster.nodes import autoscaler_starts, has_idle_gpus, live_shapes
from sweep.cluster.worker import Worker
from sweep.config.experiments import Experiment
from sweep.config.resources import DEFAULT_WAIT_MINUTES, NodeResources, describe
from sweep.handshake import Handshake
from sweep.janitor import scratch_folder
from sweep.points import Point, Task, defaults
from sweep.running.progress import Usage
from sweep.store.folder import Folder, StoreError
from sweep.store.records import Record, Row
from transceiver.core.errors import InputError
from transceiver.systems import find_system

RETRIES = 5  # for a worker or node that dies; an error in the trial itself would only come again
_LEAST_WAITING, _LEAST_WAITING_IF_GROWING = 4, 32  # trials
_TRIALS_A_WORKER = 100  # in a batch; so many, since workers idle while its last trials end
_LOOK_SECONDS = 5  # between looks at the cluster's nodes
_KILLED = (  # Ray ends a driver on the spot if its node loses a process
    "The sweep has ended abruptly, because it or one of Ray's processes was killed. If memory ran out, "
    "lower resources.max_trials. Finished trials are kept, and the same command goes on from there.\n"
)


class Listener(Protocol):
    """Called on the driver's main thread, so it must not wait for anything slow."""

    def next_task(self, slots: int) -> Task | None: ...
    def has_more(self) -> bool: ...
    def tasks_left(self) -> int: ...
    def tasks_ready(self) -> int: ...
    def warn(self, line: str) -> None: ...
    def started(self, task: Task) -> None: ...
    def prunes(self, record: Record) -> bool: ...
    def progressed(self, point: Point, trained: float, history: list[Row]) -> None: ...
    def measuring(self, point: Point, share: float) -> None: ...
    def ended(self, record: Record) -> None: ...
    def crashed(self, point: Point, reason: str) -> None: ...
    def tick(self) -> None: ...


@dataclass(frozen=True)
class Placement:
    """How an experiment's trials fit the cluster."""

    requests: list[NodeResources]
    waiting_trials: int  # they make an autoscaler start nodes, but each of them slows Tune's loop
    wait_minutes: float
    may_grow: bool
    spread: bool  # over the GPUs; a larger share might wait long for one that others use
    max_trials: float

    @classmethod
    def of(cls, experiment: Experiment, may_grow: bool) -> "Placement":
        """Raises `InputError` if they never will."""
        resources, live = experiment.resources, live_shapes()
        try:
            requests = resources.requests(live, autoscaler_starts if may_grow else lambda _: False)
        except InputError as error:
            raise InputError(f"{experiment.name}: {error}") from None
        at_once = sum(Lanes(requests, live).slots)
        waiting = max(at_once, _LEAST_WAITING_IF_GROWING if may_grow else _LEAST_WAITING)
        spread = resources.gpu is None and bool(requests[0]["GPU"]) and has_idle_gpus()
        minutes = resources.wait_minutes or DEFAULT_WAIT_MINUTES
        return cls(requests, waiting, minutes, may_grow, spread, resources.max_trials or math.inf)


def tune_tasks(listener: Listener, folder: Folder, placement: Placement, ours: Handshake) -> Usage:
    """Runs each task to its end. Results go to the store, not through Ray."""
    worker = tune.with_parameters(Worker, shared=(folder, ours, max(int(placement.requests[0]["CPU"]), 1)))
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(placement.waiting_trials)
    for name in ("ray", "ray.tune"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    relay = _Relay(placement, listener)
    with (
        scratch_folder("sweep", if_killed=_KILLED) as scratch,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(None),  # Tune prints a banner even when it is not verbose
    ):
        while True:  # Tune keeps every trial and all that it has reported, so a long sweep is run in batches
            _tuner(worker, relay, scratch).fit()
            if relay.fatal:
                raise relay.fatal
            if not relay.held_over:
                return relay.used
            gc.collect()


def _tuner(worker: Any, relay: "_Relay", scratch: str) -> tune.Tuner:
    return tune.Tuner(
        tune.with_resources(worker, lambda config: tune.PlacementGroupFactory([config["request"]])),
        tune_config=tune.TuneConfig(
            search_alg=_Feed(relay),
            num_samples=-1,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            storage_path=scratch,
            verbose=0,
            callbacks=[relay],
            stop=_Pruner(relay),
            failure_config=tune.FailureConfig(max_failures=RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    )


class _Unsaved:
    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune saves what it is given, but we never restore from that


class _Relay(_Unsaved, tune.Callback):
    def __init__(self, placement: Placement, listener: Listener) -> None:
        self.placement, self.listener = placement, listener
        self.tasks: dict[str, Task] = {}  # by Tune's id, until they end
        self.lanes, self._seats = Lanes(placement.requests, [], placement.spread), dict[str, Seat]()
        self.used, self._starts = Usage(), dict[str, float]()
        self.held_over: Task | None = None  # the next batch's first
        self.fatal: Exception | None = None
        self.fitted = time.monotonic()
        self._look()

    def add(self, trial_id: str, task: Task) -> NodeResources:
        """A task is handed out. Gives what it is to ask for."""
        system, seconds = task.point.system, 0.0
        if len(self.lanes.requests) > 1 and task.stage == "final":  # only then does its length choose its lane
            seconds = find_system(system).seconds(defaults(system) | task.point.settings)
        at_once = int(min(self.listener.tasks_ready() + 1, self.placement.max_trials - self.lanes.taken))
        self.tasks[trial_id] = task
        self._seats[trial_id] = self.lanes.take(seconds, self.listener.tasks_left() + 1, at_once)
        return self._seats[trial_id].request

    def remove(self, trial_id: str) -> Task:
        """It has ended."""
        self.lanes.give_back(seat := self._seats.pop(trial_id))
        seconds = time.monotonic() - self._starts.pop(trial_id, time.monotonic())
        self.used.core_seconds += seconds * seat.request["CPU"]
        self.used.gpu_seconds += seconds * seat.request["GPU"]
        return self.tasks.pop(trial_id)

    @contextlib.contextmanager
    def store_errors(self) -> Iterator[None]:
        """Keeps one for `on_step_end`: only from there does an error get past Tune."""
        try:
            yield
        except StoreError as error:
            self.fatal = error

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        if task := self.tasks.get(trial.trial_id):
            self._starts.setdefault(trial.trial_id, time.monotonic())
            self.listener.started(task)

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        for warning in result.pop("warnings", ()):
            self.listener.warn(warning)
        if "gpu_unusable" in result:
            self.lanes.gpus_work = False
        elif "fatal" in result:
            self.fatal = result.pop("fatal")
        elif "record" in result and trial.trial_id in self.tasks:
            record, point = result.pop("record"), self.remove(trial.trial_id).point
            # The record stays in memory, so it shares the settings and the names that are there already.
            record = replace(record, measured={sys.intern(key): value for key, value in record.measured.items()})
            self.listener.ended(replace(record, point=point) if record.point == point else record)
        elif "trained" in result:
            self.listener.progressed(self.tasks[trial.trial_id].point, result["trained"], result.pop("history"))
        elif "measured" in result:
            self.listener.measuring(self.tasks[trial.trial_id].point, result["measured"])

    def on_trial_complete(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        """Tune would keep running averages and three copies of the task for each trial, which nobody reads."""
        for kept in (trial.metric_analysis, trial.metric_n_steps, trial.config, trial.evaluated_params):
            kept.clear()
        trial.set_experiment_tag("")
        trial.run_metadata.last_result.update(config={}, experiment_tag="")

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        cause = getattr(trial.get_pickled_error(), "cause", None)
        reason = f"{type(cause).__name__}: {cause}" if cause else "its worker died each time. It may be out of memory."
        if trial.trial_id in self.tasks:
            with self.store_errors():
                self.listener.crashed(self.remove(trial.trial_id).point, reason)

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if self.fatal:
            raise self.fatal
        self.listener.tick()
        if time.monotonic() - self.looked > _LOOK_SECONDS:
            self._look()

    def _look(self) -> None:
        self.lanes.look(live_shapes())
        request, minutes = self.lanes.lacking, self.placement.wait_minutes
        self.slots, self.looked = sum(self.lanes.slots), time.monotonic()
        if request is None:
            self.fitted = self.looked
        elif self.looked - self.fitted > 60 * minutes + 1:
            raise InputError(
                f"For {minutes:g} minutes the cluster has had no node with {describe(request)}. "
                "Look at its autoscaler, or raise resources.wait_minutes."
            )


class _Feed(_Unsaved, Searcher):
    """Tune's source of one batch of trials."""

    def __init__(self, relay: _Relay) -> None:
        super().__init__()
        self.relay, self._handed_out = relay, 0

    def suggest(self, trial_id: str) -> Any:
        relay = self.relay
        if relay.lanes.taken >= relay.placement.max_trials:
            return None
        if not relay.lanes.has_room(_LEAST_WAITING_IF_GROWING if relay.placement.may_grow else _LEAST_WAITING):
            return None
        with relay.store_errors():
            # One that has to wait makes an autoscaler start a node.
            if task := relay.held_over or relay.listener.next_task(relay.slots + relay.placement.may_grow):
                relay.held_over = task if self._handed_out >= _TRIALS_A_WORKER * max(relay.slots, 1) else None
                if relay.held_over:
                    return Searcher.FINISHED
                self._handed_out += 1
                return {"task": task.to_json(), "request": relay.add(trial_id, task)}
        return None if relay.listener.has_more() and not relay.fatal else Searcher.FINISHED

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        """The listener has heard."""

    def save_to_dir(self, checkpoint_dir: str, session_str: str = "default") -> None:
        """The store has all that a search needs to go on."""


class _Pruner(_Unsaved, tune.Stopper):
    def __init__(self, relay: _Relay) -> None:
        self.relay = relay

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        with self.relay.store_errors():
            if "rung" in result and self.relay.listener.prunes(result.pop("rung")):
                self.relay.remove(trial_id)
                return True
        return False

    def stop_all(self) -> bool:
        return False
