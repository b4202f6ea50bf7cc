"""The memory and the time that a sweep is foreseen to take."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from sweep.config.experiments import load_experiments
from transceiver.core.registry import SYSTEMS

GRID = "experiments:\n  e:\n    grid:\n      "


def test_a_trial_that_is_too_large_for_this_machine_is_refused(sweep, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=16 * 2**30))
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    Path("experiments.yaml").write_text(GRID + "{frame.symbols: 131072, training.batch_size: 480}")
    result = sweep("run", "e", "--dry-run")
    assert (result.returncode, "needs about 24.0 GiB of memory" in result.stderr) == (2, True)
    assert sweep("run", "e", "--dry-run", "--address", "auto").returncode == 0
    assert "set resources.max_trials=2" in sweep("run", "e", "--dry-run", "--set", "training.batch_size=120").stderr
    large = "{code.spread: 2000, code.length: 8192, bits_per_symbol: 1, samples_per_symbol: 16, amplifier.model: saleh}"
    Path("experiments.yaml").write_text(GRID + large)
    result = sweep("run", "e", "--dry-run")
    assert (result.returncode, "code.spread is 2000, but the most that fits" in result.stderr) == (2, True)


SEARCHES = [
    {"search": {"training.learning_rate": {"low": 0.01, "high": 0.1}}, "trials": 30},
    {"search": "auto", "grid": {"bandwidth_ghz": 2, "target_gbps": 5}},
]


@pytest.mark.parametrize("experiment", [*({"system": name} for name in SYSTEMS), *SEARCHES], ids=str)
def test_a_dry_run_foresees_the_hours_of_every_kind_of_experiment(experiment, sweep):
    def hours(*options):
        text = sweep("run", "e", "--dry-run", *options).stdout
        return [float(one) for one in re.search(r"([\d.]+) core-hours, or ([\d.]+) GPU-hours", text).groups()]

    Path("experiments.yaml").write_text(json.dumps({"experiments": {"e": experiment}}))
    (cores, gpus), (longer, _) = hours("--set=training.steps=1e5"), hours("--set=training.steps=1e6")
    assert (longer, gpus) == pytest.approx((10 * cores, cores / 10), rel=0.3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "fixed"),
    [
        ("single-carrier", {"training.batch_size": 96, "amplifier.model": "saleh", "samples_per_symbol": 8}),
        ("single-carrier", {"training.batch_size": 600, "peak_reduction.method": "learned"}),
        ("fourier", {"training.batch_size": 150, "receiver.width": 48, "bits_per_symbol": 6}),
        ("multiple-access", {"training.batch_size": 200, "receiver.passes": 5}),
        ("ofdm", {"training.batch_size": 150, "frame.ofdm_symbols": 28, "receiver.width": 32}),
    ],
)
def test_the_memory_that_is_foreseen_is_about_what_training_takes(system, fixed, tmp_path):
    fixed |= {"training.steps": 2, "papr_limit_db": None, "aclr_limit_db": None}
    (tmp_path / "e.yaml").write_text(json.dumps({"experiments": {"e": {"system": system, "fixed": fixed}}}))
    code = f"import resource, transceiver; transceiver.train({fixed}, system={system!r})"
    peak_kib = subprocess.check_output([sys.executable, "-c", f"{code}; print(resource.getrusage(0).ru_maxrss)"])
    assert load_experiments(tmp_path / "e.yaml")[0].memory_gib == pytest.approx(int(peak_kib) / 2**20, rel=0.3)
