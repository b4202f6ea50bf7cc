"""Calling Slurm's own commands."""

import os
import subprocess

from transceiver.core.errors import InputError


def slurm(program: str, *arguments: str, script: str = "") -> str:
    """Its output. Raises `InputError` with its complaint."""
    # A user's defaults for squeue would hide jobs, or change its columns.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SCANCEL_"))}
    environment["SLURM_TIME_FORMAT"] = "%s"
    try:
        done = subprocess.run(
            [program, *arguments], input=script, capture_output=True, env=environment, errors="replace", check=False
        )
    except FileNotFoundError:
        raise InputError(f"There is no {program} on the PATH. Use --slurm on a login node of the cluster.") from None
    if done.returncode:
        raise InputError(done.stderr.strip() or f"{program} ended with the code {done.returncode}.")
    return done.stdout
