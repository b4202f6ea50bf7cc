"""Damage to a store is found, said, and mended."""

import json
import random
import shutil
from pathlib import Path

import pandas as pd
import pytest

from sweep.config.experiments import load_experiments
from sweep.store.folder import Folder
from sweep.store.last_run import LastRun
from sweep.store.records import trial_folder
from sweep.store.results_table import Results
from tests.sweep.trials import run_to_end
from transceiver.training.trainer import Trainer

TABLE = Path("runs/e/results.parquet")


@pytest.fixture
def table(put, store, sweep):
    """Gives what `best --json` prints while all is whole."""
    trial_ids = [put({"papr_limit_db": limit}, 20 - limit).point.trial_id for limit in (5, 6, 7)]
    LastRun(trial_ids, []).save(store / "e")
    results = Results(store, "e")
    results.run_ids = {trial_id: f"run-{trial_id}" for trial_id in trial_ids}
    results.save()
    return sweep("best", "e", "--json").stdout


@pytest.fixture(scope="module")
def finished(tmp_path_factory, tiny):
    """A folder with an experiment of one real trial."""
    folder = tmp_path_factory.mktemp("finished")
    fixed = tiny | {"demapper": "pnd-lpn", "training.steps": 20, "papr_limit_db": None, "aclr_limit_db": None}
    (folder / "experiments.yaml").write_text(json.dumps({"experiments": {"e": {"fixed": fixed, "baselines": False}}}))
    [point] = load_experiments(folder / "experiments.yaml")[0].points
    run_to_end(point, trial_folder(Folder.at(str(folder / "runs/e")), point.trial_id))
    return folder, point


@pytest.fixture
def trial(finished, sweep, tmp_path):
    """A copy of it to damage."""
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    return Path("runs/e/trials", finished[1].trial_id)


def test_no_flipped_bit_of_the_table_changes_the_ranking(table, sweep):
    whole, rng = TABLE.read_bytes(), random.Random(0)
    for _ in range(100):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] ^= 1 << rng.randrange(8)
        TABLE.write_bytes(damaged)
        assert sweep("best", "e", "--json").stdout == table


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:100], lambda data: data[:40] + data[49:]])
def test_a_damaged_table_is_said_to_be_so_and_is_written_again(damage, table, sweep):
    before = pd.read_parquet(TABLE)
    TABLE.write_bytes(damage(TABLE.read_bytes()))
    assert "results.parquet: it is damaged, and is rebuilt" in sweep("best", "e").stderr
    assert pd.read_parquet(TABLE).equals(before)
    assert sweep("best", "e").stderr == ""


def test_a_table_that_another_program_saved_is_not_believed(table, sweep):
    pd.read_parquet(TABLE).assign(required_ebn0_db=1.0).to_parquet(TABLE)
    assert sweep("best", "e", "--json").stdout == table


def test_a_renamed_experiment_is_exported(table, sweep):
    Path("runs/e").rename("runs/old")
    assert sweep("export", "old", "--out", "o").returncode == 0
    assert Path("runs", json.loads(sweep("best", "old", "--json").stdout)[0]["waveform"]).exists()


def test_a_copy_of_a_trial_s_folder_does_not_count(table, sweep):
    shutil.copytree(next(Path("runs/e/trials").iterdir()), "runs/e/trials/backup")
    result = sweep("best", "e", "--json")
    assert (result.stdout, "backup: it is left out" in result.stderr) == (table, True)


@pytest.mark.parametrize("command", [["best", "e"], ["export", "e", "--out", "o", "--force"]])
def test_trials_of_the_last_run_that_have_no_result_are_counted(command, table, sweep, put):
    assert "no result" not in sweep(*command).stderr
    shutil.rmtree(Path("runs", json.loads(table)[0]["waveform"]).parent)
    assert "no result for 1 of the last run's 3 trials" in sweep(*command).stderr
    put({"papr_limit_db": 6}, None, status="failed")
    assert "no result for 2 of the last run's 3 trials" in sweep(*command).stderr


def test_a_record_s_unknown_fields_are_kept_and_a_newer_format_is_refused(trial, sweep, store):
    content = json.loads((trial / "trial.json").read_text())
    content["point"]["colour"] = "blue"
    (trial / "trial.json").write_text(json.dumps(content | {"comment": "for the demo"}))
    assert "1 finished" in sweep("run", "e", "--dry-run").stdout
    Results(store, "e").records[trial.name].save(Folder.at(str(trial)))
    assert json.loads((trial / "trial.json").read_text())["comment"] == "for the demo"
    (trial / "trial.json").write_text('{"format": 2}')
    assert "Upgrade" in sweep("best", "e").stderr


def flip_a_digit(data):
    place = data.index(b"0.", data.index(b'"tx_taps": [')) + 4
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    ("name", "damage", "is_trained"),
    [
        ("curves.parquet", lambda data: b"", False),
        ("trial.json", lambda data: data.replace(b'"started": ', b'"started": "soon", "x": '), False),
        ("waveform.json", lambda data: data[:500], True),
        ("waveform.json", flip_a_digit, True),
        ("waveform.json", lambda data: data.replace(b'"papr_db": ', b'"papr_db": 1'), False),
    ],
)
def test_a_damaged_file_is_named_and_the_next_run_restores_it(
    name, damage, is_trained, trial, finished, sweep, monkeypatch
):
    whole = {one: (trial / one).read_bytes() for one in ("waveform.json", "curves.parquet")}
    (trial / name).write_bytes(damaged := damage((trial / name).read_bytes()))
    plan = sweep("run", "e", "--dry-run").stdout
    assert ("0 finished" if is_trained or name == "trial.json" else "1 to be measured anew") in plan
    report = sweep("report", "e", "--out", "page")
    assert name in report.stderr
    if name != "trial.json":
        assert report.returncode == 0
        assert "is not drawn" in Path("page/report.html").read_text("utf-8")
    assert sweep("export", "e", "--out", "o").returncode == (0 if name == "curves.parquet" else 2)

    if not is_trained:
        monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))
    assert run_to_end(finished[1], Folder.at(str(trial))).status == "finished"
    assert {one: (trial / one).read_bytes() for one in whole} == whole
    assert [path.read_bytes() for path in trial.glob("*.damaged")] == [damaged] * is_trained
