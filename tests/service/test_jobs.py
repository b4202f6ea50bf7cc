"""From a laptop to the cluster and back, and all that is refused on the way."""

import json
import os
import re
import shutil
import subprocess

import pytest
import requests
from stack import HEAD, ROOT

from sweep.mlflow_mirror.client import mlflow

pytestmark = pytest.mark.service


def hiding(folder):
    """A prefix under which a command finds this folder empty, as on another machine."""
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", f'mount -t tmpfs none {folder} && exec "$@"', "sh"]
    if subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs mount namespaces")
    return prefix


def test_submit_close_the_lid_and_export_in_the_morning(team):
    team.define("night", [0, 1], resources={})
    job = team.sweep("submit", "night").split()[0]
    assert "1  120GHz nnd " in team.sweep("logs", "night", "--follow")
    assert team.sweep("status").split()[:2] == [job, "succeeded"]
    team.assert_complete("night", 2)
    # The cluster has a GPU, so by default the trials go there.
    assert {row["worker"] for row in team.rows("night").values()} == {f"node {team.node_ids['gpu']} gpu 0"}

    best = json.loads(team.sweep("best", "night", "--json"))[0]
    team.sweep("export", "night", "--out=modem")
    assert json.loads((team.folder / "modem/waveform.json").read_text())["measured"]["papr_db"] == best["papr_db"]

    experiment = team.mlflow().get_experiment_by_name("night")
    assert f"The best seed, {best['seed']}," in experiment.tags["mlflow.note.content"]
    assert team.mlflow().get_run(best["mlflow_run_id"]).data.tags["rank"] == "1"
    login = tuple(team.stack.laptop[f"MLFLOW_TRACKING_{part}"] for part in ("USERNAME", "PASSWORD"))
    page = team.mlflow().get_run(best["mlflow_run_id"]).data.tags["mlflow.note.content"]
    links = re.findall(r"!\[.*?\]\((.*?)\)", page)
    assert len(links) > 2
    for link in links:
        picture = requests.get(f"{team.stack.laptop['MLFLOW_TRACKING_URI']}/{link}", auth=login, timeout=30)
        assert picture.content.startswith(b"\x89PNG"), picture.text
    (model,) = team.mlflow().search_logged_models([experiment.experiment_id])
    team.mlflow().create_registered_model("night")
    team.mlflow().create_model_version("night", model.model_uri, model_id=model.model_id)
    team.mlflow().set_registered_model_alias("night", "champion", "1")
    team.sweep("export", "models:/night@champion", "--out=registered")
    assert mlflow.pyfunc.load_model("models:/night/1").metadata.model_id == model.model_id
    assert (team.folder / "registered/tx_taps.csv").read_text() == (team.folder / "modem/tx_taps.csv").read_text()

    stored = b"".join(team.store.read(path) for path, info in team.store.entries(True).items() if info.is_file)
    public = [stored.decode("latin-1"), team.sweep("logs", job), repr(team.runs("night"))]
    public += [team.stack.log(name) for name in team.stack.processes]
    for key in ("RAY_AUTH_TOKEN", "POSTGRES_PASSWORD", "MLFLOW_TRACKING_PASSWORD", "AWS_SECRET_ACCESS_KEY"):
        assert not any(team.stack.laptop[key] in text for text in public), key

    # A laptop without the team's server can still browse: in a database of its own.
    assert "all 2 trials; 2 were sent" in team.sweep("sync", "night", MLFLOW_TRACKING_URI="")
    assert "all 2 trials; 0 were sent" in team.sweep("sync", "night")


def test_a_bare_stop_spares_a_colleagues_job(team):
    team.define("theirs", [0], **{"training.steps": 10**6})
    job = team.sweep("submit", "theirs", LOGNAME="ada").split()[0]
    [listed] = json.loads(team.sweep("status", "theirs", "--json"))
    assert (listed["id"], listed["state"], listed["owner"].partition("@")[0]) == (job, "running", "ada")
    for arguments in ([], ["theirs"]):
        assert f"{job} of ada@" in team.sweep("stop", *arguments, code=2)
    assert team.sweep("stop", LOGNAME="ada") == f"Stopped {job}.\n"
    assert team.sweep("status", job).split()[1] == "stopped"


def test_a_search_runs_as_a_job(team):
    frame = {
        "bandwidth_ghz": 4,
        "target_gbps": 4,
        "excess_bandwidth": 0.3,
        "bits_per_symbol": 2,
        "frame.ptrs_groups": 4,
    }
    team.define("searched", [0], **frame, **{"code.type": "5g", "peak_reduction.passes": 2, "peak_reduction.span": 8})
    team.experiments["searched"]["search"] = "auto"
    team.save()
    team.sweep("submit", "searched")
    assert "peak_ebn0_db" in team.sweep("logs", "searched", "--follow", seconds=600)
    assert len(team.runs("searched")) == len(team.table("searched")) > 5


def test_a_job_carries_the_files_that_it_names(team):
    trace = team.folder / "trace.csv"
    trace.write_text("1 kHz,-90\n1 MHz,-120\n1 GHz,-150\n")
    team.define("carried", [0], **{"phase_noise.tx": {"file": trace.name, "carrier_ghz": 20}})
    team.sweep("submit", "carried")
    trace.unlink()
    team.sweep("logs", "carried", "--follow")
    team.assert_complete("carried", 1)
    assert team.rows("carried")[0]["phase_noise.tx"].startswith("trace.csv")
    del team.experiments["carried"]


