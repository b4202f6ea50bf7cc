"""The `explore` search beside random search, at equal cost: python -m benchmarks.search [STORE]."""

import subprocess
import sys
import tempfile
from itertools import accumulate
from pathlib import Path

from sweep.store.folder import Folder
from sweep.store.records import Row
from sweep.store.results_table import read_table

FILE = Path(__file__).parents[1] / "experiments.yaml"
SEEDS = [0, 1, 2]
METHODS = {"guided": [], "random": ["--set=sampler=random", "--set=prune=false", "--set=trials=18"]}


def run(store: str, options: list[str]) -> list[list[Row]]:
    """The trials of each seed's search, in the order begun."""
    command = [sys.executable, "-m", "sweep", "run", "explore", f"--file={FILE}", f"--store={store}"]
    subprocess.run([*command, f"--set=seed={SEEDS}", *options], stdout=sys.stderr, check=True)
    rows = read_table(Folder.at(store), "explore")
    return [[row for row in rows if row["role"] == "learned" and row["seed"] == seed] for seed in SEEDS]


def within(rows: list[Row], seconds: float) -> str:
    """How many trials fit this cost, how many of them are feasible, and the best."""
    paid = [
        row for row, spent in zip(rows, accumulate(row["seconds"] for row in rows), strict=True) if spent <= seconds
    ]
    found = [row["required_ebn0_db"] for row in paid if row["feasible"] and row["required_ebn0_db"]]
    return f"{len(paid)}, {len(found)} | " + (f"{min(found):.2f}" if found else "none")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        searches = [run(f"{[*sys.argv, scratch][1]}/{name}", options) for name, options in METHODS.items()]
    print("| seed | seconds each |" + "".join(f" {name}: trials, feasible | best Eb/N0 |" for name in METHODS))
    print("|---" * 6 + "|")
    for seed, pair in zip(SEEDS, zip(*searches, strict=True), strict=True):
        budget = min(sum(row["seconds"] for row in rows) for rows in pair) + 1e-6
        print(f"| {seed} | {budget:.0f} | {' | '.join(within(rows, budget) for rows in pair)} |")
