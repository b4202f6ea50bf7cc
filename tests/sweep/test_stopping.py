"""However a sweep ends, nothing of it stays behind, and nothing else is ended."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import yaml
from mlflow import MlflowClient

SWEEP = [sys.executable, "-m", "sweep", "run", "long"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)


def alive(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
    return found


class Run:
    """A command in a session of its own, with a temporary folder of its own."""

    def __init__(self, folder, temporary):
        self.folder, self.temporary, self.family = folder, temporary, []

    def start(self, command, **streams):
        environment = os.environ | {"TMPDIR": str(self.temporary)}
        self.process = psutil.Popen(command, cwd=self.folder, env=environment, start_new_session=True, **streams)
        self.family = [self.process]

    def wait_for_a_worker(self):
        def has_worker():
            assert self.process.poll() is None
            self.family = [self.process, *self.process.children(recursive=True)]
            with contextlib.suppress(psutil.NoSuchProcess):
                return any("Trainable" in " ".join(process.cmdline()) for process in self.family)

        wait_for(has_worker)
        assert self.folders()

    def folders(self):
        """All but PyTorch's cache, which every program of this user shares."""
        return [path for path in self.temporary.iterdir() if not path.name.startswith("torchinductor_")]

    def statuses(self):
        client = MlflowClient(f"sqlite:///{self.folder}/runs/mlflow.db")
        return [run.info.status for run in client.search_runs([client.get_experiment_by_name("long").experiment_id])]


@pytest.fixture(autouse=True)
def _hang_ups_are_heard():
    """Under nohup they are ignored, and a command would inherit that. It does not inherit a handler."""
    before = signal.signal(signal.SIGHUP, lambda *_: None)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.fixture
def run(tmp_path, tiny):
    experiments = {"long": {"fixed": tiny | {"training.steps": 10**6}, "baselines": False}}
    (tmp_path / "experiments.yaml").write_text(yaml.safe_dump({"experiments": experiments}))
    with tempfile.TemporaryDirectory(dir="/tmp") as temporary:  # short, so that Ray's folder goes there too
        run = Run(tmp_path, Path(temporary))
        yield run
        for process in alive(run.family):
            process.kill()


@pytest.mark.parametrize("kill", [os.kill, pytest.param(os.killpg, marks=pytest.mark.slow)])
def test_nothing_outlives_kill_9(run, kill):
    run.start(SWEEP)
    run.wait_for_a_worker()
    kill(run.process.pid, signal.SIGKILL)
    wait_for(lambda: not alive(run.family) and not run.folders(), seconds=20)


@pytest.mark.slow
def test_a_killed_agent_of_rays_ends_it_with_the_cause_and_the_remedy(run):
    run.start(SWEEP, stderr=subprocess.PIPE, text=True)
    run.wait_for_a_worker()
    next(process for process in run.family if "DashboardAgent" in " ".join(process.cmdline())).kill()
    assert "one of Ray's processes was killed" in run.process.communicate(timeout=120)[1].splitlines()[-1]
    assert run.process.returncode == 1
    wait_for(lambda: not alive(run.family) and not run.folders(), seconds=20)


@pytest.mark.long
def test_a_sweep_from_python_tidies_up_when_its_caller_is_killed(run, tiny):
    experiment = {"fixed": tiny | {"training.steps": 10**6}, "baselines": False}
    run.start([sys.executable, "-c", f"import sweep; sweep.run({experiment}, 'long')"])
    wait_for(lambda: list(run.folder.rglob("checkpoint.pt")))
    run.wait_for_a_worker()
    run.process.kill()
    wait_for(lambda: not alive(run.family) and not run.folders(), seconds=60)
    assert run.statuses() == ["KILLED"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_processes_of_robustness_end_with_it(run, number):
    run.start([*SWEEP[:3], "robustness", "120ghz", "--set", f"seed={list(range(100))}"])
    wait_for(lambda: any(child.cpu_times().user > 5 for child in run.process.children()))
    run.family += run.process.children(recursive=True)
    run.process.send_signal(number)
    wait_for(lambda: not alive(run.family), seconds=20)


@pytest.mark.slow
def test_another_sweeps_ray_is_spared(run):
    other = Run(run.folder, run.temporary)
    script = """
from sweep.cluster.connect import local_ray
with local_ray():
    import ray
    print("up", flush=True)
    input()
    print(ray.get(ray.remote(lambda: "working").remote()))
"""
    other.start([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with other.process:
        assert other.process.stdout.readline() == "up\n"
        its_folders = run.folders()
        run.start(SWEEP)
        run.wait_for_a_worker()
        run.process.kill()
        wait_for(lambda: not alive(run.family) and run.folders() == its_folders, seconds=20)
        assert other.process.communicate("\n", timeout=120)[0] == "working\n"


@pytest.mark.long
def test_closing_the_terminal_is_as_ctrl_c(run):
    window, terminal = os.openpty()
    take_terminal = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"
    run.start([sys.executable, "-c", take_terminal, *SWEEP], stdin=terminal)
    os.close(terminal)
    os.set_blocking(window, False)

    def has_checkpoint():
        with contextlib.suppress(BlockingIOError):
            os.read(window, 2**16)  # a terminal that nobody reads would block the sweep
        return list(run.folder.rglob("checkpoint.pt"))

    wait_for(has_checkpoint)
    run.wait_for_a_worker()
    os.close(window)
    time.sleep(0.2)
    os.killpg(run.process.pid, signal.SIGHUP)  # as the shell passes it on
    assert run.process.wait(60) == 130
    assert (alive(run.family), run.folders(), run.statuses()) == ([], [], ["KILLED"])


@pytest.mark.parametrize(("wrapper", "code"), [([], 130), (["nohup"], 0)])
def test_a_hang_up_interrupts_a_command_unless_it_is_under_nohup(run, wrapper, code):
    script = """
import os, signal
from sweep import cli
cli.app.command("hang-up")(lambda: os.kill(os.getpid(), signal.SIGHUP))
cli.main()
"""
    run.start([*wrapper, sys.executable, "-c", script, "hang-up"])
    assert run.process.wait(60) == code


@pytest.mark.slow
def test_ray_leaves_its_callers_children_and_sigterm_handler_alone(run):
    script = """
import signal, subprocess, psutil
from sweep.cluster.connect import local_ray

signal.signal(signal.SIGTERM, lambda *_: print("handled"))
children = [subprocess.Popen("cat", stdin=subprocess.PIPE)]
with local_ray():
    children.append(subprocess.Popen("cat", stdin=subprocess.PIPE))
    rays = [process for process in psutil.Process().children(recursive=True) if process.name() != "cat"]
    signal.raise_signal(signal.SIGTERM)
print(*(child.poll() for child in children))
print(len(rays) > 2, [p for p in rays if p.is_running() and p.status() != psutil.STATUS_ZOMBIE])
"""
    run.start([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert run.process.communicate(timeout=120)[0].splitlines() == ["handled", "None None", "True []"]
    assert run.folders() == []
