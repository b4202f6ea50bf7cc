"""A store's own MLflow, after the store was copied, renamed or damaged."""

import contextlib
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import requests
import yaml
from mlflow import MlflowClient

from sweep.mlflow_mirror import schema, sqlite_file
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.store.folder import Folder
from sweep.store.records import read_rows


@pytest.fixture
def original(empty_database, put, store, sweep):
    """A store whose experiment `e` has two trials, both in MLflow."""
    put({"seed": 1}, 10.0)
    put({"seed": 2}, 10.5)
    shutil.copy(empty_database, store.path)
    assert sweep("sync", "e").returncode == 0
    return Path(store.path)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def client_of(store):
    return MlflowClient(tracking_uri(None, Folder.at(str(store))))


def names(store):
    return {experiment.name for experiment in client_of(store).search_experiments()} - {"Default"}


def assert_whole(store, name, count):
    """MLflow has the table's runs and no others, each with its waveform, inside this store. Returns their ids."""
    client, rows = client_of(store), read_rows(Folder.at(str(store)) / name, "results.parquet")
    runs = {run.info.run_id: run for run in client.search_runs([client.get_experiment_by_name(name).experiment_id])}
    assert len(rows) == count
    assert set(runs) == {row["mlflow_run_id"] for row in rows}
    for row in rows:
        uri = runs[row["mlflow_run_id"]].info.artifact_uri
        assert uri.startswith(f"{store.absolute().as_uri()}/")
        artifact = Path(requests.utils.unquote(uri.removeprefix("file://")), "waveform.json")
        assert artifact.read_bytes() == (store / name / "trials" / row["trial_id"] / "waveform.json").read_bytes()
    return set(runs)


@pytest.mark.parametrize("copy_file", [shutil.copy, os.link])
def test_sync_on_a_copy_leaves_the_original_alone(copy_file, original, put, sweep):
    old_runs = assert_whole(original, "e", 2)
    put({"seed": 3}, 11.0)
    copy = shutil.copytree(original, Path("cópy #2 100%"), copy_function=copy_file)
    before = contents(original)
    assert "1 were sent now" in sweep("sync", "e", "--store", copy).stdout
    assert contents(original) == before
    assert assert_whole(copy, "e", 3) > old_runs


def test_a_store_that_was_moved_without_its_artifacts_gets_them_again(original, sweep):
    old_runs = assert_whole(original, "e", 2)
    moved = original.rename("moved")
    shutil.rmtree(moved / "_artifacts")
    assert sweep("sync", "e", "--store", moved).returncode == 0
    assert assert_whole(moved, "e", 2) == old_runs
    assert not original.exists()


def test_a_folder_that_was_renamed_or_copied_gets_runs_of_its_own(original, sweep):
    old_runs = assert_whole(original, "e", 2)
    (original / "e").rename(original / "last week")
    assert sweep("sync", "last week").returncode == 0
    assert not assert_whole(original, "last week", 2) & old_runs
    assert all(client_of(original).get_run(run_id).info.lifecycle_stage == "active" for run_id in old_runs)

    shutil.copytree(original / "last week", original / "twin")
    assert sweep("sync", "twin").returncode == 0
    assert not assert_whole(original, "twin", 2) & assert_whole(original, "last week", 2)
    assert names(original) == {"e", "last week", "twin"}


def test_a_name_that_was_given_in_mlflow_stays(original, sweep):
    client = client_of(original)
    client.rename_experiment(client.get_experiment_by_name("e").experiment_id, "For the review")
    assert sweep("sync", "e").returncode == 0
    assert names(original) == {"For the review", "e"}


def test_an_experiment_called_default_keeps_its_artifacts_in_the_store(original, sweep):
    shutil.copytree(original / "e", original / "Default")
    assert sweep("sync", "Default").returncode == 0
    assert_whole(original, "Default", 2)


