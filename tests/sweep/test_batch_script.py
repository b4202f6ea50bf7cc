"""What needs no Slurm: the script, the refusals, and MLflow's file on a shared disk."""

import os
import shlex
import sqlite3
import sys
from pathlib import Path

import pytest

from sweep.mlflow_mirror import shared_disk
from sweep.mlflow_mirror.client import MlflowClient, local_folder
from tests.sweep.trials import write
from transceiver import InputError


@pytest.fixture
def submit(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    write(grid={"seed": [0, 1]})
    return lambda *options: sweep("submit", "e", *options)


def test_a_dry_run_prints_the_script_and_the_cost_and_writes_nothing(submit):
    options = ["--sbatch=--time 90", "--sbatch=-pgpu", "--sbatch=--comment=a b; $(c)", "--set=resources.gpu=0.5"]
    lines = submit("--slurm", "--dry-run", "--nodes=3", *options).stdout.splitlines()
    directives = [shlex.split(line)[1:] for line in lines if line.startswith("#SBATCH")]
    for words in (["--nodes=3"], ["--time=90"], ["-p", "gpu"], ["--comment=a b; $(c)"], ["--gpus-per-node=1"]):
        assert words in directives
    [command] = [shlex.split(line) for line in lines if line.startswith("exec")]
    assert (command[1], command[-1]) == (sys.executable, "--set=resources.gpu=0.5")
    assert lines[-1].startswith("# That is roughly")
    assert os.listdir() == ["experiments.yaml"]
    assert "GPU-hours" in submit("--dry-run").stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--slurm", "--sbatch=--time=1\nrm x"], "one option of sbatch on one line"),
        (["--slurm", "--sbatch=gpu"], "as in --sbatch=--partition=gpu"),
        (["--slurm", "--sbatch=--out=x"], "cannot have that option"),
        (["--slurm", "--sbatch=-a 1-9"], "cannot have that option"),
        (["--slurm"], "There is no sbatch"),
        (["--nodes=2"], "add --slurm"),
        ([], "Give --slurm, or the --address"),
    ],
)
def test_what_cannot_be_submitted_is_refused(options, cause, submit, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = submit(*options)
    assert (result.returncode, cause in result.stderr) == (2, True)
    assert not list(Path().glob("state/*/*/*"))


@pytest.mark.slow
def test_a_job_never_opens_the_shared_database_and_loses_no_note(put, store, sweep, tmp_path_factory, monkeypatch):
    put({"seed": 0}, 10.0)
    sweep("sync", "e")
    put({"seed": 1}, 9.0)
    file, sync, notes = Path(store.path, "mlflow.db"), shared_disk.sync_experiment, ["mine"]

    def sync_while_a_user_writes(folder, name, uri):
        assert store.path not in uri
        sync(folder, name, uri)
        if notes:
            with sqlite3.connect(file) as database:
                database.execute("INSERT INTO experiment_tags VALUES ('note', ?, 1)", (notes.pop(),))

    monkeypatch.setattr(shared_disk, "sync_experiment", sync_while_a_user_writes)
    file.chmod(0o660)
    shared_disk.sync_through_copy(store, ["e"], file, str(tmp_path_factory.mktemp("scratch")))
    client = MlflowClient(f"sqlite:///{file}?timeout=7")  # MLflow keeps a connection for each URI
    assert (client.get_experiment("1").tags["note"], file.stat().st_mode & 0o777) == ("mine", 0o660)
    folders = [local_folder(run.info.artifact_uri) for run in client.search_runs(["1"])]
    assert [folder.is_relative_to(store.path) and (folder / "waveform.json").exists() for folder in folders] == [
        True
    ] * 2

    Path(f"{file}-journal").touch()
    with pytest.raises(InputError, match="another program is writing"):
        shared_disk.sync_through_copy(store, ["e"], file, str(tmp_path_factory.mktemp("scratch")))
