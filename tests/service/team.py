"""The stack with its workers, and a laptop that uses it."""

import contextlib
import itertools
import os
import socket
import subprocess
from unittest import mock

import psutil
import requests
import yaml
from stack import RAY_HOST, Stack, kill_tree, wait_for

from sweep.mlflow_mirror.uri import OFFLINE
from sweep.store.folder import Folder
from sweep.store.records import read_rows


class Team:
    """The stack with two worker nodes of one core each, of which `gpu` has a logical GPU, and a laptop beside it."""

    def __init__(self, stack, tiny):
        self.stack, self.tiny, self.commands = stack, tiny, []
        self.store = Folder.at(stack.laptop["WAVESWEEP_STORE"])
        self.folder = stack.path / "laptop"
        self.folder.mkdir()
        self.experiments, self.node_ids, self.ports = {}, {}, itertools.count(20_000, 500)

    def add_node(self, name, *options, **how):
        before = wait_for(self.nodes)
        port = next(self.ports)  # in containers, each node has the defaults to itself
        ports = [
            f"--dashboard-agent-listen-port={port}",
            f"--min-worker-port={port + 1}",
            f"--max-worker-port={port + 499}",
        ]
        node = self.stack.start("ray-worker", "--num-cpus=1", *ports, *options, name=name, healthy=False, **how)
        wait_for(lambda: node.poll() is not None or self.nodes() - before, seconds=40)
        assert node.poll() is None, self.stack.log(name)
        self.node_ids[name] = (self.nodes() - before).pop()

    def remove_node(self, name):
        before = self.nodes()
        self.stack.kill(name)
        wait_for(lambda: before - self.nodes())

    def nodes(self):
        token = {"Authorization": f"Bearer {self.stack.laptop['RAY_AUTH_TOKEN']}"}
        found = requests.get("http://127.0.0.1:8265/api/v0/nodes", headers=token, timeout=30).json()["data"]["result"][
            "result"
        ]
        return {node["node_id"][:8] for node in found if node["state"] == "ALIVE"}

    def define(self, name, seeds, resources=None, **fixed):
        resources = {"gpu": 0} if resources is None else resources
        settings = self.tiny | {"demapper": "nnd"} | fixed
        self.experiments[name] = {
            "grid": {"seed": list(seeds)},
            "fixed": settings,
            "baselines": False,
            "resources": resources,
        }
        self.save()

    def save(self):
        (self.folder / "experiments.yaml").write_text(yaml.safe_dump({"experiments": self.experiments}))

    def start(self, *arguments, wrapper=(), **environment):
        process = psutil.Popen(
            [*wrapper, "sweep", *arguments],
            cwd=self.folder,
            env=self.stack.laptop | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.commands.append(process)
        return process

    def sweep(self, *arguments, code=0, seconds=300, **how):
        return self.finish(self.start(*arguments, **how), code, seconds)

    def finish(self, process, code=0, seconds=300):
        out, errors = process.communicate(timeout=seconds)
        assert process.returncode == code, errors
        assert "Traceback" not in errors
        return out + errors

    def table(self, name):
        return read_rows(self.store / name, "results.parquet")

    def rows(self, name):
        return {row["seed"]: row for row in self.table(name)}

    def checkpoints(self, name):
        return [path for path in (self.store / name).entries(recursive=True) if path.endswith("checkpoint.pt")]

    def mlflow(self):
        from mlflow import MlflowClient

        return MlflowClient(self.stack.laptop["MLFLOW_TRACKING_URI"])

    def runs(self, name):
        experiment = self.mlflow().get_experiment_by_name(name)
        return self.mlflow().search_runs([experiment.experiment_id], max_results=2000) if experiment else []

    def assert_complete(self, name, count):
        """MLflow has one finished run for each row, with each step of its history once."""
        rows, runs = self.table(name), self.runs(name)
        assert [row["status"] for row in rows] == ["finished"] * count
        assert sorted(run.info.run_id for run in runs) == sorted(row["mlflow_run_id"] for row in rows)
        assert {run.info.status for run in runs} == {"FINISHED"}
        for row in rows[:10]:
            history = read_rows(self.store / name / "trials" / row["trial_id"], "history.parquet")
            logged = self.mlflow().get_metric_history(row["mlflow_run_id"], "train/bce")
            assert sorted((m.step, m.value) for m in logged) == [(step["step"], step["bce"]) for step in history]
            assert "waveform.json" in [file.path for file in self.mlflow().list_artifacts(row["mlflow_run_id"])]


@contextlib.contextmanager
def started_team(tiny, container=None):
    for port in (5000, 5432, 6379, 8265, 8333):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(
                (RAY_HOST if port == 6379 else "127.0.0.1", port)
            )  # the tests must not meet someone's real stack
    stack = Stack(container)
    team = Team(stack, tiny)
    credentials = {key: value for key, value in stack.laptop.items() if key.startswith(("AWS", "MLFLOW"))}
    try:
        with mock.patch.dict(os.environ, credentials | OFFLINE):
            for service in ("postgres", "s3", "bucket", "mlflow", "ray-head"):
                stack.start(service)
            team.add_node("gpu", "--num-gpus=1")
            team.add_node("cpu")
            yield team
    finally:
        for process in team.commands:
            kill_tree(process)
        stack.close()
