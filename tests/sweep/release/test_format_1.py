"""What the first release stored opens whole.

format-1/ was made by that release, and is never made again. Its archive has the store of format-1/experiments.yaml
without the figures, and what `best --json` and `export` gave for it.
"""

import json
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from mlflow import MlflowClient

from sweep.config.experiments import load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.points import Task, defaults
from sweep.running.trial import run_trial
from sweep.store.folder import Folder
from sweep.store.records import Record
from sweep.store.results_table import Results
from transceiver import Waveform
from transceiver.training.trainer import Trainer

RELEASE = Path(__file__).with_name("format-1")
DEFAULTS = json.loads((RELEASE / "defaults.json").read_text())
NAMES = list(yaml.safe_load((RELEASE / "experiments.yaml").read_text())["experiments"])


@pytest.fixture(autouse=True)
def unpacked(sweep, tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    with tarfile.open(RELEASE / "store.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")


def then(name):
    return json.loads(Path(f"best/{name}.json").read_text())


@pytest.mark.parametrize("name", NAMES)
def test_best_has_every_row_and_column(name, sweep):
    now = {row["trial_id"]: row for row in json.loads(sweep("best", name, "--json").stdout)}
    assert now.keys() == {row["trial_id"] for row in then(name)}
    for row in then(name):
        # The two amplifiers are two problems, which the release ranked against each other.
        ranks = {"rank": 1, "tied": False} if name == "amplifier" else {}
        assert {column: now[row["trial_id"]].get(column) for column in row} == row | ranks
    assert then(name)[0]["name"] in sweep("best", name).stdout


def test_a_search_counts_as_finished(sweep):
    count = len(list(Path("runs/search/trials").iterdir()))
    first = sweep("run", "search", "--dry-run").stdout
    assert (first.startswith(f"search: {count} trials"), f", {count} finished" in first) == (True, True)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "search"])
def test_nothing_is_left_to_run_but_baselines_that_the_release_lacked(name, sweep):
    lines = [line for line in sweep("run", name, "--dry-run").stdout.splitlines() if line.startswith("  ")]
    stored = {path.name for path in Path("runs", name, "trials").iterdir()}
    learned = {row["trial_id"] for row in then(name) if row["role"] == "learned"}
    finished = {line.split()[0] for line in lines if " finished " in line}
    assert learned <= finished <= stored
    assert all(" baseline " in line and line.split()[0] not in stored for line in lines if " finished " not in line)


@pytest.mark.parametrize("name", NAMES)
def test_the_winner_is_exported_as_it_was_stored(name, sweep):
    where = ["--where", f"amplifier.model={then(name)[0]['amplifier.model']}"] if name == "amplifier" else []
    result = sweep("export", name, "--out", "o", *where)
    assert result.returncode == 0, result.stderr
    assert Path("o/waveform.json").read_bytes() == Path("runs", then(name)[0]["waveform"]).read_bytes()
    for path in Path("export", name).rglob("*.csv"):
        now, before = (np.loadtxt(p, delimiter=",", skiprows=1) for p in ("o" / Path(*path.parts[2:]), path))
        assert now == pytest.approx(before, abs=1e-12)


@pytest.mark.parametrize("name", [n if n == "trace" else pytest.param(n, marks=pytest.mark.slow) for n in NAMES])
def test_the_winner_measures_as_it_did(name, sweep, one_thread):
    before = then(name)[0]
    care = ["--set", "evaluation.errors=300"] if "required_ebn0_db" in before else []
    now = json.loads(sweep("evaluate", Path("runs", before["waveform"]), "--json", *care).stdout)
    assert now["feasible"]
    for column in {"papr_db", "aclr_db", "evm_percent", "rate", "goodput"} & now.keys():
        assert now[column] == pytest.approx(before[column], abs=0.1)
    if care:  # it was stored with ten errors, so its interval says where a careful measurement must lie
        assert before["required_ebn0_low_db"] <= now["required_ebn0_db"] <= before["required_ebn0_high_db"]


def test_the_report_draws_them_all(sweep):
    result = sweep("report", *NAMES, "--out", "page")
    assert (result.returncode, result.stderr) == (0, "")
    page = Path("page/report.html").read_text("utf-8")
    assert all(row["trial_id"][:6] in page for name in NAMES for row in then(name))
    assert all("<img" in section for section in page.split("<h3")[1:])


def test_sync_keeps_every_run_and_finds_its_artifacts_here(sweep, tmp_path):
    for name in NAMES:
        assert sweep("sync", name).returncode == 0
    client = MlflowClient(tracking_uri(None, Folder.at("runs")))
    for row in (row for name in NAMES for row in then(name)):
        run = client.get_run(row["mlflow_run_id"])
        assert (run.info.lifecycle_stage, run.data.metrics["papr_db"]) == ("active", row["papr_db"])
        assert "waveform.json" in [file.path for file in client.list_artifacts(run.info.run_id)]
    assert json.loads(sweep("best", "ofdm", "--json").stdout)[0]["mlflow_run_id"] == then("ofdm")[0]["mlflow_run_id"]


