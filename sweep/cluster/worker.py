"""A trial as Ray Tune sees it."""

import gc
import logging
import os
import socket
from typing import Any

import ray
from ray import tune

from sweep.points import Task
from sweep.running.garbage import collect_less
from sweep.running.progress import send_notes_to
from sweep.store.folder import StoreError
from sweep.store.records import Record, trial_folder
from transceiver.core.errors import InputError
from transceiver.core.notes import notes


class Worker(tune.Trainable):
    """Runs trials one after another, so that imports and compiled code are paid for once."""

    def setup(self, config: dict[str, Any], shared: Any = None) -> None:
        """`shared` is the experiment's folder, the driver's handshake and the threads to use."""
        collect_less()
        self._shared, self._task = shared, config["task"]
        self._reports: Any = None
        self._checked, self._device = False, ""
        self._warnings: list[str] = []
        send_notes_to(lambda note, level: self._warnings.append(note) if level >= logging.WARNING else None)
        if not ray.get_gpu_ids():
            hide_gpus()

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._task, self._reports = new_config["task"], None
        gc.collect(1)  # what the last trial left in cycles may hold tensors
        return True

    def step(self) -> dict[str, Any]:
        try:
            result = self._advance()
        except (InputError, StoreError) as error:  # every retry and every other trial would end the same way
            return {"done": True, "fatal": error}
        except RuntimeError as error:  # Tune ends this worker, and tries again in another
            raise RuntimeError(str(error).partition("\n")[0]) from None  # PyTorch's own would load it in the driver
        warnings, self._warnings = self._warnings, []
        return result | {"warnings": warnings}

    def _advance(self) -> dict[str, Any]:
        experiment, handshake, threads = self._shared
        # A node that joined after the driver's checks has had none.
        if not self._checked and (complaint := handshake.complaint(patient=True)):
            raise InputError(f"The node {socket.gethostname()} {complaint}")
        self._checked = True

        import torch

        from sweep.running.trial import Rung, run_trial

        if not self._device:
            self._device = _usable_device()
            if ray.get_gpu_ids() and self._device == "cpu":  # said at once, and not with the first report
                return {"gpu_unusable": True}
        if self._reports is None:
            task, gpus = Task.from_json(self._task), ray.get_gpu_ids()
            torch.set_num_threads(threads)
            place = f"node {ray.get_runtime_context().get_node_id()[:8]}" + "".join(f" gpu {gpu}" for gpu in gpus)
            self._reports = run_trial(task, trial_folder(experiment, task.point.trial_id), self._device, place)
        report = next(self._reports)
        if isinstance(report, Rung):
            return {"rung": report.record}
        return {"done": True, "record": report} if isinstance(report, Record) else dict(report)

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """A trial checkpoints into its own folder of the store, where a later sweep finds it too."""

    def load_checkpoint(self, checkpoint: object) -> None:
        """See `save_checkpoint`."""


def hide_gpus() -> None:
    """Before PyTorch is loaded. Merely opening a GPU takes hundreds of megabytes from the trials on it."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


def _usable_device() -> str:
    from transceiver.core.devices import open_device

    device = "cuda" if ray.get_gpu_ids() else "cpu"
    try:
        open_device(device)
    except InputError as error:
        notes.warning(f"The node {socket.gethostname()} runs its trials on the CPU. {error}")
        return "cpu"
    return device
