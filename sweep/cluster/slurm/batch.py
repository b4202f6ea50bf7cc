"""What a batch script runs. It outlives the sweep, so that it can requeue the job and bring MLflow up to date."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from sweep.cluster.slurm.allocation import ADDRESS
from sweep.cluster.slurm.commands import slurm
from sweep.cluster.slurm.jobs import ENDING, FOLDER_VARIABLE, finish
from sweep.janitor import scratch_folder
from sweep.mlflow_mirror.shared_disk import sync_through_copy
from sweep.mlflow_mirror.sync import sync_experiment
from sweep.mlflow_mirror.uri import NOWHERE, database_file
from sweep.store.folder import Folder
from sweep.store.results_table import Results
from transceiver.core.errors import InputError
from transceiver.core.notes import notes

_FREE_RESTARTS = 2  # after which a run that stores nothing is the last
_BAD_INPUT, _INTERRUPTED = 2, 130


def run_batch(names: Sequence[str], arguments: Sequence[str], store: Folder, tracking_uri: str) -> int:
    """Runs `sweep run` with these arguments across the job's nodes. Gives its exit code."""
    folder = Path(os.environ[FOLDER_VARIABLE]) if FOLDER_VARIABLE in os.environ else None
    if folder:
        (folder / ENDING).unlink(missing_ok=True)
    file, began, signals = database_file(tracking_uri), time.time(), set[int]()
    command = [sys.executable, "-P", "-m", "sweep", "run", *names, f"--address={ADDRESS}", *arguments]
    sweep = subprocess.Popen([*command, *[f"--tracking-uri={NOWHERE}"] * bool(file)])

    def on_signal(number: int, _: object) -> None:
        signals.add(number)
        if number != signal.SIGUSR1 or not _requeue(store, names, began):
            sweep.terminate()

    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    if (code := sweep.wait()) != _BAD_INPUT and (file or signals):
        _update_mlflow(store, names, tracking_uri)
    if folder and signals - {signal.SIGUSR1}:  # Slurm may run it again
        (folder / ENDING).write_text("stopped")
    elif folder and not (signals and code == 0):
        finish(folder, "failed" if code else "succeeded")
    return code if code >= 0 else _INTERRUPTED


def _requeue(store: Folder, names: Sequence[str], began: float) -> bool:
    """The time is almost up. If the job goes back into the queue, Slurm ends this run of it."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})  # for scontrol, which Slurm's signal would end too
    try:
        files = (info for name in names for info in (store / name / "trials").entries(recursive=True).values())
        is_fruitless = not any(info.is_file and info.mtime.timestamp() > began for info in files)
        if is_fruitless and int(os.environ.get("SLURM_RESTART_COUNT", "0")) >= _FREE_RESTARTS:
            raise InputError("this run has stored nothing. A measurement needs more time in one piece.")
        notes.warning("The time limit is near, so the job goes back into the queue.")
        slurm("scontrol", "requeue", os.environ["SLURM_JOB_ID"])
    except (InputError, OSError) as error:
        notes.warning(f"The time limit is near, but the job is not requeued: {error}")
        return False
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    return True


def _update_mlflow(store: Folder, names: Sequence[str], tracking_uri: str) -> None:
    try:
        stored = [name for name in names if Results(store, name).records]
        if stored and (file := database_file(tracking_uri)):
            with scratch_folder("sweep") as scratch:
                sync_through_copy(store, stored, file, scratch)
        else:
            for name in stored:
                sync_experiment(store, name, tracking_uri)
    except (InputError, OSError) as error:
        notes.warning(f"MLflow is not complete: {error}\nThe store has it all, and `sweep sync` sends it.")
