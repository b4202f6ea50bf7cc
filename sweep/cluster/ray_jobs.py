"""Sweeps as detached Ray jobs."""

import getpass
import logging
import os
import shlex
import socket
import tempfile
import urllib.error
import urllib.request
import uuid
from collections.abc import Sequence
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sweep import handshake
from sweep.cluster.connect import BAD_TOKEN
from sweep.cluster.jobs import Job, Jobs
from sweep.config.input_files import Files
from sweep.mlflow_mirror.uri import without_password
from transceiver.core.errors import InputError, shown

_EXPERIMENTS, _OWNER = "wavesweep.experiments", "wavesweep.owner"
_ANSWER_SECONDS = 5
_STOP_SECONDS = 60  # for a stopped job to close MLflow's runs
_NO_SUCH_COMMAND = 127  # the shell's exit code


class RayJobs(Jobs):
    """Those of a Ray cluster, through its dashboard."""

    def __init__(self, address: str) -> None:
        self.place = (address if "://" in address else f"http://{address}").rstrip("/")
        # Ray refuses a token that it did not ask for, and lets these variables override the address.
        os.environ["RAY_AUTH_MODE"] = "token" if _asks_for_token(self.place) else "disabled"
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
            os.environ.pop(name, None)
        from ray.exceptions import AuthenticationError
        from ray.job_submission import JobSubmissionClient

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray").setLevel(logging.ERROR)
        try:
            self._client = JobSubmissionClient(self.place)
        except AuthenticationError:
            raise InputError(f"--address {self.place}: {BAD_TOKEN}") from None
        except (OSError, RuntimeError, ValueError, KeyError):
            raise InputError(
                f"--address {self.place}: this is not a Ray dashboard. Its port is usually 8265."
            ) from None

    def submit(
        self, names: Sequence[str], file: Path, files: Files, options: Sequence[str], ours: handshake.Handshake
    ) -> str:
        """Starts `sweep run` on the cluster, with copies of the file and those it names. Returns the job's id."""
        variables = {handshake.VARIABLE: ours.to_json(), "RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)}
        command = ["sweep", "run", *names, "--address=auto", f"--store={ours.store}", *options]
        with tempfile.TemporaryDirectory() as package:
            files.pack(file, Path(package))
            return str(
                self._client.submit_job(
                    entrypoint=shlex.join(command),
                    submission_id=f"sweep-{uuid.uuid4().hex[:8]}",
                    runtime_env={"working_dir": package, "env_vars": variables},
                    metadata={_EXPERIMENTS: "/".join(names), _OWNER: _owner()},
                )
            )

    def all(self, own_suffice: bool = False) -> list[Job]:
        return [_job(one) for one in self._client.list_jobs() if _EXPERIMENTS in (one.metadata or {})]

    def log(self, job: Job) -> str:
        lines = self._client.get_job_logs(job.id).splitlines(keepends=True)
        preamble = ("Runtime env is setting up.", "Running entrypoint for job")
        return "".join(line for line in lines if not any(words in line for words in preamble))

    def interrupt(self, job: Job) -> None:
        self._client.stop_job(job.id)


def _job(details: Any) -> Job:
    state, owner, cause = details.status.value.lower(), details.metadata.get(_OWNER, "unknown"), None
    if details.driver_exit_code == _NO_SUCH_COMMAND:
        cause = "The cluster has no `sweep` command. Install this version of wavesweep on every node."
    elif state == "failed" and details.driver_exit_code is None:
        cause = " ".join(f"Ray could not run the job: {details.message}".split())
    names, submitted = details.metadata[_EXPERIMENTS].split("/"), (details.start_time or 0) / 1000
    return Job(details.submission_id, state, owner, owner == _owner(), submitted, names, cause)


def _owner() -> str:
    """Ray knows no users, and in containers many people have the same name."""
    return f"{getpass.getuser()}@{socket.gethostname()}"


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
