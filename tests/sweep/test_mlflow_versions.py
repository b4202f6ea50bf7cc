"""A database that another version of MLflow has touched."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

import mlflow
import pytest

NOTE = "mlflow.note.content"
# What MLflow 3.19.0 does to a database of 3.18 as it opens it.
AS_3_19 = """
    ALTER TABLE endpoints ADD COLUMN exclude_content BOOLEAN DEFAULT '0' NOT NULL;
    CREATE TABLE scorer_tags (
        scorer_id VARCHAR(36) NOT NULL, "key" VARCHAR(250) NOT NULL, value TEXT NOT NULL,
        CONSTRAINT scorer_tag_pk PRIMARY KEY (scorer_id, "key"),
        CONSTRAINT fk_scorer_tags_scorer_id FOREIGN KEY(scorer_id) REFERENCES scorers (scorer_id) ON DELETE CASCADE
    );
    UPDATE alembic_version SET version_num = 'a8f7c2d654e9';
"""
COMMANDS = [["sync", "e"], ["ui"], ["export", "models:/hop/1", "--out", "o", "--format", "json"]]


def dump(file):
    with contextlib.closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


@pytest.fixture
def changed(empty_database, put, store, sweep, monkeypatch):
    """Gives a store with a note and a registration, under a name that this process has not opened, after some SQL."""
    monkeypatch.setattr(os, "execve", lambda *_: None)
    put({"demapper": "aod"}, 10.0)
    shutil.copy(empty_database, store.path)
    sweep("sync", "e")
    client = mlflow.MlflowClient(*[f"sqlite:///{store.path}/mlflow.db"] * 2)
    [model] = client.search_logged_models([client.get_experiment_by_name("e").experiment_id])
    client.set_tag(model.source_run_id, NOTE, "mine")
    with monkeypatch.context() as environment:
        environment.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
        mlflow.register_model(model.model_uri, "hop")

    def call(script):
        file = shutil.copytree(store.path, Path("copy").absolute()) / "mlflow.db"
        with contextlib.closing(sqlite3.connect(file)) as database:
            database.executescript(script)
        monkeypatch.setenv("WAVESWEEP_STORE", "copy")
        return file

    return call


@pytest.mark.parametrize("command", [COMMANDS[0], COMMANDS[2]], ids=["to write", "to read"])
def test_a_database_of_3_19_is_taken_back_whole_and_a_copy_is_kept(command, changed, sweep):
    before = dump(file := changed(AS_3_19))
    result = sweep(*command)
    assert (result.returncode, "mlflow.db.from-3.19-1 is a copy" in result.stderr) == (0, True)
    assert dump(f"{file}.from-3.19-1") == before
    client = mlflow.MlflowClient(*[f"sqlite:///{file}"] * 2)
    [run] = client.search_runs([client.get_experiment_by_name("e").experiment_id])
    assert (run.data.tags[NOTE], client.get_model_version("hop", "1").status) == ("mine", "READY")
    assert "3.19" not in sweep(*command).stderr


@pytest.mark.parametrize(
    ("script", "installed", "advice"),
    [
        (f"{AS_3_19} INSERT INTO scorer_tags VALUES ('a', 'b', 'c')", "3.18.2", "mlflow server --backend-store-uri"),
        ("UPDATE alembic_version SET version_num = 'later'; DROP TABLE logged_models", "3.18.2", "mlflow server"),
        ("UPDATE alembic_version SET version_num = '{older}'; DROP TABLE issues", "3.18.2", "mlflow db upgrade"),
        ("UPDATE alembic_version SET version_num = '{older}'; DROP TABLE issues", "3.19.0", "'mlflow==3.18.*'"),
    ],
    ids=["3.19 in use", "newer", "older", "newer installed"],
)
def test_any_other_is_left_as_it_is_with_the_way_to_open_it(script, installed, advice, changed, sweep, monkeypatch):
    before = dump(file := changed(script.format(older="75868b020152")))
    monkeypatch.setattr(mlflow, "__version__", installed)
    for command in COMMANDS:
        result = sweep(*command)
        assert (result.returncode, advice in result.stderr, "damaged" in result.stderr) == (2, True, False)
    assert dump(file) == before
    assert [path.name for path in file.parent.glob("mlflow.db*")] == ["mlflow.db"]
