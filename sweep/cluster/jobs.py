"""Sweeps that go on by themselves once they are submitted, whether Ray or Slurm runs them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from sweep import handshake
from transceiver.core.errors import InputError, shown

State = Literal["pending", "running", "succeeded", "failed", "stopped"]

POLL_SECONDS = 1
_FOLLOW_SECONDS, _CHECK_SECONDS = 2, 180


@dataclass(frozen=True)
class Job:
    """One sweep, as it was at some moment."""

    id: str
    state: State
    owner: str
    is_own: bool
    submitted: float  # Unix time
    experiments: list[str]
    cause: str | None = None  # why it waits or has failed, if its log does not say

    @property
    def has_ended(self) -> bool:
        """For whatever reason."""
        return self.state not in ("pending", "running")


class Jobs(ABC):
    """The sweeps of one cluster."""

    place: str  # for messages
    queue_seconds: float = _CHECK_SECONDS  # for which it is worth waiting that a job starts

    @abstractmethod
    def all(self, own_suffice: bool = False) -> list[Job]:
        """In any order. If the user's `own_suffice`, it may spare the cluster the listing of the others."""

    @abstractmethod
    def log(self, job: Job) -> str:
        """What the sweep has printed."""

    @abstractmethod
    def interrupt(self, job: Job) -> None:
        """Asks it to stop."""

    def find(self, wanted: str | None) -> list[Job]:
        """The sweeps with this job id or experiment, or all of them. Newest first."""
        found = [job for job in self.all() if wanted in (None, job.id, *job.experiments)]
        if wanted and not found:
            raise InputError(f"{self.place}: no job is called or runs {shown(wanted)}. `sweep status` lists them.")
        return sorted(found, key=lambda job: -job.submitted)

    def latest(self, job: Job) -> str:
        """Its progress, or what has ended it."""
        lines = self.log(job).strip().splitlines() or [""]
        if job.state == "succeeded":
            return next((line for line in reversed(lines) if ": It took " in line), "All trials were finished already.")
        progress = [line for line in lines if line.startswith("[")]
        return job.cause or (progress if progress and job.state != "failed" else lines)[-1]

    def wait_until_accepted(self, job_id: str) -> Job | None:
        """Waits for the job's checks, and raises what they found. Gives the job if they have not ended by then."""
        began = time.monotonic()
        while True:
            job = self._now(job_id, is_own=True)
            if handshake.ACCEPTED in self.log(job) or job.state == "succeeded":
                return None
            if job.has_ended:
                raise InputError(self.latest(job) or "The job was stopped before it began.")
            if time.monotonic() - began > (self.queue_seconds if job.state == "pending" else _CHECK_SECONDS):
                return job
            time.sleep(POLL_SECONDS)

    def follow(self, job: Job) -> Iterator[str]:
        """The log piece by piece, until the job ends."""
        shown_so_far = 0
        while True:
            log = self.log(job := self._now(job.id, job.is_own))
            yield log[shown_so_far:]
            if job.has_ended:
                return
            shown_so_far = len(log)
            time.sleep(_FOLLOW_SECONDS)

    def stop(self, job: Job) -> None:
        """Interrupts a sweep, and waits for it to tidy up."""
        self.interrupt(job)
        while not self._now(job.id, job.is_own).has_ended:
            time.sleep(POLL_SECONDS)

    def _now(self, job_id: str, is_own: bool) -> Job:
        if found := [job for job in self.all(own_suffice=is_own) if job.id == job_id]:
            return found[0]
        raise InputError(f"{self.place} no longer knows the job {job_id}.")
