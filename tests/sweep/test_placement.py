"""Which device a trial gets, and what happens when a GPU fails. The GPUs here are only logical."""

import heapq
import itertools
import json
import subprocess
import sys
from collections import Counter

import pytest
import torch
import yaml

from sweep.cluster.lanes import CORES_A_GPU, Lanes
from sweep.config.resources import Resources
from transceiver import InputError
from transceiver.systems import find_system

GPU, CORE = {"CPU": 1, "GPU": 0.25}, {"CPU": 1, "GPU": 0}
NEVER, ALWAYS = (lambda request: False), (lambda request: True)

FAILS_ONCE = """
import os, pathlib, torch
from transceiver.parts import Impairment, register

class Block(torch.nn.Module):
    calls = 0

    def forward(self, signal, rng):
        import sweep.running.trial as trial
        trial.CHECKPOINT_SECONDS, ruined = 0, pathlib.Path({mark!r})
        Block.calls += torch.is_grad_enabled()
        if Block.calls == 50 and not ruined.exists():
            ruined.write_text(str(os.getpid()))
        if ruined.exists() and ruined.read_text() == str(os.getpid()):
            raise {error}
        return signal

@register
class Fault(Impairment):
    name, stage = "fault", "channel"
    on: bool = False

    @property
    def is_on(self):
        return self.on

    def build(self, link):
        return Block()
"""


def test_resources_must_fit_one_node():
    nodes = [{"CPU": 8}, {"CPU": 2, "GPU": 1}]
    assert Resources().requests(nodes[:1], ALWAYS) == Resources(gpu=0).requests(nodes, ALWAYS) == [CORE]
    assert Resources().requests(nodes, NEVER) == Resources().requests([{"CPU": 0}], ALWAYS) == [GPU, CORE]
    assert Resources(gpu=0.25).requests(nodes, NEVER) == [GPU]
    with pytest.raises(InputError, match="no node"):
        Resources(cpu=4, gpu=1).requests(nodes, NEVER)
    with pytest.raises(InputError, match="a whole number, or a fraction"):
        Resources.parse({"gpu": "1.5"})


def simulated(trials, speedup, seconds=20):
    """On 64 cores and a GPU that takes its trials in turn: the time in a core's trials, and each lane's count."""
    lanes, now, endings, counts = Lanes([GPU, CORE], [{"CPU": 64, "GPU": 1}]), 0.0, [], Counter()
    free_at = [[0.0], [0.0] * 60]
    while trials or endings:
        if trials and lanes.has_room(4):
            lane = (seat := lanes.take(seconds, trials, trials)).lane
            end = max(heapq.heappop(free_at[lane]), now) + (1 if lane else 1 / speedup)
            heapq.heappush(free_at[lane], end), heapq.heappush(endings, (end, trials, seat))
            trials, counts[lane] = trials - 1, counts[lane] + 1
        else:
            now, _, seat = heapq.heappop(endings)
            lanes.give_back(seat)
    return now, counts


