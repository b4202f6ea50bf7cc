"""What MLflow says of who won, and the winners as models."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pytest

from sweep.mlflow_mirror.uri import tracking_uri
from sweep.store.folder import Folder
from sweep.store.last_run import LastRun
from sweep.store.records import WAVEFORM, trial_folder
from transceiver import Waveform

NOTE = "mlflow.note.content"


class Site:
    def __init__(self, store):
        self.uri = tracking_uri(None, store)
        self.client = mlflow.MlflowClient(self.uri, self.uri)

    @property
    def experiment(self):
        return self.client.get_experiment_by_name("e")

    def tags(self, key):
        runs = self.client.search_runs([self.experiment.experiment_id])
        return {run.data.tags["trial_id"]: run.data.tags.get(key) for run in runs}

    def run(self, record):
        found = f"tags.trial_id = '{record.point.trial_id}'"
        [run] = self.client.search_runs([self.experiment.experiment_id], found)
        return run

    def models(self):
        return self.client.search_logged_models([self.experiment.experiment_id])


@pytest.fixture
def site(empty_database, store):
    Path(store.path).mkdir()
    shutil.copy(empty_database, store.path)
    return Site(store)


def test_ranks_description_and_models_follow_the_results(site, put, sweep, store):
    def add(aclr_limit_db, ebn0_db, **settings):
        return put({"aclr_limit_db": aclr_limit_db, "demapper": "aod", **settings}, ebn0_db)

    first, other = add(-45, 10.0), add(-45, 12.0, carrier_ghz=220)
    assert sweep("sync", "e").returncode == 0
    site.client.set_experiment_tag(site.experiment.experiment_id, NOTE, site.experiment.tags[NOTE] + "\n\nMine.")
    better = add(-35, 9.0)
    broken = replace(other, measured=other.measured | {"feasible": False, "reason": "it leaks"})
    broken.save(trial_folder(store / "e", other.point.trial_id))
    assert sweep("sync", "e").returncode == 0

    ids = [record.point.trial_id for record in (better, first, other)]
    assert site.tags("rank") == dict(zip(ids, ["1", "2", None], strict=True))
    assert [site.tags("problem")[key] for key in ids] == ["carrier_ghz=120", "carrier_ghz=120", "carrier_ghz=220"]
    assert site.tags("mlflow.runName")[ids[0]] == "120GHz aclr-35 aod"
    text = site.experiment.tags[NOTE]
    assert text.startswith("**carrier_ghz=120: There is no baseline to compare with.** 120GHz aod aclr-35 wins with")
    assert (text.count("Nothing has won"), text.count(" wins "), text.endswith("Mine.")) == (1, 1, True)
    view = json.loads(json.loads(site.experiment.tags["mlflow.sharedViewState.ranking"])["state"])
    assert (view["orderByKey"], view["orderByAsc"]) == ("tags.`wavesweep.place`", True)
    assert sorted(ids, key=site.tags("wavesweep.place").get) == ids
    assert view["selectedColumns"][:3] == ["tags.`rank`", "metrics.`feasible`", "tags.`problem`"]
    assert site.tags(NOTE)[ids[0]].startswith("**It has a required Eb/N0 of 9.00")
    assert site.tags(NOTE)[ids[2]].startswith("**This trial is NOT feasible:** it leaks")
    assert [key for key in view["selectedColumns"] if "params" in key] == [
        "params.`carrier_ghz`",
        "params.`aclr_limit_db`",
    ]
    sweep("sync", "e")
    models = sorted((model.tags["trial_id"], model.tags["winner"]) for model in site.models())
    assert models == sorted(zip(ids, ["true", "false", "false"], strict=True))
    for model in site.models():
        assert model.name.endswith(f"({model.tags['trial_id'][:6]})")
        assert model.tags[NOTE].startswith("**The winner for" if model.tags["winner"] == "true" else "**Overtaken.**")


def test_a_files_name_stays_text(site, put, sweep, tmp_path):
    for index, name in enumerate(["<img src=x>|[a](b)_*.csv", "=1+1 $x^$.csv"]):
        (tmp_path / name).write_text(f"1,0\n-1,{index}\n")
        put({"constellation": name, "demapper": "aod"}, 10.0 + index)
    assert sweep("sync", "e").returncode == 0
    text = site.experiment.tags[NOTE]
    assert "img src" in text
    assert not any(markup in text for markup in ("<img", "[a]", "x>|", "_*"))


def test_a_registered_winner_transmits_receives_and_is_taken_by_the_commands(site, put, sweep, store, monkeypatch):
    shipped = Waveform.load("120ghz")
    record = put(shipped.settings, 9.6)
    stored = shipped.model_copy(update={"measured": record.measured})
    trial_folder(store / "e", record.point.trial_id).write(WAVEFORM, stored.to_json().encode())
    assert sweep("sync", "e").returncode == 0
    [model] = site.models()
    with monkeypatch.context() as environment:
        environment.setenv("MLFLOW_TRACKING_URI", site.uri)
        mlflow.register_model(model.model_uri, "hop")
    moved = Path(store.path).rename("moved")

    assert sweep("export", "models:/hop/1", "--out", "modem", "--store", moved).returncode == 0
    assert Waveform.load("modem/waveform.json").constellation == shipped.constellation
    assert "MLflow cannot give it" in sweep("evaluate", "models:/hop/2", "--store", moved).stderr
    files = {path.name for path in moved.glob("_artifacts/e/models/*/artifacts/**/*.*")}
    assert files == {"waveform.json", "conda.yaml", "python_env.yaml", "requirements.txt"}

    assert sweep("export", model.model_uri, "--out", "modem", "--store", moved).returncode == 0
    assert {path.name for path in Path().iterdir()} == {"moved", "modem"}

    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri(None, Folder.at(str(moved))))
    loaded = mlflow.pyfunc.load_model("models:/hop/1")
    bits = np.random.default_rng(0).integers(2, size=(3, loaded.get_raw_model().modem().code_size[0]))
    assert np.array_equal(loaded.predict(loaded.predict(bits)), bits)


@pytest.mark.parametrize("is_from_the_release", [False, True])
def test_a_run_that_was_renamed_keeps_its_name_while_the_others_follow(is_from_the_release, site, put, sweep):
    renamed, other = (put({"aclr_limit_db": limit_db, "demapper": "aod"}, 10.0) for limit_db in (-45, -35))
    sweep("sync", "e")
    for run in map(site.run, (renamed, other)):
        if is_from_the_release and "wavesweep.runName" in run.data.tags:
            site.client.delete_tag(run.info.run_id, "wavesweep.runName")
    site.client.update_run(site.run(renamed).info.run_id, name="for the demo")
    for seed in (1, 2):
        put({"demapper": "aod", "seed": seed}, 10.0)
        assert sweep("sync", "e").returncode == 0
    assert [site.run(one).info.run_name for one in (renamed, other)] == ["for the demo", "aclr-35 seed0 120GHz aod"]


def test_a_run_that_is_renamed_during_a_sweep_keeps_its_name(site, put, store):
    from sweep.mlflow_mirror.writer import RunWriter
    from sweep.store.results_table import Results

    record, writer = put({}, 10.0), RunWriter(site.uri, store, "e")
    [row] = Results(store, "e").rows()
    writer.finish(record, row)
    site.client.update_run(site.run(record).info.run_id, name="for the demo")
    writer.summarise([row | {"name": "another"}], final=False)
    assert site.run(record).info.run_name == "for the demo"


def test_nothing_wins_or_becomes_a_model_until_every_trial_has_ended(site, put, sweep, store):
    records = [put({"demapper": "aod", "seed": seed}, 10.0 - seed) for seed in range(3)]
    LastRun([record.point.trial_id for record in records], []).save(store / "e")
    shutil.rmtree(trial_folder(store / "e", records[2].point.trial_id).path)
    assert sweep("sync", "e").returncode == 0
    text = site.experiment.tags[NOTE]
    assert text.startswith("**There is no result for 1 of the last run's 3 trials")
    assert ("aod leads so far" in text, " wins " in text, site.models()) == (True, False, [])

    put({"demapper": "aod", "seed": 2}, None, status="failed")
    sweep("sync", "e")
    assert all(words in site.experiment.tags[NOTE] for words in ("(1 failed)", "aod wins", "The best seed, 1,"))
    assert [model.tags["trial_id"] for model in site.models()] == [records[1].point.trial_id]


@pytest.fixture
def restate(save, store):
    """Puts a trial under another link budget, in its own folder."""

    def call(record, power_dbm, range_m):
        point = replace(record.point, settings=record.point.settings | {"link.saturated_power_dbm": power_dbm})
        measured = {key: value for key, value in (record.measured | {"range_m": range_m}).items() if value is not None}
        return save(store / "e", replace(record, point=point, measured=measured))

    return call


@pytest.mark.parametrize("is_from_the_release", [False, True])
def test_a_new_link_budget_is_shown_and_costs_no_note(is_from_the_release, site, put, restate, sweep, monkeypatch):
    power = "link.saturated_power_dbm"
    record = restate(put({"demapper": "aod"}, 10.0, peak_ebn0_db=16.0), 10.0, 900.0)
    sweep("sync", "e")
    run_id, [model] = site.run(record).info.run_id, site.models()
    if is_from_the_release:
        site.client.log_param(run_id, power, "10.0")
    mine = {NOTE: "See the lab book.", "owner": "me", "mlflow.runName": "for the demo"}
    for key, value in mine.items():
        site.client.set_tag(run_id, key, value)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", site.uri)
    mlflow.register_model(model.model_uri, "hop")

    for power_dbm, range_m in ((7.0, 600.0), (None, None)):
        record = restate(record, power_dbm, range_m)
        assert sweep("sync", "e").returncode == 0
        run = site.run(record)
        assert mine.items() <= run.data.tags.items()
        assert (run.info.run_id == run_id, run.info.run_name) == (not is_from_the_release, "for the demo")
        assert (run.data.params | run.data.tags).get(power) == (power_dbm and str(power_dbm))
        assert run.data.metrics["range_m"] == pytest.approx(range_m or math.nan, nan_ok=True)
        [winner] = [model for model in site.models() if model.tags["winner"] == "true"]
        for place in (run.info.artifact_uri, f"{winner.artifact_location}/data"):
            waveform = Waveform.load(f"{place.removeprefix('file://')}/{WAVEFORM}")
            assert (waveform.settings[power], waveform.measured.get("range_m")) == (power_dbm, range_m)
    assert mlflow.pyfunc.load_model("models:/hop/1").get_raw_model().settings[power] == 10
