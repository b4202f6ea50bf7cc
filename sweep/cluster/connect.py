"""Starting or joining Ray, quietly. Enter either before anything imports Ray, which reads its settings on import."""

import contextlib
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

import psutil

from sweep import janitor
from transceiver.core.errors import InputError, shown

LOOPBACK = "127.0.0.1"
BAD_TOKEN = "the cluster refuses the token, or none was found. Set RAY_AUTH_TOKEN to the cluster's."

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it takes SIGTERM for a crash
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",  # Ctrl-C is ours to handle
    "TUNE_GLOBAL_CHECKPOINT_S": "1e9",  # the store is what a sweep resumes from
}
_LEAN = {  # nobody looks at an embedded Ray's metrics, and Tune starts workers of its own
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    "prestart_worker_first_driver": False,
    "enable_worker_prestart": False,
}
_WORKER_BYTES = 2**30
_RESERVED_BYTES = 2 * 2**30  # for the driver, Ray and the system
_OBJECT_STORE_BYTES = 100 * 2**20  # results go to the store, not through Ray
_LONGEST_TEMP_PATH = 20  # Ray's sockets live below it, and their paths may have only about 100 characters
_CONNECT_SECONDS = 5


@dataclass(frozen=True)
class Cluster:
    """A Ray that is running, and that this machine is a node of."""

    address: str  # host:port, or auto
    runtime_env: dict[str, Any] | None = None


def callers_cluster() -> Cluster | None:
    """The Ray that this process has started or joined, if any. It does not import Ray to find out."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return None
    if ray.util.client.ray.is_connected():
        raise InputError(
            "This process reaches Ray through ray://, but a sweep must run on one of the cluster's nodes. "
            "Use `sweep submit`, or call ray.shutdown() to run it on this machine."
        )
    context = ray.get_runtime_context()
    # A job hands its runtime environment down by itself, and Ray refuses to be given it twice.
    in_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
    return Cluster(context.gcs_address, None if in_job else dict(context.runtime_env))


@contextlib.contextmanager
def local_ray(host: str = LOOPBACK) -> Iterator[None]:
    """A private Ray on this machine. It listens at `host`, on free ports, and asks for a token."""
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    with _node_folder(host) as scratch:
        import ray

        try:
            with _starting_in(scratch):
                ray.init(
                    address="local",
                    **_own_share(),
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.CRITICAL,
                    _node_ip_address=host,
                    _temp_dir=scratch,
                    _system_config=_LEAN,
                )
            yield
        finally:
            ray.shutdown()


@contextlib.contextmanager
def extra_node(head: str, host: str) -> Iterator[None]:
    """Lends this machine to another's `local_ray`, whose token is in the environment."""
    with _node_folder(host) as scratch:
        from ray._private.node import Node
        from ray._private.parameter import RayParams

        # `ray start` would take fixed ports, and joins no head on loopback.
        options = RayParams(gcs_address=head, node_ip_address=host, temp_dir=scratch, **_own_share())
        with _starting_in(scratch):
            Node(options, shutdown_at_exit=False, spawn_reaper=False)
        yield


@contextlib.contextmanager
def existing_ray(cluster: Cluster) -> Iterator[None]:
    """Joins the cluster, and leaves it running."""
    address = cluster.address
    place = f"--address {shown(address)}"
    if "://" in address:
        raise InputError(f"{place}: `run` takes host:port or auto, on a cluster's node. From elsewhere, use `submit`.")
    if address != "auto":  # Ray would keep trying for minutes
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=_CONNECT_SECONDS).close()
        except (OSError, ValueError, OverflowError):
            raise InputError(f"{place}: nothing answers there. Give the head's host:port, usually with 6379.") from None
    os.environ.update(_QUIET)
    os.environ.setdefault("RAY_NUM_REDIS_GET_RETRIES", "2")
    import ray

    try:
        with _keeping_sigterm_handler():
            ray.init(address, runtime_env=cluster.runtime_env, log_to_driver=False, logging_level=logging.CRITICAL)
    except ray.exceptions.AuthenticationError:
        raise InputError(f"{place}: {BAD_TOKEN}") from None
    except Exception:  # of many types, from Python and C++
        raise InputError(
            f"{place}: this machine is no node of a cluster there. From elsewhere, use `submit`."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


def _own_share() -> dict[str, Any]:
    """What Ray may use of this machine. In a Slurm job, the rest is someone else's."""
    from ray._private.utils import get_num_cpus

    workers_in_memory = (psutil.virtual_memory().total - _RESERVED_BYTES) // _WORKER_BYTES
    cores, gpus = int(get_num_cpus()), None
    if "SLURM_CPUS_ON_NODE" in os.environ:
        cores, gpus = int(os.environ["SLURM_CPUS_ON_NODE"]), int(os.environ.get("SLURM_GPUS_ON_NODE", "0"))
    cores = max(min(cores, workers_in_memory), 1)
    return {"num_cpus": cores, "num_gpus": gpus, "object_store_memory": _OBJECT_STORE_BYTES}


def _node_folder(host: str) -> contextlib.AbstractContextManager[str]:
    """Sets Ray's environment, and gives the folder for its files."""
    # On every system, 0 keeps Ray on loopback.
    os.environ.update(_QUIET, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=str(int(host != LOOPBACK)))
    short_tmp = "/tmp" if len(tempfile.gettempdir()) > _LONGEST_TEMP_PATH and os.path.isdir("/tmp") else None
    return janitor.scratch_folder("ray", short_tmp)


@contextlib.contextmanager
def _starting_in(scratch: str) -> Iterator[None]:
    with (
        # Without a dashboard, its one job is usage statistics. Even when they are off it asks the clouds'
        # metadata addresses where it runs, and no setting stops that.
        mock.patch("ray._private.node.Node.start_api_server"),
        # The janitor does its work. Ray starts it on macOS, where it would kill our whole process group.
        mock.patch("ray._private.node.Node.start_reaper_process"),
        _tying_processes_to(scratch),
        _keeping_sigterm_handler(),
    ):
        yield


@contextlib.contextmanager
def _keeping_sigterm_handler() -> Iterator[None]:
    """`ray.init` puts in its own."""
    ours = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, ours)


def _tying_processes_to(scratch: str) -> contextlib.AbstractContextManager[object]:
    """Marks the processes that Ray starts, and no others: its agents and workers would outlive their node."""
    from ray._private import services

    popen = services.ConsolePopen

    def start(command: list[str], env: dict[str, str], **options: Any) -> object:
        # In a session of their own, they outlast a hang-up until the sweep has tidied up.
        return popen(command, env=env | janitor.mark(scratch), start_new_session=True, **options)

    return mock.patch.object(services, "ConsolePopen", start)
