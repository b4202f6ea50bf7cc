"""`sweep.run`, `sweep.results` and `sweep.curves`."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nbclient import NotebookClient

import sweep as api
from sweep.config.experiments import load_experiments, read_experiment
from sweep.config.input_files import Files
from sweep.config.python_values import tree_of

NOTEBOOK = Path(__file__).parents[2] / "examples" / "sweep.ipynb"
LOOP = []
LOOP.append(LOOP)


def run_script(folder, tiny, *steps):
    plain = {key: value for key, value in os.environ.items() if not key.startswith(("RAY_", "MLFLOW_"))}
    command = [sys.executable, Path(__file__).with_name("calling_script.py"), json.dumps(tiny), *steps]
    result = subprocess.run(command, cwd=folder, env=plain, capture_output=True, text=True, timeout=600)
    assert (result.returncode, result.stdout) == (0, "done\n"), result.stderr
    return result.stderr


@pytest.mark.slow
def test_a_script_gets_its_table_and_is_left_as_it_was(tmp_path, tiny, empty_database):
    (tmp_path / "my runs").mkdir()
    shutil.copy(empty_database, tmp_path / "my runs")
    lines = run_script(tmp_path, tiny, "first_run").splitlines()
    assert [line.split()[0] for line in lines] == ["e:", "[1/1]", "e:"]
    assert "core-hours" in lines[-1]


@pytest.mark.long
def test_a_script_runs_again_is_interrupted_and_then_starts_its_own_ray_and_mlflow(tmp_path, tiny):
    said = run_script(tmp_path, tiny, "first_run", "interrupt", "own_ray_and_mlflow")
    assert re.findall(r"\w+: \d trials", said) == ["e: 1 trials"]  # the others were to show no progress


def test_the_notebook_stores_no_outputs():
    nbformat.validate(notebook := nbformat.read(NOTEBOOK, as_version=4))
    assert not any(cell.get("outputs") for cell in notebook.cells)


@pytest.mark.long
def test_the_notebook_runs_in_a_kernel_and_shows_its_progress(tmp_path):
    updates = []

    class Client(NotebookClient):
        def process_message(self, message, *place):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/html"])
            return super().process_message(message, *place)

    notebook = Client(nbformat.read(NOTEBOOK, as_version=4), resources={"metadata": {"path": tmp_path}}).execute()
    run, table, plot, _ = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert {output.name for output in run if output.output_type == "stream"} == {"stdout"}
    assert "[5/5]" in "".join(output.get("text", "") for output in run)
    assert any("<progress value=" in update for update in updates)
    assert updates[-1] == ""
    assert "required_ebn0_db" in table[0].data["text/html"]
    assert "image/png" in plot[0].data
    assert api.results("papr", tmp_path / "runs")["rank"].count() == 2


def points(experiment):
    return read_experiment("e", tree_of(experiment, "experiment"), [], Files()).points


def test_python_values_make_the_trials_that_yaml_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trace.csv").write_text("Carrier;10 GHz\n1e3;-80\n1e6;-120\n")
    Path("e.yaml").write_text("""
experiments:
  e:
    grid: {seed: [0, 1], papr_limit_db: [5.5, null], excess_bandwidth: [0.1, 0.3], carrier_ghz: [120, 220]}
    fixed:
      phase_noise: {tx: trace.csv, rx: {carrier_ghz: 10, table: [[1e3, -80], [1e6, -120]]}}
      training: {steps: 2000, learning_rate: 1e-5}
    baselines: false
""")
    grid = {"seed": range(2), "papr_limit_db": (5.5, None), "excess_bandwidth": np.array([0.1, 0.3], np.float32)}
    fixed = {
        "phase_noise.tx": Path("trace.csv"),
        "phase_noise.rx": {"carrier_ghz": np.array(10), "table": np.array([[1e3, -80], [1e6, -120]])},
        "training": {"steps": np.int64(2000), "learning_rate": 1e-5},
    }
    found = points({"grid": grid | {"carrier_ghz": pd.Series([120, 220])}, "fixed": fixed, "baselines": np.False_})
    assert len(found) == 16
    assert found == load_experiments(Path("e.yaml"))[0].points


@given(st.floats(4, 12))
def test_a_float_keeps_every_digit(limit):
    [point] = points({"fixed": {"papr_limit_db": np.float64(limit)}, "baselines": False})
    assert point.settings["papr_limit_db"] == limit


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"experiment": {"grid": {"seed": [0, 1.5]}}}, "experiment['grid']['seed'][1]: seed is 1.5, but it must be a"),
        ({"experiment": {"fixed": {"seed": {0, 1}}}}, "experiment['fixed']['seed']: it is of type set."),
        ({"experiment": {"grid": {"seed": range(10**30)}}}, "more than the limit of 200,000 values"),
        ({"experiment": {"grid": {"seed": LOOP}}}, "nested deeper than the limit"),
        ({"experiment": {"grid": {None: 1}}}, "experiment['grid']: the key null must be a string."),
        ({"experiment": "quickstart"}, "experiment: it must be a mapping"),
        ({"name": "../e"}, "name: ../e cannot name an experiment"),
        ({"name": 1}, "name: it must be a string, not int."),
        ({"store": 1}, "store: it must be a string, not int."),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_place(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(api.InputError, match=re.escape(message)):
        api.run(**{"experiment": {}, "name": "e"} | arguments)
    assert not list(tmp_path.iterdir())


def test_the_table_has_every_trial_and_the_ranks_of_sweep_best(put, store, sweep):
    put({"seed": 1}, None, status="failed")
    put({"papr_limit_db": 6}, 12.0)
    put({"papr_limit_db": 6, "demapper": "aod"}, 11.0)
    put({"papr_limit_db": 6, "demapper": "pnd-lpn"}, 10.0, feasible=False, reason="too peaky")
    table = api.results("e")
    assert table["required_ebn0_db"].fillna(0).tolist() == [11, 12, 0, 10]
    assert table["rank"].tolist() == [1, 2, pd.NA, pd.NA]
    assert table["gain_db"].dtype == float
    best = json.loads(sweep("best", "e", "--json").stdout)
    assert table["trial_id"][:2].tolist() == [row["trial_id"] for row in best]
    assert set(table) == set(best[0])
    with pytest.raises(api.InputError, match="there are no results of ee"):
        api.results("ee", store.path)


def test_curves_are_one_long_table_without_the_damaged(put, store, said, monkeypatch):
    whole, damaged = (put({"seed": seed}, 11.0).point.trial_id for seed in (0, 1))
    put({"seed": 2}, None, status="failed")
    Path(store.path, "e", "trials", damaged, "curves.parquet").write_text("?")
    monkeypatch.setenv("WAVESWEEP_STORE", store.path)
    curves = api.curves("e")
    assert list(curves) == ["trial_id", "name", "role", "curve", "x_db", "y", "low", "high"]
    rows = curves[["trial_id", "curve", "x_db", "y"]].to_numpy().tolist()
    assert rows == [[whole, "bler", 9, 0.5], [whole, "bler", 11, 0.25]]
    assert f"{damaged}/curves.parquet: it is missing or damaged" in said()
