"""A user's script, which test_api.py runs in a new process. It gets settings as JSON, then the steps to take."""

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest

import sweep

TINY = {key: value for key, value in json.loads(sys.argv[1]).items() if key != "nnd.width"}


def experiment(*seeds, **fixed):
    return {"grid": {"seed": np.array(seeds)}, "fixed": TINY | {"demapper": "aod"} | fixed, "baselines": False}


def state():
    loggers = [logging.getLogger(name) for name in ("", "ray", "ray.tune", "mlflow", "optuna", "transceiver")]
    return {
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "folder": os.getcwd(),
        "logging": [(one.level, one.propagate, list(one.handlers)) for one in loggers],
        "hooks": (sys.stdout, sys.stderr, sys.excepthook, logging.getLogRecordFactory(), list(sys.path)),
        "children": psutil.Process().children(),
    }


@contextlib.contextmanager
def unchanged():
    before = state()
    yield
    assert state() == before, [key for key, value in state().items() if value != before[key]]


@contextlib.contextmanager
def watching():
    """Gives each process below this one, with its command and environment, and the addresses of their sockets."""
    seen, addresses, done = {}, set(), threading.Event()

    def watch():
        while not done.wait(0.5):
            for process in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if command := " ".join(process.cmdline()):
                        seen[process] = command, process.environ()
                    addresses.update(
                        end.ip for one in process.net_connections() for end in (one.laddr, one.raddr) if end
                    )

    (thread := threading.Thread(target=watch)).start()
    try:
        yield seen, addresses
    finally:
        done.set()
        thread.join()


def left_of(seen):
    alive = [process for process in seen if process.is_running() and process.status() != psutil.STATUS_ZOMBIE]
    return [seen[process][0] for process in alive if process.pid != own_child.pid]


def first_run():
    with watching() as (seen, addresses), unchanged():
        table = sweep.run(experiment(0), name="e", store=Path("my runs"))
    assert table[["status", "rank"]].to_numpy().tolist() == [["finished", 1]]
    assert table.equals(sweep.results("e", store="my runs"))
    assert {"bler"} < set(sweep.curves("e", store="my runs")["curve"])
    assert not {"ray", "mlflow", "torch"} & sys.modules.keys()

    assert left_of(seen) == []
    assert {address.removeprefix("::ffff:") for address in addresses} == {"127.0.0.1"}
    assert not any("dashboard.py" in command for command, _ in seen.values())  # which would ask for cloud metadata
    assert {env["RAY_USAGE_STATS_ENABLED"] for command, env in seen.values() if "/gcs_server" in command} == {"0"}


def interrupt():
    def press_ctrl_c():
        while not list(Path("runs").rglob("checkpoint.pt")):
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press_ctrl_c, daemon=True).start()
    with watching() as (seen, _), unchanged(), pytest.raises(KeyboardInterrupt):
        sweep.run(experiment(0, **{"training.steps": 10**6}), name="long", progress=False)
    assert left_of(seen) == []


def own_ray_and_mlflow():
    os.environ.update(
        RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", MLFLOW_DISABLE_TELEMETRY="true"
    )
    import mlflow
    import ray

    def statuses(uri, name):
        client = mlflow.MlflowClient(uri)
        return [run.info.status for run in client.search_runs([client.get_experiment_by_name(name).experiment_id])]

    with mock.patch("ray._private.node.Node.start_api_server"):  # it would ask for cloud metadata
        ray.init(
            "local", num_cpus=1, include_dashboard=False, runtime_env={"env_vars": {"MINE": "1", "SPT_NOENV": "1"}}
        )
    mlflow.set_tracking_uri(own_uri := "sqlite:///own.db")
    with mlflow.start_run() as own_run:
        with watching() as (seen, _), unchanged():
            table = sweep.run(experiment(0, 1), "e", "my runs", tracking_uri="sqlite:///other.db", progress=False)
        mlflow.log_metric("best", table["required_ebn0_db"][0])
    assert mlflow.get_tracking_uri() == own_uri
    assert mlflow.get_run(own_run.info.run_id).data.metrics == {"best": table["required_ebn0_db"].min()}
    assert statuses("sqlite:///other.db", "e") == ["FINISHED"] * 2
    assert statuses("sqlite:///runs/mlflow.db", "long") == ["KILLED"]

    assert table.set_index("seed")["worker"][1] == f"node {ray.get_runtime_context().get_node_id()[:8]}"
    assert any(env.get("MINE") and env.get("RAY_JOB_ID") != "01000000" for _, env in seen.values())
    assert ray.get(ray.remote(lambda: "working").remote(), timeout=60) == "working"
    ray.shutdown()


logging.basicConfig(level=logging.WARNING)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's background job begins with it ignored
signal.signal(signal.SIGTERM, lambda *_: None)
with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as own_child:
    for step in sys.argv[2:]:
        globals()[step]()
    assert own_child.poll() is None
    own_child.communicate(b"\n")
print("done")
