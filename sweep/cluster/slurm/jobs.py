"""Sweeps in Slurm's queue. Slurm soon forgets a job that has ended, so each has a folder in its owner's home."""

import contextlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import platformdirs

from sweep.cluster.jobs import Job, Jobs, State
from sweep.cluster.slurm.commands import slurm
from sweep.cluster.slurm.script import JOB_NAME
from sweep.config.input_files import Files

FOLDER_VARIABLE = "WAVESWEEP_JOB_FOLDER"
INPUT, ENDING = "input", "ending"  # in that folder: the copied files, and how the job's last run has ended

_RECORD, _LOG = "job.json", "log"
_REFUSED = "FAILED", "BadConstraints"  # of a job that sbatch has turned down
_TOO_LARGE = ("PartitionConfig", "PartitionNodeLimit", "PartitionTimeLimit")
_STATES: dict[str, State] = {
    **dict.fromkeys(("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "SUSPENDED"), "pending"),
    **dict.fromkeys(("RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT"), "running"),
    **dict.fromkeys(("CANCELLED", "PREEMPTED"), "stopped"),
    "COMPLETED": "succeeded",
}


class _Queued(NamedTuple):
    """A line of squeue."""

    id: str
    state: str
    reason: str
    user: str
    uid: str
    submitted: str
    name: str


class SlurmJobs(Jobs):
    """The user's own, and those of others while they are in the queue."""

    place, queue_seconds = "Slurm", 10

    def __init__(self) -> None:
        self._home = platformdirs.user_state_path("wavesweep", appauthor=False) / "slurm"

    @property
    def was_used(self) -> bool:
        """Whether the user has ever submitted a job to it."""
        return self._home.is_dir()

    def new_folder(self) -> Path:
        """For a job that is to be submitted."""
        self._home.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-"), dir=self._home))

    def submit(self, folder: Path, script: str, names: Sequence[str], file: Path, files: Files) -> str:
        """The job gets copies of the files, since it may start or go on after they have changed. Returns its id."""
        try:
            (folder / INPUT).mkdir()
            files.pack(file, folder / INPUT)
            job_id = slurm("sbatch", "--parsable", f"--chdir={folder}", f"--output={_LOG}", script=script)
        except BaseException:
            shutil.rmtree(folder)
            raise
        record = {"id": job_id.strip().partition(";")[0], "submitted": time.time(), "experiments": names}
        (folder / _RECORD).write_text(json.dumps(record), "utf-8")
        return str(record["id"])

    def all(self, own_suffice: bool = False) -> list[Job]:
        options = ["--noheader", "--all", "--states=all", "--format=%i|%T|%r|%u|%U|%V|%j", *["--me"] * own_suffice]
        lines = slurm("squeue", *options).splitlines()
        fields = (line.split("|", len(_Queued._fields) - 1) for line in lines)
        queue = {one[0]: _Queued(*one) for one in fields if len(one) == len(_Queued._fields)}
        ours = (one for one in queue.values() if one.name.startswith(JOB_NAME) and (one.state, one.reason) != _REFUSED)
        jobs = {one.id: _of_queue(one) for one in ours}
        for job_id, (folder, submitted, names) in self._records().items():
            if (queued := queue.get(job_id)) and not _of_queue(queued).is_own:  # the number has been used again
                continue
            state, cause = _standing(folder, queued)
            jobs[job_id] = Job(job_id, state, queued.user if queued else folder.owner(), True, submitted, names, cause)
        return list(jobs.values())

    def log(self, job: Job) -> str:
        if not (job.is_own and (record := self._records().get(job.id))):
            return f"You did not start it with `sweep submit`. `scontrol show job {job.id}` says where its log is.\n"
        with contextlib.suppress(FileNotFoundError):
            return (record[0] / _LOG).read_text("utf-8", errors="replace")
        return ""

    def interrupt(self, job: Job) -> None:
        slurm("scancel", job.id)

    def stop(self, job: Job) -> None:
        super().stop(job)
        if job.is_own and (record := self._records().get(job.id)):
            finish(record[0], "stopped")

    def _records(self) -> dict[str, tuple[Path, float, list[str]]]:
        """Each job's folder, time and experiments, by its id. Of two with the same, the later counts."""
        found = []
        for file in self._home.glob(f"*/{_RECORD}"):
            with contextlib.suppress(ValueError):  # it is just being written
                found.append((file.parent, json.loads(file.read_bytes())))
        found.sort(key=lambda pair: pair[1]["submitted"])
        return {record["id"]: (folder, record["submitted"], record["experiments"]) for folder, record in found}


def finish(folder: Path, state: State) -> None:
    """The job will not run again."""
    (folder / ENDING).write_text(state)
    shutil.rmtree(folder / INPUT, ignore_errors=True)


def _of_queue(queued: _Queued) -> Job:
    state, names = _STATES.get(queued.state, "failed"), queued.name.removeprefix(JOB_NAME).split("/")
    submitted = float(queued.submitted) if queued.submitted.isdigit() else 0
    return Job(queued.id, state, queued.user, queued.uid == str(os.getuid()), submitted, names)


def _standing(folder: Path, queued: _Queued | None) -> tuple[State, str | None]:
    """From Slurm while the job is in its queue, and then from the job's own last word."""
    state = _of_queue(queued).state if queued else None
    if queued and state in ("pending", "running"):
        hint = " It asks for more than its partition allows, so it may never start." * (queued.reason in _TOO_LARGE)
        return state, f"It waits in the queue ({queued.reason}).{hint}" if state == "pending" else None
    ending = (folder / ENDING).read_text() if (folder / ENDING).exists() else None
    if ending == "succeeded" or state == "succeeded":
        return "succeeded", None
    if ending == "failed":
        return "failed", None
    if state == "stopped" or (ending and not queued):
        return "stopped", None
    if not (folder / _LOG).exists():
        remedy = "If its node cannot see that folder, set XDG_STATE_HOME to one that all nodes share."
        return "failed", f"It has left no log in {folder}. {remedy}"
    if queued and queued.state != "FAILED":
        return "failed", f"Slurm has ended it as {queued.state}."
    return "failed", None
