"""Things break in mid-sweep, and nothing is lost."""

import os
import signal
import time

import pytest
from stack import HEAD, wait_for

import transceiver

pytestmark = pytest.mark.service

LONG = {"training.steps": 12000}  # long enough for a checkpoint, also on a fast core


@pytest.fixture(scope="module")
def undisturbed(tiny, one_thread):
    """The waveform of seed 0, trained here in one go."""
    return transceiver.train(tiny | LONG)


def assert_as_if_undisturbed(team, row, undisturbed):
    found = transceiver.Waveform.from_json(team.store.read(row["waveform"]).decode())
    assert found.model_copy(update={"measured": {}, "sha256": None}) == undisturbed


def workers(team, node):
    return [p for p in team.stack.processes[node].children(recursive=True) if "Trainable" in " ".join(p.cmdline())]


@pytest.mark.parametrize("victim", ["worker", "node"])
def test_a_killed_trial_resumes_to_the_same_result(victim, team, undisturbed):
    team.define(victim, [0], **LONG)
    process = team.start("run", victim, HEAD)
    wait_for(lambda: team.checkpoints(victim))
    node = "gpu" if workers(team, "gpu") else "cpu"
    if victim == "worker":
        workers(team, node)[0].kill()
    else:
        team.stack.kill(node)
    team.finish(process)
    if victim == "node":
        team.add_node(node, f"--num-gpus={int(node == 'gpu')}")
    assert team.rows(victim)[0]["resumed_at_step"] > 0
    assert_as_if_undisturbed(team, team.rows(victim)[0], undisturbed)
    team.assert_complete(victim, 1)


@pytest.mark.parametrize("how", ["kill", "ctrl-c", "stop"])
def test_the_same_command_finishes_an_interrupted_sweep(how, team, undisturbed):
    team.define(how, [0], **LONG)
    both = ["--set=training.steps=[20, 12000]"]
    if how == "stop":
        team.sweep("submit", how, *both)
    else:
        process = team.start("run", how, HEAD, *both)
    quick = wait_for(lambda: team.checkpoints(how) and len(team.runs(how)) == 2 and team.rows(how))[0]
    if how == "stop":
        assert "Stopped" in team.sweep("stop", how)
    else:
        os.killpg(process.pid, signal.SIGKILL if how == "kill" else signal.SIGINT)
        team.finish(process, code=-9 if how == "kill" else 130)
    if how != "kill":
        assert sorted(run.info.status for run in team.runs(how)) == ["FINISHED", "KILLED"]

    if how == "stop":
        log = team.sweep("logs", team.sweep("submit", how, *both).split()[0], "--follow")
    else:
        log = team.sweep("run", how, HEAD, *both)
    assert "2 trials, 1 of them already finished" in log
    rows = {row["training.steps"]: row for row in team.table(how)}
    assert rows[20]["seconds"] == quick["seconds"]
    assert rows[12000]["resumed_at_step"] > 0
    assert_as_if_undisturbed(team, rows[12000], undisturbed)
    team.assert_complete(how, 2)


def test_mlflow_away_for_a_minute_and_its_experiment_deleted(team):
    team.define("away", range(4), **{"training.steps": 1500})
    process = team.start("run", "away", HEAD)
    wait_for(lambda: team.runs("away"))
    team.mlflow().delete_experiment(team.mlflow().get_experiment_by_name("away").experiment_id)
    team.stack.kill("mlflow")
    gone = time.monotonic()
    wait_for(lambda: len(team.rows("away")) == 4, seconds=200)  # all training ends without it
    time.sleep(max(60 - (time.monotonic() - gone), 0))
    team.stack.start("mlflow")
    assert "MLflow is behind" in team.finish(process)
    team.assert_complete("away", 4)

    team.mlflow().delete_run(team.rows("away")[2]["mlflow_run_id"])
    assert "all 4 trials; 1 were sent" in team.sweep("sync", "away")
    team.assert_complete("away", 4)


def test_postgresql_takes_a_trial_with_a_long_name(team):
    fractions = ["excess_bandwidth", "training.learning_rate", "training.ebn0_spread_db", "min_peak_se"]
    levels = ["tracker.window", "papr_limit_db", "training.ebn0_db", "evaluation.at_ebn0_db", "symbol_rate_ghz"]
    search = {key: {"low": 0.01, "high": 0.02} for key in fractions} | {key: {"low": 6, "high": 9} for key in levels}
    counts = ["code.iterations", "evaluation.errors", "nnd.width", "training.steps", "evaluation.max_codewords"]
    search |= {key: {"low": 100, "high": 120} for key in counts}
    fixed = {key: value for key, value in team.tiny.items() if key not in search}
    team.experiments["long"] = {"search": search, "trials": 2, "fixed": fixed, "baselines": False}
    team.save()
    assert "MLflow" not in team.sweep("run", "long", HEAD)
    assert min(len(row["name"]) for row in team.table("long")) > 250
    team.assert_complete("long", 2)


def test_the_store_goes_away_and_comes_back(team):
    team.define("gone", range(4))
    process = team.start("run", "gone", HEAD)
    before = wait_for(lambda: team.rows("gone"))
    team.stack.kill("s3")
    time.sleep(20)
    team.stack.start("s3")
    team.finish(process)
    assert all(team.rows("gone")[seed]["seconds"] == row["seconds"] for seed, row in before.items())
    team.assert_complete("gone", 4)
