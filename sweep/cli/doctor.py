"""The command that checks a machine or a cluster."""

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from sweep.api import ray_of
from sweep.cli.options import Address, stderr
from sweep.cluster.connect import Cluster


def doctor(address: Address = None) -> None:
    """Run a tiny trial of each system on each kind of device, and say what works and how fast."""
    stderr.print("Running a tiny trial of each system on each kind of device. It takes about a minute.")
    with ray_of(Cluster(address) if address else None):
        from sweep.cluster.doctor import examine  # imports Ray, which had to be set up first

        findings = list(examine(may_grow=bool(address)))
    table = Table("device", "system", "works", "objective", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("value", "measured\non a CPU", "updates\na second"):
        table.add_column(heading, justify="right")
    for device, system, figures, fault in findings:
        numbers = [figures.get(key) for key in ("value", "on_cpu", "updates_per_second")]
        cells = ["" if one is None else f"{one:.{digits}f}" for one, digits in zip(numbers, (2, 2, 0), strict=True)]
        table.add_row(device, system, "no" if fault else "yes", figures.get("objective"), *cells)
    Console(markup=False, width=120).print(table)
    faults: dict[tuple[str, str], list[str]] = {}
    for finding in findings:
        if finding.fault:
            faults.setdefault((finding.device, finding.fault), []).append(finding.system)
    for (device, fault), systems in faults.items():
        print(f"{device}, {', '.join(systems)}: {fault}")
    raise typer.Exit(1 if faults else 0)
