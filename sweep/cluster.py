"""Starting or joining Ray, quietly. Enter either before anything imports Ray, which reads its settings on import."""

import contextlib
import logging
import os
import re
import secrets
import signal
import socket
import tempfile
from collections.abc import Callable, Iterator
from unittest import mock

import psutil

from transceiver.errors import InputError, shown

BAD_TOKEN = "the cluster refuses the token, or none was found. Set RAY_AUTH_TOKEN to the cluster's."

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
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


@contextlib.contextmanager
def embedded_ray() -> Iterator[None]:
    """A private Ray on this machine, on loopback alone."""
    os.environ.update(
        _QUIET,
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on every system, this keeps Ray on 127.0.0.1
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(32),
    )
    import ray
    from ray._private.utils import get_num_cpus

    # Ray's sockets live here, and their paths may have only about 100 characters.
    short_tmp = "/tmp" if len(tempfile.gettempdir()) > 20 and os.path.isdir("/tmp") else None
    with tempfile.TemporaryDirectory(prefix="ray", dir=short_tmp, ignore_cleanup_errors=True) as scratch:
        try:
            # Without a dashboard, the API server has one job left: usage statistics. Even when they are off
            # it asks the clouds' metadata addresses where it runs, and no setting stops that.
            # The monitors of the autoscaler and the logs would only cost time.
            unwanted = dict.fromkeys(("start_api_server", "start_monitor", "start_log_monitor"), mock.DEFAULT)
            with mock.patch.multiple("ray._private.node.Node", **unwanted):
                ray.init(
                    address="local",
                    num_cpus=max(min(int(get_num_cpus()), psutil.virtual_memory().total // _WORKER_BYTES - 2), 1),
                    object_store_memory=100 * 2**20,
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.CRITICAL,
                    _temp_dir=scratch,
                    _system_config=_LEAN,
                )
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # Ray has put in its own
            yield
        finally:
            _stop_everything(ray.shutdown)


@contextlib.contextmanager
def existing_ray(address: str) -> Iterator[None]:
    """The cluster that this machine is a node of, at `host:port` or `auto`."""
    place = f"--address {shown(address)}"
    if "://" in address:
        raise InputError(f"{place}: `run` takes host:port or auto, on a cluster's node. From elsewhere, use `submit`.")
    if address != "auto":  # Ray would keep trying for minutes
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        except (OSError, ValueError, OverflowError):
            raise InputError(f"{place}: nothing answers there. Give the head's host:port, usually with 6379.") from None
    os.environ.update(_QUIET)
    os.environ.setdefault("RAY_NUM_REDIS_GET_RETRIES", "2")
    import ray

    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.CRITICAL)
    except Exception as error:  # of many types, from Python and C++
        refused = re.search("(?i)authenticat|token", f"{type(error).__name__} {error}")
        cause = BAD_TOKEN if refused else "this machine is no node of a cluster there. From elsewhere, use `submit`."
        raise InputError(f"{place}: {cause}") from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        ray.shutdown()


def _stop_everything(shutdown: Callable[[], object]) -> None:
    """Workers notice the end of their node only after a while, so they are ended here."""
    descendants = psutil.Process().children(recursive=True)
    shutdown()
    for process in descendants:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(descendants, timeout=1)
