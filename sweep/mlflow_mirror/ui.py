"""Serving MLflow's UI on a store."""

import os
import socket
import sys
from collections.abc import Callable
from typing import NoReturn

from sweep.mlflow_mirror.uri import OFFLINE, explain, is_server, without_password
from sweep.mlflow_mirror.views import RANKING, VIEW, WORKFLOW, page
from transceiver.core.errors import InputError, shown, suggest

_MOST_LINKS = 8


def serve(uri: str, port: int, name: str | None, announce: Callable[[str, dict[str, str]], None]) -> NoReturn:
    """Becomes an MLflow server on 127.0.0.1. Just before, `announce` is given its address, and pages by experiment."""
    if is_server(uri):
        raise InputError(f"The runs are on a tracking server, which has its own UI. Open {without_password(uri)}")
    server = f"http://127.0.0.1:{port}"
    pages = _pages(uri, server, name)
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}. Choose another.") from None
    announce(f"{server}/#/experiments?{WORKFLOW}", pages)
    environment = {
        **os.environ,
        **OFFLINE,
        "MLFLOW_BACKEND_STORE_URI": uri,  # not an argument, where others could read a password
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_LOGGING_LEVEL": "WARNING",
        "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",  # a Slurm job replaces the file, which must then be opened anew
    }
    options = ["--host=127.0.0.1", f"--port={port}", "--workers=1", "--uvicorn-opts=--log-level warning"]
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "server", *options], environment)


def _pages(uri: str, server: str, name: str | None) -> dict[str, str]:
    """That of one experiment, or those of the newest."""
    from sweep.mlflow_mirror.connecting import to_read

    client = to_read(uri)
    try:
        found = client.search_experiments(order_by=["last_update_time DESC"])
    except Exception as error:  # MLflow lets through those of every database driver
        raise InputError(explain(error, uri)) from None
    views = {one.name: (one.experiment_id, RANKING if VIEW + RANKING in one.tags else None) for one in found}
    if name is not None and name not in views:
        raise InputError(f"MLflow has no experiment {shown(name)}. {suggest(name, views)}")
    names = [name] if name else [one for one in views if one != "Default" or views[one][1]][:_MOST_LINKS]
    return {one: page(server, *views[one]) for one in names}
