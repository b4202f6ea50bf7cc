"""A trial as Ray Tune sees it."""

import socket
from typing import Any

import ray
from ray import tune

from sweep.points import Task
from sweep.store.folder import StoreError
from sweep.store.records import Record, trial_folder
from transceiver.core.errors import InputError


class Worker(tune.Trainable):
    """Runs trials one after another, so that imports and compiled code are paid for once."""

    def setup(self, config: dict[str, Any], shared: Any = None) -> None:
        """`shared` is the experiment's folder, the driver's handshake and the threads to use."""
        self._shared, self._task = shared, config["task"]
        self._reports: Any = None
        self._checked = False

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._task, self._reports = new_config["task"], None
        return True

    def step(self) -> dict[str, Any]:
        try:
            return self._advance()
        except (InputError, StoreError) as error:  # every retry and every other trial would end the same way
            return {"done": True, "fatal": error}

    def _advance(self) -> dict[str, Any]:
        experiment, handshake, threads = self._shared
        # A node that joined after the driver's checks has had none.
        if not self._checked and (complaint := handshake.complaint(patient=True)):
            raise InputError(f"The node {socket.gethostname()} {complaint}")
        self._checked = True

        import torch

        from sweep.running.trial import Rung, run_trial

        if self._reports is None:
            task, gpus = Task.from_json(self._task), ray.get_gpu_ids()
            torch.set_num_threads(threads)
            device = "cuda" if gpus and torch.cuda.is_available() else "cpu"
            place = f"node {ray.get_runtime_context().get_node_id()[:8]}" + "".join(f" gpu {gpu}" for gpu in gpus)
            self._reports = run_trial(task, trial_folder(experiment, task.point.trial_id), device, place)
        report = next(self._reports)
        if isinstance(report, Rung):
            return {"rung": report.record}
        return {"done": True, "record": report} if isinstance(report, Record) else dict(report)

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """A trial checkpoints into its own folder of the store, where a later sweep finds it too."""

    def load_checkpoint(self, checkpoint: object) -> None:
        """See `save_checkpoint`."""