def test_a_job_carries_its_plugins(team):
    plugin = shutil.copy(ROOT / "examples/own_parts/spur.py", team.folder)
    team.define("plugged", [0], **{"spur.level_dbc": -25})
    team.experiments["plugged"]["plugins"] = ["spur.py"]
    team.save()
    team.sweep("submit", "plugged")
    os.remove(plugin)
    del team.experiments["plugged"]
    team.sweep("logs", "plugged", "--follow")
    team.assert_complete("plugged", 1)
    assert team.rows("plugged")[0]["spur.level_dbc"] == -25


def test_fractions_share_a_gpu(team):
    team.define("shared", [0, 1], resources={"cpu": 0.5, "gpu": 0.5})
    team.sweep("run", "shared", HEAD)
    first, second = (
        json.loads(team.store.read(f"shared/trials/{row['trial_id']}/trial.json"))
        for row in team.rows("shared").values()
    )
    assert first["worker"] == second["worker"] == f"node {team.node_ids['gpu']} gpu 0"
    assert second["started"] < first["started"] + first["seconds"]


@pytest.mark.parametrize(
    ("arguments", "environment", "cause"),
    [
        (["submit", "refused"], {"RAY_AUTH_TOKEN": "wrong"}, "refuses the token"),
        (["status"], {"RAY_AUTH_TOKEN": ""}, "refuses the token"),
        (["run", "refused", HEAD], {"RAY_AUTH_TOKEN": "wrong"}, "refuses the token"),
        (["submit", "refused", "--address=http://127.0.0.1:9"], {}, "no Ray dashboard answers"),
        (["submit", "refused", "--address=http://127.0.0.2:6379"], {}, "no Ray dashboard answers"),
        (["run", "refused", "--address=127.0.0.1:9"], {}, "nothing answers there"),
        (["submit", "refused", "--tracking-uri=http://me:secret@127.0.0.1"], {}, "could read its password"),
        (["submit", "refused"], {"AWS_SECRET_ACCESS_KEY": "wrong"}, "access is denied"),
        (["best", "refused"], {"AWS_ENDPOINT_URL": "http://127.0.0.1:9"}, "does not answer"),
        (["sync", "night"], {"MLFLOW_TRACKING_PASSWORD": "wrong"}, "refuses the login"),
        (["sync", "night"], {"MLFLOW_TRACKING_URI": "http://127.0.0.1:9"}, "does not answer"),
        (["run", "refused", HEAD, "--set=resources.gpu=2"], {}, "needs 1 CPU and 2 GPU, but no node"),
        (["submit", "refused", "--set=resources.cpu=64"], {}, "needs 64 CPU and 0 GPU, but no node"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(arguments, environment, cause, team):
    team.define("refused", [0])
    if "night" in arguments and not team.rows("night"):
        pytest.skip("needs the results of the first test")
    assert cause in team.sweep(*arguments, code=2, seconds=40, **environment)
    assert not (team.store / "refused/trials").entries()


def test_another_version_is_found_out_before_training(team, tmp_path):
    for package in ("sweep", "transceiver"):
        shutil.copytree(ROOT / package, tmp_path / package)
    with (tmp_path / "transceiver/core/units.py").open("a") as file:
        file.write("# changed\n")
    team.define("other", [0])
    for arguments in (["submit", "other"], ["run", "other", HEAD]):
        assert "Install the same on both" in team.sweep(*arguments, code=2, PYTHONPATH=str(tmp_path))
    assert not (team.store / "other/trials").entries()


def test_a_store_that_the_cluster_does_not_share_is_found_out(team, tmp_path):
    team.define("private", [0])
    for arguments in (["submit", "private"], ["run", "private", HEAD]):
        assert "does not share the store" in team.sweep(
            *arguments, f"--store={tmp_path}", code=2, wrapper=hiding(tmp_path)
        )


def test_a_sweep_waits_for_a_node_and_shares_no_disk_with_it(team, tmp_path):
    team.define("late", [0], resources={"cpu": 2, "gpu": 0, "wait_minutes": 5})
    process = team.start("run", "late", HEAD, wrapper=hiding(tmp_path), TMPDIR=str(tmp_path))
    assert "1 trials" in process.stderr.readline()
    team.add_node("late", "--num-cpus=2")
    try:
        team.finish(process)
    finally:
        team.remove_node("late")
    assert team.rows("late")[0]["worker"] == f"node {team.node_ids['late']}"
    wait_ends = ["--set=seed=1", "--set=resources.wait_minutes=0.05"]
    assert "has had no node with 2 CPU" in team.sweep("run", "late", HEAD, *wait_ends, code=2)


def test_two_people_run_the_same_experiment_at_once(team):
    team.define("both", range(4))
    for process in [team.start("run", "both", HEAD), team.start("run", "both", HEAD, "--set=seed=[5, 4, 3, 2]")]:
        team.finish(process)
    team.assert_complete("both", 6)
