import json
import time

import pytest
from stack import wait_for

from sweep.mlflow_mirror.client import MlflowClient, local_folder

pytestmark = pytest.mark.slurm

ENDLESS = {"training.steps": 10**6}


def runs_of(store, name):
    client = MlflowClient(f"sqlite:///{store}/mlflow.db")
    return client.search_runs([client.get_experiment_by_name(name).experiment_id])


def step_of(checkpoint):
    import torch

    return torch.load(checkpoint, weights_only=True)["trainer"]["step"]


def test_a_sweep_runs_on_two_nodes_with_copies_of_its_files_and_text_stays_text(users, cluster):
    user, comment = users[0], r"""it's #1 \ "$(touch x)" %j"""
    (trace := user.home / "it's $(touch y).csv").write_text("# Carrier: 20 GHz\n1 kHz,-90\n1 MHz,-120\n1 GHz,-150\n")
    user.define("two nodes", range(6))
    job = user.submit("two nodes", "--nodes=2", f"--sbatch=--comment={comment}", f"--set=phase_noise.tx={trace.name}")
    trace.unlink()
    assert cluster.call("squeue", "--noheader", "--format=%k") == comment
    assert "core-hours" in user.sweep("logs", "--follow")
    assert (user.status(job)["state"], user.status(job)["owner"]) == ("succeeded", user.name)
    assert len({record["worker"] for record in user.records("two nodes")}) == 2

    runs, rows = runs_of(user.home / "runs", "two nodes"), json.loads(user.sweep("best", "two nodes", "--json"))
    assert {(run.info.run_id, run.info.status) for run in runs} == {(row["mlflow_run_id"], "FINISHED") for row in rows}
    assert all((local_folder(run.info.artifact_uri) / "waveform.json").exists() for run in runs)
    assert "all 6 trials; 0 were sent" in user.sweep("sync", "two nodes")
    assert {file.name for file in user.home.glob(".local/state/wavesweep/slurm/*/*")} == {"job.json", "log", "ending"}
    assert not list(user.home.rglob("[xy]"))


def test_only_its_owner_stops_a_job_without_its_id(users):
    owner, colleague = users
    owner.define("stopped", range(4), **ENDLESS)
    job = owner.submit("stopped", "--nodes=2", "--sbatch=--cpus-per-task=2")
    wait_for(lambda: len(list(owner.home.glob("runs/stopped/trials/*/checkpoint.pt"))) == 4, seconds=300)
    assert (colleague.status("stopped")["state"], colleague.status(job)["owner"]) == ("running", owner.name)
    for arguments in ([], ["stopped"]):
        assert f"{job} of {owner.name}" in colleague.sweep("stop", "--slurm", *arguments, code=2)
    assert owner.sweep("stop") == f"Stopped {job}.\n"
    assert (owner.status(job)["state"], owner.records("stopped")) == ("stopped", [])
    assert "Traceback" not in owner.sweep("logs")


def test_a_time_limit_and_a_preemption_requeue_it_and_it_goes_on(users, cluster):
    user = users[0]
    user.define("requeued", [0], **ENDLESS)
    job = user.submit("requeued", "--sbatch=--nodelist=n1")
    checkpoint = user.wait_for_checkpoint("requeued")
    causes = [
        ["scontrol", "update", f"JobId={job}", "TimeLimit=1"],
        ["sbatch", "--partition=urgent", "--nodelist=n1", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true"],
    ]
    for restarts, cause in enumerate(causes, 1):
        cluster.call(*cause)
        wait_for(lambda restarts=restarts: f"Restarts={restarts}" in cluster.call("scontrol", "show", "job", job))
        cluster.call("scontrol", "update", f"JobId={job}", "TimeLimit=60")
        before = step_of(checkpoint)
        user.wait_for_checkpoint("requeued", after=time.time())
        assert step_of(checkpoint) > before
        assert user.status(job)["state"] == "running"
    assert user.sweep("logs").count("The time limit is near") == 1
    cluster.call("scancel", job)
    wait_for(lambda: user.status(job)["state"] == "stopped")


def test_two_users_sweep_on_one_node_into_one_store(users, cluster):
    store = cluster.path / "shared"
    store.mkdir()
    store.chmod(0o777)
    for user in users:
        user.define(user.name, range(3), **{"training.steps": 400})
    jobs = [user.submit(user.name, "--sbatch", "-w n1", f"--store={store}") for user in users]
    assert cluster.call("squeue", "--noheader", "--format=%T %N").splitlines() == ["RUNNING n1"] * 2
    for user, job in zip(users, jobs, strict=True):
        assert "MLflow is not" not in user.sweep("logs", job, "--follow")
    for user in users:
        assert [run.info.status for run in runs_of(store, user.name)] == ["FINISHED"] * 3


def test_what_cannot_work_gets_its_cause(users, cluster):
    user = users[1]
    user.define("refused", [0])
    assert "invalid partition" in user.submit("refused", "--sbatch=--partition=none", code=2)
    assert "--no-such" in user.submit("refused", "--sbatch=--no-such", code=2)
    assert "There is no sbatch" in user.submit("refused", code=2, PATH="/nowhere")
    for where in ("--nodes=2", "--sbatch=--nodelist=n2"):
        assert "does not share the store" in user.submit("refused", where, f"--store={cluster.hidden}/runs", code=2)
    unseen = {"XDG_STATE_HOME": str(cluster.hidden)}
    assert "XDG_STATE_HOME" in user.submit("refused", "--sbatch=--nodelist=n2", code=2, **unseen)
    assert not user.records("refused")


def test_the_script_of_a_dry_run_can_be_given_to_sbatch(users):
    user = users[1]
    user.define("by hand", [0])
    (user.home / "job.sh").write_text(user.submit("by hand", "--dry-run"))
    assert not (user.home / "runs/by hand").exists()
    user.run("sbatch", "--wait", "job.sh")
    assert [run.info.status for run in runs_of(user.home / "runs", "by hand")] == ["FINISHED"]