def wipe_a_page(data):
    database = sqlite3.connect(":memory:")
    database.deserialize(data)
    (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = 'params'").fetchone()
    (size,) = database.execute("PRAGMA page_size").fetchone()
    return data[: (page - 1) * size] + bytes(size) + data[page * size :]


def stop_halfway(_):
    """As MLflow leaves it when it is killed in one of its migrations."""
    database = sqlite3.connect(":memory:")
    database.executescript("CREATE TABLE experiments (name); CREATE TABLE _alembic_tmp_experiments (name)")
    return database.serialize()


DAMAGE = {
    "page": wipe_a_page,
    "text": lambda data: b"not a database" * 99,
    "cut": lambda data: data[: len(data) // 2],
    "half-made": stop_halfway,
}


@pytest.mark.parametrize("kind", ["page", *(pytest.param(kind, marks=pytest.mark.slow) for kind in list(DAMAGE)[1:])])
def test_sync_sets_a_damaged_database_aside_and_rebuilds_every_experiment(kind, original, sweep):
    store = shutil.copytree(original, Path("damaged"))
    shutil.copytree(store / "e", store / "f")
    damaged = DAMAGE[kind]((store / "mlflow.db").read_bytes())
    (store / "mlflow.db").write_bytes(damaged)
    (store / "mlflow.db.damaged-1").write_text("an earlier one")

    result = sweep("sync", "e", "--store", store)
    assert result.returncode == 0
    assert "It is kept as mlflow.db.damaged-2" in result.stderr
    assert (store / "mlflow.db.damaged-1").read_text() == "an earlier one"
    assert (store / "mlflow.db.damaged-2").read_bytes() == damaged
    assert_whole(store, "e", 2)
    assert_whole(store, "f", 2)


@pytest.mark.parametrize("kind", DAMAGE)
def test_ui_names_the_damage_and_the_remedy(kind, empty_database, put, store, sweep, monkeypatch):
    monkeypatch.setattr(os, "execve", lambda *_: pytest.fail("the server was started"))
    put({}, 10.0)
    Path(store.path, "mlflow.db").write_bytes(DAMAGE[kind](empty_database.read_bytes()))
    result = sweep("ui")
    assert result.returncode == 2
    assert "mlflow.db: MLflow's database is damaged" in result.stderr
    assert f"`sweep sync NAME --store {store.path}`" in result.stderr


def test_run_names_the_damage_and_the_remedy_and_still_ranks(put, store, sweep):
    put({}, 10.0)
    Path("experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": {"fixed": {}, "baselines": False}}}))
    Path(store.path, "mlflow.db").write_text("not a database" * 99)
    result = sweep("run", "e")
    assert "120GHz nnd" in result.stdout
    assert "mlflow.db: MLflow's database is damaged (file is not a database). `sweep sync NAME" in result.stderr
    assert Path(store.path, "mlflow.db").read_text() == "not a database" * 99


def test_a_file_that_is_not_the_stores_own_is_never_set_aside(put, sweep):
    put({}, 10.0)
    Path("thesis.db").write_text("years of work" * 99)
    result = sweep("sync", "e", "--tracking-uri", "sqlite:///thesis.db")
    assert result.returncode == 2
    assert "Move it away" in result.stderr
    assert Path("thesis.db").read_text() == "years of work" * 99


@pytest.mark.slow
def test_two_commands_make_one_database_and_it_is_never_seen_half_made(put, store):
    put({}, 10.0)
    path = Path(store.path)
    shutil.copytree(path / "e", path / "f")
    commands = [subprocess.Popen([sys.executable, "-m", "sweep", "sync", name], cwd=path.parent) for name in "ef"]
    counts = set()
    while any(command.poll() is None for command in commands):
        if (path / "mlflow.db").exists():
            with contextlib.closing(sqlite3.connect(path / "mlflow.db", timeout=60)) as database:
                counts |= set(database.execute("SELECT count(*) FROM sqlite_master"))
        time.sleep(0.02)
    assert [command.returncode for command in commands] == [0, 0]
    assert len(counts - {(0,)}) == 1
    assert_whole(path, "e", 1)
    assert_whole(path, "f", 1)


@pytest.mark.slow
def test_a_writer_that_takes_longer_than_sqlite_would_wait_is_waited_for(empty_database, tmp_path):
    file = shutil.copy(empty_database, tmp_path / "mlflow.db")
    with contextlib.closing(sqlite3.connect(file, isolation_level=None, check_same_thread=False)) as other:
        other.execute("BEGIN EXCLUSIVE")
        (release := threading.Timer(6, other.commit)).start()
        schema.align(f"sqlite:///{file}")
        release.join()
    assert MlflowClient(f"sqlite:///{file}").search_experiments()


@pytest.mark.long
def test_the_ui_of_a_moved_store_serves_its_artifacts(original, request):
    moved = original.rename("moved")
    row = read_rows(Folder.at("moved/e"), "results.parquet")[0]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen([sys.executable, "-m", "sweep", "ui", "--store=moved", f"--port={port}"], process_group=0)
    request.addfinalizer(lambda: (os.killpg(server.pid, 9), server.wait()))

    def get(page, **query):
        while True:
            assert server.poll() is None
            try:
                return requests.get(f"http://127.0.0.1:{port}/{page}", query, timeout=120)
            except requests.ConnectionError:
                time.sleep(0.5)

    artifact = get("get-artifact", run_id=row["mlflow_run_id"], path="waveform.json")
    assert artifact.content == (moved / "e/trials" / row["trial_id"] / "waveform.json").read_bytes()
    assert get("api/2.0/mlflow/experiments/get-by-name", experiment_name="e").ok
    assert not original.exists()


def test_a_command_that_was_slower_to_make_the_database_does_not_lock_out_the_other(tmp_path):
    file, spare = tmp_path / "mlflow.db", tmp_path / "spare.db"
    with contextlib.closing(sqlite3.connect(file, 2, isolation_level=None, check_same_thread=False)) as other:

        def make_while_the_other_begins_to_write():
            other.executescript("CREATE TABLE runs (name); BEGIN IMMEDIATE; INSERT INTO runs VALUES ('theirs')")
            threading.Timer(0.3, other.commit).start()
            return spare

        sqlite_file.create(file, make_while_the_other_begins_to_write)
        assert not other.in_transaction
        assert other.execute("SELECT name FROM runs").fetchall() == [("theirs",)]
