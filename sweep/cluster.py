"""Starting Ray, quietly and on loopback alone."""

import contextlib
import logging
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from unittest import mock

import psutil

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",  # Ctrl-C is ours to handle
    "TUNE_GLOBAL_CHECKPOINT_S": "1e9",  # the store is what a sweep resumes from
}
_WORKER_BYTES = 2**30


@contextlib.contextmanager
def embedded_ray() -> Iterator[None]:
    """A private Ray on this machine. Enter it before anything imports Ray, which reads its settings on import."""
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
            # The autoscaler's monitor would only cost time.
            with mock.patch.multiple(
                "ray._private.node.Node", start_api_server=mock.DEFAULT, start_monitor=mock.DEFAULT
            ):
                ray.init(
                    address="local",
                    num_cpus=max(min(int(get_num_cpus()), psutil.virtual_memory().total // _WORKER_BYTES - 2), 1),
                    object_store_memory=100 * 2**20,
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.CRITICAL,
                    _temp_dir=scratch,
                    _system_config={"enable_metrics_collection": False, "task_events_report_interval_ms": 0},
                )
            yield
        finally:
            _stop_everything(ray.shutdown)


def _stop_everything(shutdown: Callable[[], object]) -> None:
    """Workers notice the end of their node only after a while, so they are ended here."""
    descendants = psutil.Process().children(recursive=True)
    shutdown()
    for process in descendants:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(descendants, timeout=1)
