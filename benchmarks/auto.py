"""`search: auto` beside a grid in which every design is trained as a finalist: python -m benchmarks.auto [STORE]."""

import contextlib
import sys
import tempfile
from dataclasses import replace
from itertools import product

import torch

import transceiver
from benchmarks.timing import CHECKOUT
from sweep.analysis.ranking import rank
from sweep.analysis.verdict import winner
from sweep.api import run_experiments
from sweep.config.experiments import Experiment, load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.points import Point
from sweep.running.display import open_display
from sweep.store.folder import Folder
from sweep.store.records import Row
from transceiver.core.errors import SettingError

# At full scale the grids would take a day. These hold for both sides.
SMALLER = ["training.steps=400", "evaluation.target_bler=0.1", "evaluation.errors=30", "evaluation.power_samples=8e6"]
SMALLER += ["frame.symbols=2048", "frame.ptrs_symbols=4", "peak_reduction.passes=4", "peak_reduction.span=16"]
SMALLER += ["constellation=cross", "demapper=nnd"]
RECEIVERS = {"code.type": ["5g", "dvb-s2"], "receiver.iterations": [2, 4]}
PILOTS = {"frame.ptrs_groups": [4, 8, 16]}
# An experiment, what else is fixed in it, and a grid over the values that stand a chance. It has all three orders too.
CASES = {
    "auto": ([], {"excess_bandwidth": [0.05], "filter_span": [48, 96], **PILOTS, **RECEIVERS}),
    "hop-auto": (["target_gbps=4"], {"excess_bandwidth": [0.05, 0.1], "filter_span": [64], **PILOTS, **RECEIVERS}),
    "backhaul-auto": (
        ["filter_span=48", "frame.ptrs_groups=8", "excess_bandwidth=0.05"],
        {"symbol_rate_ghz": [1.0, 0.95], **RECEIVERS},
    ),
}


def search_and_grid(name: str) -> list[Experiment]:
    fixed, axes = CASES[name]
    [search] = load_experiments(CHECKOUT / "experiments.yaml", [name], [*SMALLER, *fixed])
    [space], points = search.specifications, []
    axes = {space.kind: space.screened[space.kind], **axes}
    for values in product(*axes.values()):
        with contextlib.suppress(SettingError):  # it cannot carry the data
            design = space.design(dict(zip(axes, values, strict=True)), "final", is_standard=False)
            points.append(Point.of(search.system, design, "learned"))
    search = replace(search, baselines=[])
    return [search, replace(search, name=f"{name}-grid", points=points, specifications=())]


def result(store: Folder, rows: list[Row]) -> tuple[float, float]:
    """The core-minutes of all trials, and the objective of their winner in a new and closer measurement."""
    [ranking] = rank(rows)
    best = transceiver.Waveform.load(f"{store.path}/{winner(ranking)['waveform']}")
    again = transceiver.evaluate(best, {"seed": 1, "evaluation.errors": 300, "evaluation.power_samples": 16e6})
    return sum(row["seconds"] for row in rows) / 60, again[ranking.objective]


def main(store: Folder) -> None:
    torch.set_num_threads(1)  # as a trial has
    experiments = [one for name in CASES for one in search_and_grid(name)]
    with open_display(True) as display:
        outcomes = run_experiments(experiments, store, tracking_uri(None, store), None, display)
        rows = {name: own for name, own, *_ in outcomes}
    print("| specification | search, core-minutes | grid: designs, times the cost | search, dB | grid, dB |")
    print("|---" * 5 + "|")
    for name in CASES:
        (minutes, found), (grid_minutes, best) = (result(store, rows[one]) for one in (name, f"{name}-grid"))
        cost = f"{len(rows[f'{name}-grid'])}, {grid_minutes / minutes:.1f}"
        print(f"| `{name}` | {minutes:.1f} | {cost} | {found:.2f} | {best:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Folder.at([*sys.argv, scratch][1]))
