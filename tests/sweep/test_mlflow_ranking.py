"""What MLflow says of who won, and the winners as models."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pytest

from sweep.mlflow_mirror.uri import tracking_uri
from sweep.store.folder import Folder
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
    assert text.startswith("**carrier_ghz=120:** 120GHz aod aclr-35 wins with a required_ebn0_db of 9.00")
    assert (text.count("Nothing has won"), text.count(" wins "), text.endswith("Mine.")) == (1, 1, True)
    view = json.loads(json.loads(site.experiment.tags["mlflow.sharedViewState.ranking"])["state"])
    assert (view["orderByKey"], view["orderByAsc"]) == ("metrics.`required_ebn0_db`", True)
    assert [key for key in view["selectedColumns"] if "params" in key] == [
        "params.`carrier_ghz`",
        "params.`aclr_limit_db`",
    ]
    sweep("sync", "e")
    models = sorted((model.tags["trial_id"], model.tags["winner"]) for model in site.models())
    assert models == sorted(zip(ids, ["true", "false", "false"], strict=True))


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