@pytest.mark.parametrize("trials", [3, 30, 64, 150, 1000])
def test_both_kinds_together_are_about_as_fast_as_can_be(trials):
    speedup = CORES_A_GPU
    best = min(max(-(-on_cores // 60), (trials - on_cores) / speedup) for on_cores in range(trials + 1))
    assert simulated(trials, speedup)[0] <= best + (best > 1) + 1e-9  # the last trials may take one round more


def test_a_papers_full_trial_waits_for_the_gpu_while_small_ones_take_the_cores():
    system = find_system("ofdm")
    full = {"receiver.width": 128, "receiver.blocks": 5, "training.batch_size": 100}
    small, large = (system.seconds(system.settings.parse(one).flat()) for one in ({}, full))
    assert simulated(64, CORES_A_GPU, small)[1][1] > 50
    assert simulated(64, 200, large)[1] == {0: 64}


def test_trials_that_wait_for_a_lost_gpu_are_noticed_although_cores_remain():
    lanes = Lanes([GPU, CORE], [{"CPU": 4, "GPU": 1}, {"CPU": 4}])
    assert (lanes.take(20, 1, 1).lane, lanes.lacking) == (0, None)
    lanes.look([{"CPU": 4}])
    assert lanes.lacking == GPU


@pytest.mark.parametrize(
    ("nodes", "trials", "shares"),
    [
        ([{"CPU": 16, "GPU": 4}], 5, [1, 1, 1, 0.5, 0.5]),
        ([{"CPU": 16, "GPU": 2}], 5, [0.5, 0.5, 0.33, 0.33, 0.33]),
        ([{"CPU": 4, "GPU": 4}], 9, [1] * 9),  # the cores allow no more than four at once
        ([{"CPU": 4, "GPU": 1}] * 2, 2, [1, 1]),
        ([{"CPU": 4, "GPU": 1}] * 2, 12, [0.25] * 12),
        ([{"CPU": 4, "GPU": 1}], 1, [0.25]),
    ],
)
def test_a_few_trials_ask_for_shares_that_leave_no_gpu_idle(nodes, trials, shares):
    lanes = Lanes([GPU, CORE], nodes, spread=True)
    assert [lanes.take(20, left, left).request["GPU"] for left in range(trials, 0, -1)] == shares


def on_logical_gpu(folder, experiment, *command, cores=3, gpus=1):
    """Runs a command against a Ray with GPUs that are not there."""
    (folder / "experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
    script = f"""
import subprocess, sys, ray
address = ray.init(num_cpus={cores}, num_gpus={gpus}, include_dashboard=False).address_info["gcs_address"]
sys.exit(subprocess.run([sys.executable, "-m", "sweep", *{command!r}, "--address", address]).returncode)
"""
    return subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)


def records(folder):
    return [json.loads(file.read_text()) for file in folder.glob("runs/e/trials/*/trial.json")]


@pytest.mark.long
@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_sweep_uses_the_gpu_and_the_other_cores_and_says_that_the_gpu_is_unusable(tmp_path, tiny):
    experiment = {"grid": {"seed": list(range(12))}, "fixed": tiny, "baselines": False, "resources": {"cpu": 0.5}}
    done = on_logical_gpu(tmp_path, experiment, "run", "e")
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("runs its trials on the CPU") == done.stderr.count("driver 580") == 1
    assert done.stderr.index("driver 580") < done.stderr.index("[1/12]")
    assert {(one["device"], "gpu" in one["worker"]) for one in records(tmp_path)} == {("cpu", True), ("cpu", False)}


@pytest.mark.long
def test_five_trials_use_all_of_four_gpus(tmp_path, tiny):
    experiment = {"grid": {"seed": list(range(5))}, "fixed": tiny | {"training.steps": 600}, "baselines": False}
    done = on_logical_gpu(tmp_path, experiment, "run", "e", cores=8, gpus=4)
    assert done.returncode == 0, done.stderr
    assert {one["worker"].partition("gpu ")[2] for one in records(tmp_path)} == set("0123")
    assert " 0 GPU-hours" not in done.stderr


@pytest.mark.long
def test_no_more_trials_run_at_once_than_allowed(tmp_path, tiny):
    experiment = {"grid": {"seed": [0, 1, 2]}, "fixed": tiny, "baselines": False, "resources": {"max_trials": 1}}
    assert on_logical_gpu(tmp_path, experiment, "run", "e", gpus=0).returncode == 0
    spans = sorted((one["started"], one["started"] + one["seconds"]) for one in records(tmp_path))
    assert [earlier[1] <= later[0] for earlier, later in itertools.pairwise(spans)] == [True, True]


@pytest.mark.long
@pytest.mark.parametrize(
    "error",
    ["torch.OutOfMemoryError('CUDA out of memory')", "torch.AcceleratorError('CUDA error: an illegal memory access')"],
)
def test_a_gpus_error_ends_the_worker_and_the_trial_goes_on_in_another(error, tmp_path, tiny):
    (tmp_path / "fault.py").write_text(FAILS_ONCE.format(mark=str(tmp_path / "ruined"), error=error))
    experiment = {"grid": {"seed": [0, 1]}, "fixed": tiny | {"fault.on": True}, "baselines": False}
    experiment |= {"plugins": ["fault.py"], "resources": {"cpu": 2, "gpu": 0}}
    done = on_logical_gpu(tmp_path, experiment, "run", "e")
    assert done.returncode == 0, done.stderr
    assert sorted((one["status"], one["resumed_at_step"]) for one in records(tmp_path)) == [
        ("finished", 0),
        ("finished", 40),
    ]


@pytest.mark.long
@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_the_doctor_tells_what_works_from_what_does_not(tmp_path):
    done = on_logical_gpu(tmp_path, {}, "doctor")
    verdicts = Counter((words[0], words[2]) for words in map(str.split, done.stdout.splitlines()) if len(words) > 2)
    assert (done.returncode, verdicts["CPU", "yes"], verdicts["GPU", "no"]) == (1, 4, 4), done.stdout + done.stderr
    assert done.stdout.count("driver 580") == 1
