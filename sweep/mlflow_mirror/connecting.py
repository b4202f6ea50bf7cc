"""The only ways to get a client, since a database must be checked before MLflow opens it."""

import sqlite3
import tempfile
from pathlib import Path

from sweep.mlflow_mirror import schema, sqlite_file
from sweep.mlflow_mirror.client import MlflowClient
from sweep.mlflow_mirror.uri import database_file, explain, own_database, patient
from sweep.store.folder import Folder
from transceiver.core.errors import InputError
from transceiver.core.notes import notes


def to_write(uri: str, scratch: str | None) -> MlflowClient:
    """Makes the database if there is none. Temporary files go into `scratch`."""
    if file := database_file(uri):
        with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
            sqlite_file.create(file, lambda: _new_database(folder))
        sqlite_file.check(file)
    schema.align(uri)
    if file:
        sqlite_file.follow_moves(file)
    return MlflowClient(patient(uri))


def to_read(uri: str) -> MlflowClient:
    """Raises `InputError` if the database is missing or cannot be used."""
    if (file := database_file(uri)) and not (file.exists() and file.stat().st_size):
        raise InputError(f"{file}: there are no runs yet. Use `sweep run` or `sweep sync` first, or another --store.")
    try:
        if file:
            sqlite_file.check(file)
        schema.align(uri)
        if file:
            _follow_moves_if_allowed(file)
        return MlflowClient(uri, uri)  # else it would look in the registry that the environment names
    except Exception as error:  # MLflow lets through those of every database driver
        raise InputError(explain(error, uri)) from None


def _follow_moves_if_allowed(file: Path) -> None:
    try:
        sqlite_file.follow_moves(file)
    except sqlite3.Error as error:
        if sqlite_file.code_of(error) != sqlite3.SQLITE_READONLY:
            raise
        notes.warning(f"{file} was moved, and is read-only. MLflow looks for the artifacts where they were.")


def _new_database(folder: str) -> Path:
    MlflowClient(own_database(Folder.at(folder)))
    return Path(folder, sqlite_file.DATABASE)
