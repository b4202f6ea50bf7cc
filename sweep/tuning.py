"""Runs points as Ray Tune trials, and tells a listener how they do."""

import contextlib
import logging
import os
import tempfile
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ray import tune
from ray.tune.experiment import Trial

from sweep.experiments import Experiment
from sweep.handshake import Handshake
from sweep.nodes import autoscaler_starts, live_shapes
from sweep.points import Point
from sweep.records import Record, Row
from sweep.resources import DEFAULT_WAIT_MINUTES, Shape, describe, slots
from sweep.store import Folder, StoreError
from sweep.worker import Worker
from transceiver.errors import InputError

RETRIES = 5  # for a worker or node that dies; an error in the trial itself would only come again


class Listener(Protocol):
    """Called on the driver's main thread, so it must not wait for anything slow."""

    def started(self, point: Point) -> None: ...
    def progressed(self, point: Point, trained: float, history: list[Row]) -> None: ...
    def ended(self, record: Record) -> None: ...
    def crashed(self, point: Point, reason: str) -> None: ...
    def tick(self) -> None: ...


@dataclass(frozen=True)
class Placement:
    """How an experiment's trials fit the cluster."""

    request: Shape
    waiting_trials: int  # they make an autoscaler start nodes, but each of them slows Tune's loop
    wait_minutes: float

    @classmethod
    def of(cls, experiment: Experiment, may_grow: bool) -> "Placement":
        """Raises `InputError` if they never will."""
        resources, live = experiment.resources, live_shapes()
        try:
            request = resources.request(live, autoscaler_starts if may_grow else lambda _: False)
        except InputError as error:
            raise InputError(f"{experiment.name}: {error}") from None
        waiting = max(sum(slots(request, node) for node in live), 32 if may_grow else 4)
        return cls(request, waiting, resources.wait_minutes or DEFAULT_WAIT_MINUTES)


def tune_points(
    points: Sequence[Point], folder: Folder, placement: Placement, ours: Handshake, listener: Listener
) -> None:
    """Runs each point to its end. Results go to the store, not through Ray."""
    # Tune keeps every trial's config to the end, so a config is only an index.
    worker = tune.with_parameters(Worker, task=(points, folder, ours, max(int(placement.request["CPU"]), 1)))
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(placement.waiting_trials)
    for name in ("ray", "ray.tune"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    relay = _Relay(points, placement, listener)
    with (
        tempfile.TemporaryDirectory(prefix="sweep", ignore_cleanup_errors=True) as scratch,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(None),  # Tune prints a banner even when it is not verbose
    ):
        tuner = tune.Tuner(
            tune.with_resources(worker, {name.lower(): amount for name, amount in placement.request.items()}),
            param_space={"index": tune.grid_search(list(range(len(points))))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                callbacks=[relay],
                failure_config=tune.FailureConfig(max_failures=RETRIES),
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        )
        tuner.fit()


class _Relay(tune.Callback):
    def __init__(self, points: Sequence[Point], placement: Placement, listener: Listener) -> None:
        self.points, self.placement, self.listener = points, placement, listener
        self.fatal: Exception | None = None
        self.looked = self.fitted = time.monotonic()

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune saves its callbacks, but we never restore from what it saves

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.listener.started(self.points[trial.config["index"]])

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        if "fatal" in result:
            self.fatal = result.pop("fatal")
        elif "record" in result:
            self.listener.ended(result.pop("record"))
        elif "trained" in result:
            self.listener.progressed(self.points[trial.config["index"]], result["trained"], result.pop("history"))

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        cause = getattr(trial.get_pickled_error(), "cause", None)
        reason = f"{type(cause).__name__}: {cause}" if cause else "its worker died each time. It may be out of memory."
        try:
            self.listener.crashed(self.points[trial.config["index"]], reason)
        except StoreError as error:
            self.fatal = error

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if self.fatal:
            raise self.fatal  # only from here does an error get past Tune
        self.listener.tick()
        if (now := time.monotonic()) - self.looked > 5:
            self.looked, request, minutes = now, self.placement.request, self.placement.wait_minutes
            if any(slots(request, node) for node in live_shapes()):
                self.fitted = now
            elif now - self.fitted > 60 * minutes:
                raise InputError(
                    f"For {minutes:g} minutes the cluster has had no node with {describe(request)}. "
                    "Look at its autoscaler, or raise resources.wait_minutes."
                )
