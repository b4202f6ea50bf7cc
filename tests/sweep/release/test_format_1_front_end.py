"""A store with a front end, peak reduction, modes, link budgets, a plug-in and a registered model opens whole.

format-1-front-end/ was made by commit 5aee605, and is never made again. Its archive has the store of its
experiments.yaml without the figures, and what `best --json`, `modes --json` and `export` gave for it.
"""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import yaml
from mlflow import MlflowClient

from sweep.config.experiments import load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.running.plan import Plan
from sweep.running.trial import run_trial
from sweep.store.folder import Folder
from sweep.store.records import trial_folder
from sweep.store.results_table import Results
from transceiver import Waveform
from transceiver.training.trainer import Trainer

RELEASE = Path(__file__).with_name("format-1-front-end")
NAMES = list(yaml.safe_load((RELEASE / "experiments.yaml").read_text())["experiments"])
BY_RANGE = ("reach", "search")  # the release ranked these without their back-off


@pytest.fixture(autouse=True)
def unpacked(sweep, tmp_path, forget_plugins):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    with tarfile.open(RELEASE / "store.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")


def then(name):
    return json.loads(Path(f"best/{name}.json").read_text())


@pytest.mark.parametrize("name", NAMES)
def test_best_has_every_row_and_column(name, sweep):
    result = sweep("best", name, "--json")
    now = {row["trial_id"]: row for row in json.loads(result.stdout)}
    assert (now.keys(), result.stderr) == ({row["trial_id"] for row in then(name)}, "")
    renewed = {"rank", "tied", "contest"} if name in BY_RANGE else set()
    for row in then(name):
        kept = row.keys() - renewed
        assert {key: now[row["trial_id"]].get(key) for key in kept} == {key: row[key] for key in kept}


def test_the_winners_are_now_those_that_reach_furthest(sweep):
    rows = json.loads(sweep("best", "reach", "--json").stdout)
    assert [round(row["range_m"]) for row in rows if row["rank"] == 1] == [1527, 648]
    assert [round(row["range_m"]) for row in then("reach") if row["rank"] == 1] == [1333, 599]


def test_the_ladder_is_the_same(sweep):
    now = json.loads(sweep("modes", "modes", "--json").stdout)
    for row, before in zip(now, then("ladder"), strict=True):
        assert {key: row.get(key) for key in before} == before


@pytest.mark.parametrize("name", NAMES)
def test_a_trial_is_exported_as_it_was_stored(name, sweep):
    result = sweep("export", name, "--trial", then(name)[0]["trial_id"], "--out", "o", "--format", "json")
    assert result.returncode == 0, result.stderr
    assert Path("o/waveform.json").read_bytes() == Path("export", name, "waveform.json").read_bytes()


@pytest.mark.parametrize("name", ["peaks", "modes", "plug-in"])
def test_an_exported_file_keeps_its_figures(name, sweep, one_thread):
    assert sweep("export", f"export/{name}/waveform.json", "--out", "o", "--format", "json").returncode == 0
    assert Waveform.load("o/waveform.json").measured["required_ebn0_db"] == then(name)[0]["required_ebn0_db"]


@pytest.mark.parametrize("name", NAMES)
def test_no_design_is_trained_again_whatever_its_budget(name):
    for overrides in [[], ["link.losses_db=3"]][: 1 + (name not in ("peaks", "plug-in"))]:
        plan = Plan(load_experiments(Path("experiments.yaml"), [name], overrides)[0], Results(Folder.at("runs"), name))
        assert plan.left["learned"] == 0


@pytest.mark.slow
def test_a_run_counts_the_loss_that_the_release_dropped(monkeypatch, sweep, one_thread):
    results, before = Results(Folder.at("runs"), "front-end"), then("front-end")[0]
    (plan := Plan(load_experiments(Path("experiments.yaml"), ["front-end"])[0], results)).begin()
    monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))
    task = next(task for task in iter(lambda: plan.next(8), None) if task.point.role == "learned")
    *_, record = run_trial(task, trial_folder(results.folder, before["trial_id"]))
    assert record.measured["channel_loss_db"] == pytest.approx(6, abs=0.4)
    assert record.measured["total_degradation_db"] == pytest.approx(before["total_degradation_db"], abs=0.5)
    assert record.measured["range_m"] < 0.65 * before["range_m"]


def test_what_was_added_in_mlflow_is_kept(sweep):
    assert sweep("sync", "peaks").returncode == 0
    client = MlflowClient(*[tracking_uri(None, Folder.at("runs"))] * 2)
    run = client.get_run(then("peaks")[0]["mlflow_run_id"])
    assert (run.info.run_name, run.data.tags["checked"]) == ("our favourite", "on the bench")
    assert client.get_experiment_by_name("peaks").tags["team"] == "radio"
    assert sweep("export", "models:/radio@lab", "--out", "o", "--format", "json").returncode == 0
    assert Path("o/waveform.json").read_bytes() == Path("export/model/waveform.json").read_bytes()


@pytest.mark.slow
def test_the_report_draws_them_all(sweep):
    assert sweep("report", *NAMES, "--out", "page").returncode == 0
    page = Path("page/report.html").read_text("utf-8")
    assert all(row["trial_id"][:6] in page for name in NAMES for row in then(name))
