"""One private Ray across the nodes of a Slurm job. Run as a module, this is what each node but the first does."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from sweep.cluster.connect import LOOPBACK, extra_node, local_ray
from sweep.cluster.slurm.commands import slurm
from transceiver.core.errors import InputError

ADDRESS = "slurm"  # as --address names it

_JOIN_SECONDS, _LEAVE_SECONDS, _POLL_SECONDS = 300, 10, 0.5


@contextlib.contextmanager
def slurm_ray() -> Iterator[None]:
    """Enter it on one of the job's nodes. It waits for all of them."""
    if not (own := os.environ.get("SLURMD_NODENAME")):
        raise InputError(f"--address {ADDRESS} works only within a Slurm job. `sweep submit NAME --slurm` starts one.")
    nodes = slurm("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
    if not (others := [node for node in nodes if node != own]):
        with local_ray():
            yield
        return
    with local_ray(_host_towards(_address_of(others[0]))), _joined_by(others):
        yield


@contextlib.contextmanager
def _joined_by(nodes: list[str]) -> Iterator[None]:
    """The token reaches them in their environment, where no other user can read it."""
    import ray

    step = [f"--nodelist={','.join(nodes)}", f"--nodes={len(nodes)}", f"--ntasks={len(nodes)}", "--ntasks-per-node=1"]
    step += ["--whole", "--cpu-bind=none", "--mpi=none", "--export=ALL", "--kill-on-bad-exit=0", "--wait=0"]
    command = ["srun", *step, "--chdir=/", sys.executable, "-P", "-m", __name__, ray.get_runtime_context().gcs_address]
    # A count for the whole job would be too many for these nodes. Without it, they get those that they have.
    environment = {key: value for key, value in os.environ.items() if key != "SLURM_GPUS"}
    with (
        tempfile.TemporaryFile("a+", errors="replace") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment) as srun,
    ):
        try:
            deadline = time.monotonic() + _JOIN_SECONDS
            while (missing := len(nodes) + 1 - sum(node["Alive"] for node in ray.nodes())) > 0:
                log.seek(0)
                if "srun: error" in (said := log.read()) or srun.poll() is not None or time.monotonic() > deadline:
                    cause = " ".join(said.splitlines()[-3:]) or "A firewall may block the ports between them."
                    raise InputError(f"Ray did not start on {missing} of the job's nodes. {cause}")
                time.sleep(_POLL_SECONDS)
            yield
        finally:
            with contextlib.suppress(subprocess.TimeoutExpired):
                srun.communicate(timeout=_LEAVE_SECONDS)  # the end of their input tells them to leave
            srun.terminate()


def _address_of(node: str) -> str:
    match = re.search(r"NodeAddr=(\S+)", slurm("scontrol", "show", "node", node))
    return match[1] if match else node


def _host_towards(other: str) -> str:
    """This machine's address on the way to another. Its own name may stand for loopback, or for another network."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((other, 1))  # it sends nothing
        except OSError as error:
            raise InputError(f"The node {other} cannot be reached: {error.strerror}.") from None
        host: str = probe.getsockname()[0]
    return LOOPBACK if host.startswith("127.") else host


def _serve(head: str) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), extra_node(head, _host_towards(head.rpartition(":")[0])):
        sys.stdin.read()


if __name__ == "__main__":
    _serve(sys.argv[1])
