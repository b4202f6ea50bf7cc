"""The batch script."""

import math
import re
import shlex
import sys
from collections.abc import Mapping, Sequence

from sweep.config.resources import Resources
from transceiver.core.errors import InputError, shown

JOB_NAME = "wavesweep:"  # and then the experiments

# Slurm looks every 30 s, so the signal that the time is up may come that much earlier.
_NEEDED = ("--ntasks-per-node=1", "--requeue", "--signal=B:USR1@10", "--open-mode=append")
_TAKEN = (
    *("--array", "--chdir", "--error", "--ntasks", "--ntasks-per-node", "--open-mode", "--output", "--signal"),
    *("--clusters", "--no-requeue", "--test-only", "--wait", "--wrap", "-a", "-D", "-e", "-M", "-n", "-o", "-W"),
)
_OPTION = re.compile(r"(?P<name>--[\w-]+|-\w)(?:\s+|=?)(?P<value>.*)")


def batch_script(
    names: Sequence[str],
    arguments: Sequence[str],
    options: Sequence[str],
    resources: Sequence[Resources],
    variables: Mapping[str, str],
) -> str:
    """It runs the experiments with these `arguments` of `sweep run`. `options` are the user's own for sbatch."""
    own = [_words(option) for option in options]
    usual = [f"--job-name={JOB_NAME}{'/'.join(names)}"]
    if not any(words[0].startswith(("--cpus", "-c")) for words in own):
        usual.append(f"--cpus-per-task={math.ceil(max(one.cpu for one in resources))}")
    gpus = math.ceil(max(one.gpu or 0 for one in resources))
    if gpus and not any(words[0].startswith(("--gpus", "--gres", "-G")) for words in own):
        usual.append(f"--gpus-per-node={gpus}")
    directives = [*([one] for one in (*usual, *_NEEDED)), *own]
    lines = [
        "#!/bin/sh",
        # sbatch takes a backslash for an escape even within quotes.
        *("#SBATCH " + shlex.join(words).replace("\\", "\\\\") for words in directives),
        "trap '' USR1",
        *(f"export {key}={shlex.quote(value)}" for key, value in variables.items()),
        "exec " + shlex.join([sys.executable, "-P", "-m", "sweep", "batch", *names, *arguments]),
    ]
    return "\n".join(lines) + "\n"


def _words(option: str) -> list[str]:
    """One option, as in `--time=60` or `-p gpu`. Whatever follows its name is its value."""
    place = f"--sbatch {shown(option)}"
    if not (option.isprintable() and (match := _OPTION.fullmatch(option.strip()))):
        raise InputError(f"{place}: give one option of sbatch on one line, as in --sbatch=--partition=gpu.")
    name, value = match["name"], match["value"]
    if any(taken.startswith(name) for taken in _TAKEN):  # sbatch takes abbreviations
        raise InputError(f"{place}: a sweep's job cannot have that option. It has one task on each node, and one log.")
    if name.startswith("--"):
        return [f"{name}={value}" if value else name]
    return [name, value] if value else [name]
