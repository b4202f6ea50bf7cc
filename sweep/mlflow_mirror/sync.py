"""`sweep sync`: rebuilds the table and MLflow from the trials' folders."""

import sqlite3
from pathlib import Path

from sweep.mlflow_mirror import sqlite_file
from sweep.mlflow_mirror.background import summarise
from sweep.mlflow_mirror.uri import database_file, explain
from sweep.store.folder import Folder
from sweep.store.results_table import Results, no_results
from transceiver.core.errors import InputError
from transceiver.core.notes import notes


def sync_experiment(store: Folder, name: str, uri: str) -> tuple[int, int]:
    """Returns how many trials were sent, and how many there are. A damaged database is rebuilt for the whole store."""
    results = Results(store, name)
    if not results.records:
        raise no_results(store, name)
    if (file := database_file(uri)) and _set_aside_if_damaged(file, store):
        for other in sqlite_file.experiments_beside(file):
            if other != name:
                _restore(store, other, uri)
    return _send(results, store, uri)


def _set_aside_if_damaged(file: Path, store: Folder) -> bool:
    try:
        sqlite_file.check(file, thorough=True)
    except sqlite_file.DamagedError as error:
        if not (error.is_mendable and store.is_local and file.parent.samefile(store.path)):
            raise
        aside = sqlite_file.set_aside(file)
        notes.warning(f"{file} was damaged ({error.cause}). It is kept as {aside.name}, and a new one is being built.")
        return True
    except sqlite3.Error as error:
        raise InputError(f"{file}: MLflow's database cannot be opened ({error}).") from None
    return False


def _restore(store: Folder, name: str, uri: str) -> None:
    try:
        if (results := Results(store, name)).records:
            notes.warning(f"{name}: MLflow has all {_send(results, store, uri)[1]} trials again.")
    except InputError as error:
        notes.warning(f"{name}: MLflow does not have it all again. {error}")


def _send(results: Results, store: Folder, uri: str) -> tuple[int, int]:
    rows = results.save()

    from sweep.mlflow_mirror.writer import RefusedError, RunWriter

    sent, refused = 0, []
    try:
        writer = RunWriter(uri, store, results.name)
        for row in rows:
            try:
                sent += writer.finish(results.records[row["trial_id"]], row)
            except RefusedError as error:
                refused.append(error)
        try:
            writer.summarise(rows, final=True)
        except RefusedError as error:
            refused.append(error)
        writer.abandon(writer.run_ids())  # what a dead driver left running
    except Exception as error:  # MLflow lets through those of every database driver
        raise InputError(explain(error, uri)) from None
    results.run_ids |= writer.run_ids()
    results.save()
    if refused:
        raise InputError(f"MLflow has {len(rows) - len(refused)} of {len(rows)} trials, but {summarise(refused)}")
    return sent, len(rows)
