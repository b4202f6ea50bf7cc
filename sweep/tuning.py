"""Runs points as Ray Tune trials, and tells a listener how they do."""

import contextlib
import logging
import tempfile
import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import ray
from ray import tune
from ray.tune.experiment import Trial

from sweep.points import Point
from sweep.records import Row, trial_folder
from sweep.store import Folder

RETRIES = 3  # for a worker or node that dies; an error in the trial itself would only come again


class Listener(Protocol):
    """Called on the driver's main thread, so it must not wait for anything slow."""

    def started(self, point: Point) -> None: ...
    def progressed(self, point: Point, trained: float, history: list[Row]) -> None: ...
    def ended(self, point: Point) -> None: ...
    def crashed(self, point: Point, reason: str) -> None: ...
    def tick(self) -> None: ...


def tune_points(points: Sequence[Point], experiment: Folder, listener: Listener) -> None:
    """Runs each point to its end. Results go to the store, not through Ray."""
    resources = {"cpu": 1.0, "gpu": 0.25 if ray.cluster_resources().get("GPU") else 0.0}
    # Tune keeps every trial's config to the end, so a config is only an index.
    worker = tune.with_parameters(_Worker, points=points, experiment=experiment)
    for name in ("ray", "ray.tune"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with (
        tempfile.TemporaryDirectory(prefix="sweep", ignore_cleanup_errors=True) as scratch,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(None),  # Tune prints a banner even when it is not verbose
    ):
        tune.Tuner(
            tune.with_resources(worker, resources),
            param_space={"index": tune.grid_search(list(range(len(points))))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(
                storage_path=scratch,
                verbose=0,
                callbacks=[_Relay(points, listener)],
                failure_config=tune.FailureConfig(max_failures=RETRIES),
                checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            ),
        ).fit()


class _Worker(tune.Trainable):
    """Runs trials one after another, so that imports and compiled code are paid for once."""

    def setup(self, config: dict[str, Any], points: Any = None, experiment: Any = None) -> None:
        import torch

        from sweep.trial import run_trial

        point = points[config["index"]]
        torch.set_num_threads(1)
        device = "cuda" if ray.get_gpu_ids() and torch.cuda.is_available() else "cpu"
        self._reports = run_trial(point, trial_folder(experiment, point.trial_id), device)
        self._arguments = points, experiment

    def step(self) -> dict[str, Any]:
        report = next(self._reports, None)
        return {"done": True} if report is None else dict(report)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        _Worker.setup(self, new_config, *self._arguments)
        return True

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """A trial checkpoints into its own folder, where a later sweep finds it too."""

    def load_checkpoint(self, checkpoint: object) -> None:
        """See `save_checkpoint`."""


class _Relay(tune.Callback):
    def __init__(self, points: Sequence[Point], listener: Listener) -> None:
        self.points, self.listener = points, listener

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune saves its callbacks, but we never restore from what it saves

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.listener.started(self.points[trial.config["index"]])

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        if "trained" in result:
            self.listener.progressed(self.points[trial.config["index"]], result["trained"], result["history"])

    def on_trial_complete(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.listener.ended(self.points[trial.config["index"]])

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        error = trial.get_pickled_error()
        cause = getattr(error, "cause", None)
        reason = f"{type(cause).__name__}: {cause}" if cause else "its worker died each time. It may be out of memory."
        self.listener.crashed(self.points[trial.config["index"]], reason)

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        self.listener.tick()
