"""A whole trial, and what Ray and MLflow add to a sweep."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
import yaml

from benchmarks.coding import sionna_bler_point
from benchmarks.timing import CHECKOUT, Cost, require, row
from sweep.config.experiments import load_experiments
from sweep.points import Point, Task
from sweep.running.garbage import collect_less
from sweep.running.trial import run_trial
from sweep.store.folder import Folder
from sweep.store.records import Record, trial_folder
from sweep.store.results_table import Results

GRID = {"carrier_ghz": [120, 220], "demapper": ["pnd-hsnr", "nnd"], "papr_limit_db": [5.5, 6, 6.5, 7]}


def write_experiment(folder: Path, grid: dict[str, object]) -> list[Point]:
    """Writes experiment `e`, with no baselines, and gives its points."""
    (folder / "experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": {"grid": grid, "baselines": False}}}))
    return load_experiments(folder / "experiments.yaml")[0].points


def run_to_end(point: Point, folder: Folder) -> Record:
    """A trial in this process."""
    return list(run_trial(Task(point), folder))[-1]


def run_sweep(folder: Path) -> Cost:
    """The command, from start to end. The memory is the driver's."""
    began, peak = time.perf_counter(), 0
    driver = psutil.Popen(
        [sys.executable, "-m", "sweep", "run", "e"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while driver.poll() is None:
        peak = max(peak, driver.memory_info().rss)
        time.sleep(0.2)
    require(driver.returncode == 0, "the sweep failed")
    return Cost([time.perf_counter() - began], peak / 2**20)


def trial() -> Iterator[str]:
    """Training, all measurements, figures and files, as on a worker that has run a trial before."""
    ours = Cost()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder.at(scratch)
        warm_up, *points = write_experiment(Path(scratch), {"carrier_ghz": 220, "seed": [3, 0, 1, 2]})
        ours.weigh(lambda: run_to_end(warm_up, folder))
        for point in points:
            record = ours.time(lambda point=point: run_to_end(point, folder / point.trial_id))
            require(record.measured["feasible"], "a trial is not feasible")
    yield row("whole trial, nnd", "Sionna decoding 3000 codewords", ours, sionna_bler_point()[1], "")


def sweep() -> Iterator[str]:
    """Both sides start their processes and import what they need within the time."""
    with tempfile.TemporaryDirectory() as scratch:
        points, plain, theirs = write_experiment(Path(scratch), GRID), Folder.at(f"{scratch}/plain"), Cost()
        folders = [trial_folder(plain / "e", point.trial_id) for point in points]

        def in_a_pool() -> None:
            cores = len(os.sched_getaffinity(0))
            with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), collect_less) as pool:
                list(pool.map(run_to_end, points, folders))

        theirs.time(in_a_pool)
        ours = run_sweep(Path(scratch))
        found = [
            {i: r.measured for i, r in Results(s, "e").records.items()} for s in (plain, Folder.at(f"{scratch}/runs"))
        ]
    require(found[0] == found[1] and len(found[0]) == len(points), "the sweep and the pool")
    overhead = ours.seconds[0] / theirs.seconds[0] - 1
    yield row(f"sweep of {len(points)}", "a process pool", ours, theirs, f"identical; overhead {overhead:.1%}")
