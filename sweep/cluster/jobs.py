"""Sweeps as detached Ray jobs."""

import logging
import os
import shlex
import tempfile
import time
import urllib.error
import urllib.request
import uuid
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sweep import handshake
from sweep.cluster.connect import BAD_TOKEN
from sweep.config.input_files import Files
from sweep.mlflow_mirror.uri import without_password
from transceiver.core.errors import InputError, shown

_TAG = "wavesweep.experiments"
_CHECK_SECONDS = 180
_ANSWER_SECONDS = 5
_POLL_SECONDS, _FOLLOW_SECONDS = 1, 2
_STOP_SECONDS = 60  # for a stopped job to close MLflow's runs
_NO_SUCH_COMMAND, _BAD_INPUT = 127, 2  # exit codes: the shell's, and ours


class Jobs:
    """The sweeps of one cluster, through its dashboard."""

    def __init__(self, address: str) -> None:
        self.address = (address if "://" in address else f"http://{address}").rstrip("/")
        # Ray refuses a token that it did not ask for, and lets these variables override the address.
        os.environ["RAY_AUTH_MODE"] = "token" if _asks_for_token(self.address) else "disabled"
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
            os.environ.pop(name, None)
        from ray.exceptions import AuthenticationError
        from ray.job_submission import JobSubmissionClient

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray").setLevel(logging.ERROR)
        try:
            self._client = JobSubmissionClient(self.address)
        except AuthenticationError:
            raise InputError(f"--address {self.address}: {BAD_TOKEN}") from None
        except (OSError, RuntimeError, ValueError, KeyError):
            raise InputError(
                f"--address {self.address}: this is not a Ray dashboard. Its port is usually 8265."
            ) from None

    def submit(
        self, names: Sequence[str], file: Path, files: Files, options: Sequence[str], ours: handshake.Handshake
    ) -> str:
        """Starts `sweep run` on the cluster, with copies of the file and those it names. Returns the job's id."""
        variables = {handshake.VARIABLE: ours.to_json(), "RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)}
        command = ["sweep", "run", *names, "--address=auto", f"--store={ours.store}", *options]
        with tempfile.TemporaryDirectory() as package:
            Path(package, "experiments.yaml").write_bytes(file.read_bytes())
            files.pack(Path(package))
            return str(
                self._client.submit_job(
                    entrypoint=shlex.join(command),
                    submission_id=f"sweep-{uuid.uuid4().hex[:8]}",
                    runtime_env={"working_dir": package, "env_vars": variables},
                    metadata={_TAG: "/".join(names)},
                )
            )

    def wait_until_accepted(self, job_id: str) -> bool:
        """Waits for the job's checks, and raises what they found. False if they have not ended in three minutes."""
        deadline = time.monotonic() + _CHECK_SECONDS
        while time.monotonic() < deadline:
            job, log = self._client.get_job_info(job_id), self.log(job_id)
            if handshake.ACCEPTED in log or job.status == "SUCCEEDED":
                return True
            if job.driver_exit_code == _NO_SUCH_COMMAND:
                raise InputError("The cluster has no `sweep` command. Install this version of wavesweep on every node.")
            if job.status.is_terminal():
                raise InputError(_last_line(log) or f"The job did not start: {job.message}")
            time.sleep(_POLL_SECONDS)
        return False

    def find(self, wanted: str | None) -> list[Any]:
        """The sweeps with this job id or experiment, or all of them. Newest first."""
        jobs = [job for job in self._client.list_jobs() if _TAG in (job.metadata or {})]
        found = [job for job in jobs if wanted in (None, job.submission_id, *_names(job))]
        if wanted and not found:
            raise InputError(f"{self.address}: no job is called or runs {shown(wanted)}. `sweep status` lists them.")
        return sorted(found, key=lambda job: -(job.start_time or 0))

    def summary(self, job: Any) -> str:
        """One line: id, state, start, experiments and the latest progress."""
        started = time.strftime("%Y-%m-%d %H:%M", time.localtime((job.start_time or 0) / 1000))
        log = self.log(job.submission_id)
        progress = [line for line in log.splitlines() if line.startswith("[")]
        latest = _last_line(log) if job.driver_exit_code == _BAD_INPUT or not progress else progress[-1]
        return f"{job.submission_id}  {job.status.value.lower():<9}  {started}  {', '.join(_names(job))}  {latest}"

    def log(self, job_id: str) -> str:
        """What the sweep has printed, without Ray's preamble."""
        lines = self._client.get_job_logs(job_id).splitlines(keepends=True)
        preamble = ("Runtime env is setting up.", "Running entrypoint for job")
        return "".join(line for line in lines if not any(words in line for words in preamble))

    def follow(self, job_id: str) -> Iterator[str]:
        """The log piece by piece, until the job ends."""
        shown_so_far, ended = 0, False
        while not ended:
            ended, log = self._client.get_job_status(job_id).is_terminal(), self.log(job_id)
            yield log[shown_so_far:]
            shown_so_far = len(log)
            time.sleep(0 if ended else _FOLLOW_SECONDS)

    def stop(self, job_id: str) -> None:
        """Interrupts a sweep, and waits for it to tidy up."""
        self._client.stop_job(job_id)
        while not self._client.get_job_status(job_id).is_terminal():
            time.sleep(_POLL_SECONDS)


def _asks_for_token(address: str) -> bool:
    """Also finds out quickly that nobody answers: Ray's own client would wait for ever."""
    place = f"--address {shown(without_password(address))}"
    try:
        if urlsplit(address).scheme not in ("http", "https") or "@" in address:
            raise InputError(f"{place}: give the dashboard's URL, as in http://127.0.0.1:8265.")
        urllib.request.urlopen(f"{address}/api/version", timeout=_ANSWER_SECONDS).close()
    except urllib.error.HTTPError as error:
        return error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    except InputError:
        raise
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", None) or "it does not speak HTTP"
        raise InputError(f"{place}: no Ray dashboard answers there ({cause}). Its port is usually 8265.") from None
    return False


def _names(job: Any) -> list[str]:
    return str(job.metadata[_TAG]).split("/")


def _last_line(log: str) -> str:
    return log.strip().rpartition("\n")[2]
