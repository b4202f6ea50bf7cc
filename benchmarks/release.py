"""The present code against the last release, each in processes of its own. Needs the project's git history."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from pyarrow import parquet

from benchmarks.sweeps import run_sweep, write_grid
from benchmarks.timing import CHECKOUT, Cost, require, row

RELEASE = "c354a79"
EIGHT = {"carrier_ghz": [120, 220], "demapper": ["pnd-hsnr", "nnd"], "papr_limit_db": [5.5, 6.5]}
THOUSAND = {
    "carrier_ghz": list(range(120, 220, 10)),
    "papr_limit_db": [5 + fifths / 5 for fifths in range(10)],
    "aclr_limit_db": list(range(-55, -35, 2)),
}
PLANNED = {
    "1,000 designs with 100 seeds": THOUSAND | {"seed": list(range(100))},
    "20,000 designs": THOUSAND | {"excess_bandwidth": [(20 + step) / 100 for step in range(20)]},
}
NO_WORSE_DB = 0.05  # in the mean over the eight points

# It uses only what both versions have, and prints the seconds that a megabit takes.
LINK = """
import time, torch
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings

coded = CodedLink(Link.standard(SingleCarrierSettings(demapper="aod")).requires_grad_(False), torch.Generator())
coded.failures(11.2)
began = time.perf_counter()
codewords = sum(len(coded.failures(11.2)) for _ in range(100))
print((time.perf_counter() - began) / (codewords * coded.code.k) * 1e6)
"""


def release() -> Iterator[str]:
    """The two take turns."""
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        versions = CHECKOUT, Path(earlier)
        yield _link(versions)
        yield _sweep(versions)
        yield from _dry_runs(versions)


def _link(versions: tuple[Path, Path]) -> str:
    costs = Cost(), Cost()
    for _ in range(3):
        for cost, code in zip(costs, versions, strict=True):
            cost.seconds.append(float(subprocess.check_output([sys.executable, "-c", LINK], cwd=code)))
    return row("coded link, 1 Mbit", RELEASE, *costs, "")


def _sweep(versions: tuple[Path, Path]) -> str:
    costs, ebn0_db = [], []
    for code in versions:
        # A first run also compiles the kernels.
        for grid in ({"demapper": EIGHT["demapper"], "training.steps": 20, "evaluation.errors": 5}, EIGHT):
            with tempfile.TemporaryDirectory() as scratch:
                write_grid(Path(scratch), grid)
                cost = run_sweep(Path(scratch), code=code)
                rows = parquet.read_table(Path(scratch, "runs/e/results.parquet")).to_pylist()
        require(all(one["feasible"] for one in rows), "a trial is not feasible")
        costs.append(cost)
        ebn0_db.append(mean(one["required_ebn0_db"] for one in rows))
    require(ebn0_db[0] < ebn0_db[1] + NO_WORSE_DB, f"the mean Eb/N0 is {ebn0_db[0]:.2f} dB, and was {ebn0_db[1]:.2f}")
    return row("sweep of 8", RELEASE, *costs, f"mean Eb/N0: {ebn0_db[0]:.2f}, {ebn0_db[1]:.2f} dB")


def _dry_runs(versions: tuple[Path, Path]) -> Iterator[str]:
    for label, grid in PLANNED.items():
        with tempfile.TemporaryDirectory() as scratch:
            write_grid(Path(scratch), grid)
            costs = [run_sweep(Path(scratch), "--dry-run", code=code) for code in versions]
        yield row(f"--dry-run of {label}", RELEASE, *costs, "")
