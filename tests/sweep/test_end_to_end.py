"""The command as users run it, on real Ray and MLflow."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest
import yaml
from mlflow import MlflowClient

from sweep.mlflow_mirror.uri import tracking_uri
from sweep.store.folder import Folder

STORE = "my runs #1?"


class Project:
    """A folder with an experiments file. Its processes are known by a mark in their environment."""

    def __init__(self, path, **experiments):
        self.path, self.mark = path, uuid.uuid4().hex
        self.sockets = set()
        (path / "experiments.yaml").write_text(yaml.safe_dump({"experiments": experiments}))

    def start(self, *arguments):
        # Nothing of Ray's or MLflow's is inherited, so it is the command's own defaults that are tested.
        plain = {key: value for key, value in os.environ.items() if not key.startswith(("RAY_", "MLFLOW_"))}
        return subprocess.Popen(
            [sys.executable, "-m", "sweep", *arguments, "--store", STORE],
            cwd=self.path,
            env=plain | {"TEST_MARK": self.mark, "SPT_NOENV": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments):
        process = self.start(*arguments)
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=1)
                return subprocess.CompletedProcess(arguments, process.returncode, *output)
            for member in self.processes():
                with contextlib.suppress(psutil.Error):
                    self.sockets |= {end.ip for c in member.net_connections() for end in (c.laddr, c.raddr) if end}

    def processes(self):
        return [p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get("TEST_MARK") == self.mark]

    def rows(self, name):
        return {row["name"]: row for row in pq.read_table(self.path / STORE / name / "results.parquet").to_pylist()}

    def runs(self, name):
        self.client = MlflowClient(tracking_uri(None, Folder.at(str(self.path / STORE))))
        found = self.client.search_runs([self.client.get_experiment_by_name(name).experiment_id])
        assert len({run.info.run_name for run in found}) == len(found)
        return {run.data.tags["name"]: run for run in found}

    def steps(self, run, key):
        return [metric.step for metric in self.client.get_metric_history(run.info.run_id, key)]


def test_one_trial_is_ranked_and_mirrored_on_loopback_and_no_process_is_left(tmp_path, tiny, empty_database):
    fixed = tiny | {"demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None, "training.steps": 20}
    project = Project(tmp_path, e={"fixed": fixed, "baselines": False})
    (tmp_path / STORE).mkdir()
    shutil.copy(empty_database, tmp_path / STORE)
    result = project.run("run", "e")
    assert (result.returncode, project.processes()) == (0, []), result.stderr
    assert {address.removeprefix("::ffff:") for address in project.sockets} - {"::1"} == {"127.0.0.1"}
    [row], [run] = project.rows("e").values(), project.runs("e").values()
    assert (run.info.run_id, run.info.status, run.data.tags["rank"]) == (row["mlflow_run_id"], "FINISHED", "1")
    assert run.data.metrics["required_ebn0_db"] == row["required_ebn0_db"]
    assert row["name"] in result.stdout


@pytest.fixture(scope="module")
def project(tmp_path_factory, tiny):
    grid = {"demapper": ["NND", "pnd_lpn"], "papr_limit_db": 5.5}
    fixed = tiny | {"evaluation.max_codewords": 15_000}  # too few for the long measurement at 1e-4
    project = Project(tmp_path_factory.mktemp("project"), tiny={"grid": grid, "fixed": fixed})
    project.first = project.run("run", "tiny")
    project.left = project.processes()
    assert project.first.returncode == 0, project.first.stderr
    return project


@pytest.mark.slow
def test_a_run_prints_its_progress_the_ranking_and_nothing_of_ray(project):
    still_at_work = re.compile(r"\[\d/5\] .*: (starting|measuring|step )")  # said after a minute's silence
    lines = [line for line in project.first.stderr.splitlines() if not still_at_work.match(line)]
    assert [line.split()[0] for line in lines if line] == [
        "tiny:",
        *(f"[{i}/5]" for i in range(1, 6)),
        "Measured",
        "tiny:",  # what it has used
        "Compare",
        "and",
        "Export",
    ]
    assert "left)" in lines[3]
    assert lines[-2].endswith(
        "http://127.0.0.1:5000/#/experiments/1/runs?workflowType=machine_learning&viewStateShareKey=ranking"
    )
    assert project.first.stdout.split()[0] == "tiny"
    assert re.search(r"baseline 120GHz best-standard nnd .*\n.*clipped papr5.5 \((apsk|qam)\)", project.first.stdout)
    assert max(map(len, project.first.stdout.splitlines())) <= 120


@pytest.mark.slow
def test_a_run_stays_on_loopback_and_leaves_no_process(project):
    assert {address.removeprefix("::ffff:") for address in project.sockets} - {"::1"} == {"127.0.0.1"}
    assert project.left == []


@pytest.mark.slow
def test_mlflow_has_what_the_table_has(project):
    rows, runs = project.rows("tiny"), project.runs("tiny")
    assert {name: row["mlflow_run_id"] for name, row in rows.items()} == {
        name: run.info.run_id for name, run in runs.items()
    }
    row, run = rows["120GHz nnd"], runs["120GHz nnd"]
    assert (run.info.status, run.data.tags["role"], run.data.params["papr_limit_db"]) == ("FINISHED", "learned", "5.5")
    assert all(run.data.metrics[key] == row[key] for key in ("papr_db", "required_ebn0_db", "gain_db", "feasible"))
    assert project.steps(run, "train/papr_db_multiplier")[:5] == [20, 40, 60, 80, 100]
    assert min(project.steps(run, "curve/se")) < 100 * row["required_ebn0_db"] < max(project.steps(run, "curve/bler"))
    assert project.steps(run, "curve/papr_ccdf")[:3] == [0, 5, 10]
    assert {"waveform.json", "curves.parquet"} < {file.path for file in project.client.list_artifacts(run.info.run_id)}
    assert len(project.client.list_artifacts(run.info.run_id, "figures")) == 7
    assert run.data.tags["mlflow.note.content"].count("![figures/") == 7
    assert (run.info.run_name, run.data.tags["problem"]) == ("nnd 120GHz", "carrier_ghz=120")
    [model] = project.client.search_logged_models([run.info.experiment_id])
    assert project.client.get_run(model.source_run_id).data.tags["rank"] == "1"


@pytest.mark.slow
def test_the_exported_waveform_measures_as_the_table_says(project, sweep, one_thread):
    best = json.loads(project.run("best", "tiny", "--json").stdout)[0]
    assert project.run("export", "tiny", "--out", "modem").returncode == 0
    exported = project.path / "modem/waveform.json"
    assert exported.read_text() == (project.path / STORE / best["waveform"]).read_text()
    again = json.loads(sweep("evaluate", exported, "--json").stdout)
    assert again["feasible"] is True
    assert again == pytest.approx({key: best[key] for key in again}, abs=0.02)
    worse = json.loads(sweep("evaluate", exported, "--json", "--set", "carrier_ghz=330").stdout)
    assert worse["required_ebn0_db"] is None or worse["required_ebn0_db"] > best["required_ebn0_db"] + 1


@pytest.mark.slow
def test_the_winner_was_measured_again_on_other_numbers(project, sweep, one_thread):
    best, second = json.loads(project.run("best", "tiny", "--json").stdout)[:2]
    assert second["confirmed_required_ebn0_db"] is None
    assert 0 < abs(best["confirmed_required_ebn0_db"] - best["required_ebn0_db"]) < 1
    again = sweep("evaluate", project.path / STORE / best["waveform"], "--json", f"--set=seed={best['confirmed_seed']}")
    assert json.loads(again.stdout)["required_ebn0_db"] == pytest.approx(best["confirmed_required_ebn0_db"], abs=0.02)


@pytest.mark.slow
def test_the_report_is_one_page_that_needs_nothing_else(project, sweep):
    arguments = ["report", "tiny", "--out", "page", "--store", project.path / STORE]
    Path("page").mkdir()
    Path("page/report.html").write_text("mine")
    assert "add --force" in sweep(*arguments).stderr
    assert sweep(*arguments, "--force", "--format", "PDF", "--format", "csv").returncode == 0
    page = Path("page/report.html").read_text("utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert len(re.findall('<img alt="(.+?)"', page)) == 11
    assert page.index(" wins with a " if " wins " in page else " shares first ") < page.index("Gain against demapper")
    figures, row = Path("page/figures/tiny"), project.rows("tiny")["120GHz nnd"]
    assert [path.read_bytes()[:4] for path in figures.glob("*.pdf")] == [b"%PDF"] * 11
    points = pd.read_csv(figures / "1-error-rate-and-spectral-efficiency.csv").query("curve == 'nnd' and panel == 1")
    stored = pd.read_parquet(project.path / STORE / "tiny/trials" / row["trial_id"] / "curves.parquet")
    assert points[["x", "y", "low", "high"]].values == pytest.approx(
        stored.query("curve == 'bler'").values[:, 1:].astype(float)
    )
    assert all(f"<td>{name}" in page for name in project.rows("tiny"))


@pytest.mark.long
def test_a_search_prunes_and_mlflow_shows_it(tmp_path, tiny):
    search = {"search": {"training.learning_rate": {"low": 1e-5, "high": 0.1, "log": True}}, "trials": 8, "prune": True}
    project = Project(
        tmp_path, s={"fixed": tiny | {"demapper": "aod", "papr_limit_db": 5}, "baselines": False, **search}
    )
    result = project.run("run", "s")
    assert result.returncode == 0, result.stderr
    rows, runs = project.rows("s"), project.runs("s")
    assert len(rows) == 8
    assert {(row["status"], runs[name].info.status) for name, row in rows.items()} == {
        ("finished", "FINISHED"),
        ("pruned", "KILLED"),
    }
    assert not list(tmp_path.rglob("checkpoint.pt"))
    assert "8 of them already finished" in project.run("run", "s").stderr


@pytest.mark.long
def test_the_winner_of_each_problem_is_measured_again(tmp_path, tiny):
    grid = {"carrier_ghz": [120, 220], "demapper": ["aod", "pnd-hsnr"]}
    project = Project(tmp_path, e={"grid": grid, "fixed": tiny, "baselines": False})
    result = project.run("run", "e")
    assert (result.stderr.count("Measured again"), result.stdout.count("At a BLER of 1e-4")) == (2, 2)


@pytest.mark.slow
def test_a_rerun_skips_what_is_finished(project):
    before = project.rows("tiny")
    assert "5 of them already finished" in project.run("run", "tiny").stderr
    assert project.rows("tiny") == before


@pytest.mark.long
def test_a_diverging_trial_spares_the_rest(project):
    before = project.rows("tiny")
    result = project.run("run", "tiny", "--set", "demapper=nnd", "--set", "training.learning_rate=[null, 1e30, 0.01]")
    assert result.returncode == 1
    assert "6 trials, 4 of them already finished" in result.stderr
    rows, runs = project.rows("tiny"), project.runs("tiny")
    assert rows["120GHz nnd training.learning_rate=null"]["seconds"] == before["120GHz nnd"]["seconds"]
    assert rows["120GHz nnd training.learning_rate=0.01"]["status"] == "finished"
    assert "diverged" in rows["120GHz nnd training.learning_rate=1e+30"]["reason"]
    assert runs["120GHz nnd training.learning_rate=1e+30"].info.status == "FAILED"
    assert runs.keys() == rows.keys()
    assert all(len(project.steps(run, "papr_db")) <= 1 for run in runs.values())


@pytest.mark.long
def test_after_a_run_in_which_every_trial_failed_there_is_nothing_to_export(project):
    result = project.run("run", "tiny", "--set", "demapper=nnd", "--set", "training.learning_rate=1e30")
    assert (result.returncode, "Export the best" in result.stderr) == (1, False)
    assert "as it was last run" in project.run("export", "tiny", "--out", "none").stderr


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_no_running_run(tmp_path, tiny, request):
    project = Project(tmp_path, long={"fixed": tiny | {"training.steps": 10**6}, "baselines": False})
    process = project.start("run", "long")
    request.addfinalizer(process.kill)
    while not list(Path(tmp_path, STORE).glob("long/trials/*/checkpoint.pt")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.2)
    assert len(project.processes()) > 3
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert project.processes() == []
    assert [run.info.status for run in project.runs("long").values()] == ["KILLED"]


@pytest.mark.long
def test_a_store_fills_up_and_then_turns_read_only(tmp_path, tiny):
    """On a real file system, with room for one trial and its checkpoint."""
    Project(tmp_path, e={"grid": {"seed": [0, 1, 2]}, "fixed": tiny, "baselines": False})
    run = 'sweep run e --set=resources.cpu=$(nproc) --tracking-uri=sqlite:///mlflow.db; echo "exit $?"'
    script = f"""
        mkdir runs; mount -t tmpfs -o size=530k none runs; {run}
        mount -o remount,ro,bind runs; {run}
        sweep best e
        mount -o remount,rw,bind runs; mount -o remount,size=9m runs; {run}
    """
    isolate = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*isolate, "true"]).returncode:
        pytest.skip("needs mount namespaces")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = [*isolate, "sh", "-c", script]
    output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, stderr=subprocess.STDOUT)
    assert re.findall(r"exit (\d+)", output) == ["1", "2", "0"], output
    full, read_only, again, _ = output.split("exit ")
    assert "cannot be written (No space left on device)" in full
    assert "cannot be written (Read-only file system)" in read_only
    assert again.index("1  120GHz nnd") < again.index("3 trials, 1 of them already finished")
