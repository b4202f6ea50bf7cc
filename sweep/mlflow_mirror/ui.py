"""Serving MLflow's UI on a store."""

import os
import socket
import sqlite3
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from sweep.mlflow_mirror import sqlite_file
from sweep.mlflow_mirror.uri import OFFLINE, database_file, without_password
from transceiver.core.errors import InputError
from transceiver.core.notes import notes


def serve(uri: str, port: int, announce: Callable[[str], None]) -> NoReturn:
    """Becomes an MLflow server on 127.0.0.1. Just before, `announce` is given the address of its page."""
    if uri.startswith(("http:", "https:")):
        raise InputError(f"The runs are on a tracking server, which has its own UI. Open {without_password(uri)}")
    if database := database_file(uri):
        _prepare(database)
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}. Choose another.") from None
    announce(f"http://127.0.0.1:{port}/#/experiments?workflowType=machine_learning")
    environment = {
        **os.environ,
        **OFFLINE,
        "MLFLOW_BACKEND_STORE_URI": uri,  # not an argument, where others could read a password
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_LOGGING_LEVEL": "WARNING",
    }
    options = ["--host=127.0.0.1", f"--port={port}", "--workers=1", "--uvicorn-opts=--log-level warning"]
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "server", *options], environment)


def _prepare(database: Path) -> None:
    if not database.exists() or not database.stat().st_size:
        raise InputError(
            f"{database}: there are no runs yet. Use `sweep run` or `sweep sync` first, or another --store."
        )
    try:
        sqlite_file.check(database)
        sqlite_file.follow_moves(database)
    except (sqlite3.Error, OSError) as error:
        if "readonly" not in str(error):
            raise InputError(f"{database}: MLflow's database cannot be opened ({error}).") from None
        notes.warning(f"{database} was moved, and is read-only. MLflow looks for the artifacts where they were.")
