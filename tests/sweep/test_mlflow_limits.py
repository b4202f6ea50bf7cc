"""What MLflow refuses. SQLite holds to no column's length, so a trigger stands for PostgreSQL here."""

import contextlib
import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pytest
from mlflow import MlflowClient
from mlflow.store.tracking.dbmodels.models import SqlRun
from mlflow.utils import validation

from sweep.mlflow_mirror import background
from sweep.mlflow_mirror.background import Mirror
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.points import defaults
from sweep.store.parquet import to_parquet
from sweep.store.records import CURVES, trial_folder
from sweep.store.results_table import Results
from transceiver.core.registry import SYSTEMS
from transceiver.systems import find_system


class Database:
    def __init__(self, store):
        self.file, self.uri = Path(store.path, "mlflow.db"), tracking_uri(None, store)
        self.client = MlflowClient(self.uri)

    def refuse(self, table, condition):
        with contextlib.closing(sqlite3.connect(self.file)) as database:
            database.execute(
                f"CREATE TRIGGER refuse BEFORE INSERT ON {table} WHEN {condition} BEGIN SELECT RAISE(ABORT, 'no'); END"
            )

    def runs(self):
        found = self.client.search_runs([self.client.get_experiment_by_name("e").experiment_id])
        return {run.data.tags["trial_id"]: run for run in found}


@pytest.fixture
def database(empty_database, store):
    Path(store.path).mkdir()
    shutil.copy(empty_database, store.path)
    return Database(store)


@pytest.mark.parametrize("name", SYSTEMS)
def test_mlflow_takes_the_key_of_every_setting_and_metric(name):
    for key, value in defaults(name).items():
        assert validation._validate_param(key, str(value)).key == key
    for key in find_system(name).metrics:
        validation._validate_metric(f"confirmed_{key}", 1.0, 0, 0)


def test_long_names_are_cut_and_stay_apart(database, put, store):
    from sweep.mlflow_mirror.writer import RunWriter

    database.refuse("runs", f"length(NEW.name) > {SqlRun.name.type.length}")
    put({"seed": 1}, 10.0)
    put({"seed": 2}, 10.0)
    results, tracker = Results(store, "e"), RunWriter(database.uri, store, "e")
    rows = [row | {"name": "é" * 300 + row["name"]} for row in results.rows()]
    for row in rows:
        tracker.progress(results.records[row["trial_id"]].point, row["name"], [])
        tracker.finish(results.records[row["trial_id"]], row)
    runs = database.runs()
    assert [len(name) for name in {run.info.run_name for run in runs.values()}] == [250, 250]
    assert {run.data.tags["name"] for run in runs.values()} == {row["name"] for row in rows}


def test_a_reason_that_no_database_takes_is_escaped_and_cut(database, put, store, sweep, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRUNCATE_LONG_VALUES", "false")
    record = put({}, None, status="failed")
    replace(record, measured={"reason": "a\0b" + "c" * 9000}).save(trial_folder(store / "e", record.point.trial_id))
    assert sweep("sync", "e").returncode == 0
    assert database.runs()[record.point.trial_id].data.tags["reason"].startswith(r"a\x00bccc")


@pytest.mark.parametrize("refused", range(3))
def test_sync_sends_the_others_and_names_the_trial_that_is_refused(refused, database, put, sweep):
    trial_ids = [put({"seed": seed}, 10.0).point.trial_id for seed in range(3)]
    database.refuse("params", f"NEW.key = 'seed' AND NEW.value = '{refused}'")
    result = sweep("sync", "e")
    assert result.returncode == 2
    assert f"MLflow has 2 of 3 trials, but trial {trial_ids.pop(refused)} was not taken" in result.stderr
    assert [database.runs()[trial_id].info.status for trial_id in trial_ids] == ["FINISHED"] * 2


def test_the_mirror_goes_on_past_a_refused_trial_and_says_so_once(database, put, store, monkeypatch):
    monkeypatch.setattr(background, "_PAUSE_SECONDS", 0.05)
    records = [put({"seed": seed}, 10.0) for seed in range(3)]
    database.refuse("params", "NEW.key = 'seed' AND NEW.value = '0'")
    rows, warnings = {row["trial_id"]: row for row in Results(store, "e").rows()}, []
    sender = Mirror(database.uri, store, "e", warnings.append)
    for record in records:
        sender.finish(record, rows[record.point.trial_id])
    problem = sender.close([], patience_seconds=10)
    assert [database.runs()[record.point.trial_id].info.status for record in records[1:]] == ["FINISHED"] * 2
    assert len(warnings) == 1
    assert all(f"trial {records[0].point.trial_id} was not taken" in text for text in (problem, warnings[0]))
    assert not sender._thread.is_alive()


def test_a_trial_that_was_trained_anew_shows_only_its_new_curve(database, put, store, sweep):
    for ebn0_db, blers in [(10.0, [0.5, 0.25]), (10.0, [0.5, 0.25]), (11.0, [0.75, 0.5])]:
        trial_id = put({}, ebn0_db).point.trial_id
        curve = pa.table({"curve": ["bler"] * 2, "x_db": [9.0, ebn0_db], "y": blers})
        trial_folder(store / "e", trial_id).write(CURVES, to_parquet(curve))
        assert sweep("sync", "e").returncode == 0
        shown = database.client.get_metric_history(database.runs()[trial_id].info.run_id, "curve/bler")
        assert {point.step: point.value for point in shown} == {900: blers[0], 100 * ebn0_db: blers[1]}


def test_a_trial_that_was_measured_anew_keeps_its_run_and_what_was_noted_there(database, put, store, sweep):
    record = put({}, 10.0)
    trial_id, folder = record.point.trial_id, trial_folder(store / "e", record.point.trial_id)
    replace(record, measurement_version=1).save(folder)
    assert sweep("sync", "e").returncode == 0
    database.client.set_tag(database.runs()[trial_id].info.run_id, "mlflow.note.content", "for the demo")

    folder.write(CURVES, curves := to_parquet(pa.table({"curve": ["bler"], "x_db": [9.0], "y": [0.4]})))
    replace(record, measured=record.measured | {"required_ebn0_db": 10.1}).save(folder)
    assert sweep("sync", "e").returncode == 0
    data = database.runs()[trial_id].data
    assert (data.tags["mlflow.note.content"], data.metrics["required_ebn0_db"]) == ("for the demo", 10.1)
    assert [path.read_bytes() for path in Path("runs/_artifacts").rglob(CURVES)] == [curves]