def test_an_old_measurement_is_renewed_without_training(sweep, monkeypatch):
    assert "Measured by an older method: 8." in sweep("best", "trace").stdout
    assert "3 to be measured anew" in sweep("run", "trace", "--dry-run").stdout
    assert "5 to be measured anew" in sweep("run", "ofdm", "--dry-run").stdout
    point = load_experiments(Path("experiments.yaml"), ["trace"])[0].points[-1]
    folder = Folder.at(f"runs/trace/trials/{point.trial_id}")
    before, waveform = Record.load(folder), Waveform.load(f"{folder.path}/waveform.json")
    monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))
    *_, record = run_trial(Task(point), folder)
    renewed = Waveform.load(f"{folder.path}/waveform.json")
    spelt_out = waveform.model_copy(update={"settings": defaults(point.system) | waveform.settings})
    assert renewed == spelt_out.measured_as(record.measured)
    assert (record.status, record.started, record.seconds) == ("finished", before.started, before.seconds)
    assert "2 to be measured anew" in sweep("run", "trace", "--dry-run").stdout


def test_another_trial_s_waveform_is_not_exported(sweep):
    winner, other = (Path("runs", row["waveform"]) for row in then("trace")[:2])
    shutil.copy(other, winner)
    result = sweep("export", "trace", "--out", "o")
    assert (result.returncode, "its settings are not this trial's" in result.stderr) == (2, True)
    assert ", 2 finished" in sweep("run", "trace", "--dry-run").stdout


def test_a_file_setting_may_differ_in_its_name(sweep):
    path = Path("runs", then("trace")[0]["waveform"])
    path.write_text(path.read_text().replace("trace.csv", "renamed.csv"))
    assert sweep("export", "trace", "--out", "o").returncode == 0
    assert "renamed.csv" in Path("o/waveform.json").read_text()


def test_a_measurement_that_was_interrupted_before_its_record_is_only_repeated(sweep, monkeypatch):
    point = load_experiments(Path("experiments.yaml"), ["trace"])[0].points[-1]
    folder = Folder.at(f"runs/trace/trials/{point.trial_id}")
    before = Record.load(folder)
    monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))
    *_, renewed = run_trial(Task(point), folder)
    before.save(folder)
    assert "measurements differ" in sweep("export", "trace", "--trial", point.trial_id, "--out", "o").stderr
    assert list(run_trial(Task(point), folder))[-1] == renewed
    assert sweep("export", "trace", "--trial", point.trial_id, "--out", "o").returncode == 0


@pytest.mark.parametrize("name", ["trace", "amplifier", "fourier", "multiple-access", "ofdm"])
def test_an_old_waveform_agrees_with_a_record_of_today(name):
    for point in load_experiments(Path("experiments.yaml"), [name])[0].points:
        folder = Folder.at(f"runs/{name}/trials/{Results(Folder.at('runs'), name).places.of(point).trial_id}")
        if (record := Record.load(folder)) or point.role == "learned":
            assert replace(record, point=point).need(folder) != "training"


def test_a_trial_is_found_whatever_its_unused_settings_were(sweep):
    """The release counted `nnd.width` in the id of a trial that has no neural demapper."""
    [stored] = [row for row in then("trace") if row["demapper"] == "pnd-lpn" and row["role"] == "learned"]
    plan = sweep("run", "trace", "--dry-run", "--set", "nnd.width=[8, 32]", "--set", "demapper=pnd-lpn").stdout
    assert "3 trials (1 learned, 2 baselines), 2 finished" in plan  # the release had no fair baseline
    assert f"{stored['trial_id']}  finished" in plan


@pytest.mark.parametrize("system", DEFAULTS)
def test_the_settings_keep_their_names_and_defaults(system):
    """A trial's id leaves out the settings that are at their defaults."""
    settings = DEFAULTS[system]
    assert settings.items() <= defaults(system).items()
    experiments = {"all": {"system": system, "fixed": settings}, "none": {"system": system}}
    Path("e.yaml").write_text(yaml.safe_dump({"format": 1, "experiments": experiments}))
    spelt_out, bare = load_experiments(Path("e.yaml"))
    assert spelt_out.points == bare.points


def test_a_stored_waveform_still_carries_bits():
    modem = Waveform.load(Path("runs", then("trace")[0]["waveform"])).modem()
    bits = np.random.default_rng(0).integers(2, size=modem.bits_per_block)
    assert ((modem.demodulate(modem.modulate(bits), modem.noise_variance(ebn0_db=12)) > 0) == bits).all()
