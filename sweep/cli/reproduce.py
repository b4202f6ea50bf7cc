"""`sweep reproduce`: a paper's study, and its results beside the published ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sweep.api import check_room, run_experiments
from sweep.cli import plans
from sweep.cli.options import DEFAULT_STORE, Address, Force, Formats, Overrides, Store, TrackingUri, command, stderr
from sweep.cli.printing import print_table
from sweep.cli.running import watched
from sweep.cluster.connect import Cluster
from sweep.config.experiments import Experiment, load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.running.plan import Plan
from sweep.store.folder import Folder
from sweep.store.results_table import Results
from transceiver import InputError
from transceiver.core.output import Output
from transceiver.papers import EXPERIMENTS, PAPERS, find_paper

_A_GPU = "--sbatch=--gpus-per-node=1", "--sbatch=--cpus-per-task=4", "--sbatch=--mem=32G"


def reproduce(
    name: Annotated[str, Argument(metavar="PAPER", help=f"{', '.join(PAPERS)}.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder to write to.")] = None,
    full: Annotated[bool, Option("--full", help="With the paper's own networks and schedule.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Says what it will cost, and starts nothing.")] = False,
    overrides: Overrides = None,
    formats: Formats = None,
    force: Force = False,
    address: Address = None,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Run a paper's study, and draw its figures and published values beside ours."""
    from sweep.analysis.pages import chosen_formats
    from sweep.analysis.reproduction import PAGE, TABLE, Reproduction

    paper, folder, kinds = find_paper(name), Folder.at(store), chosen_formats(formats or [])
    scale = paper.full if full else paper.usual
    if not (out or dry_run):
        raise InputError("Give --out DIR, the folder for the page and the table.")
    if output := out and Output(out, PAGE, force):
        output.check([TABLE])
        output.check_is_ours(apart_from=Path(folder.path))
    experiments = load_experiments(EXPERIMENTS, scale.experiments, overrides or [])
    for line in _plan(experiments, folder):
        (print if dry_run else stderr.print)(line)
    if full:
        changes = [word for override in overrides or [] for word in ("--set", override)]
        place = None if store == DEFAULT_STORE else store
        stderr.print(
            f"On a cluster: {command('submit', *scale.experiments, *changes, '--slurm', *_A_GPU, store=place)}\n"
            "Add --nodes for more GPUs. When the job has ended, this command only draws the results."
        )
    if dry_run or not output:
        return

    check_room(experiments, folder, cluster := Cluster(address) if address else None)
    tracking = tracking_uri(uri, folder)
    with watched() as display:
        outcomes = list(run_experiments(experiments, folder, tracking, cluster, display))
    found = Reproduction.of(paper, scale, overrides or [], folder, {own: rows for own, rows, *_ in outcomes})
    print_table(found.lines(), left=[0])
    print(found.summary())
    stderr.print("", *output.write(found.files(kinds))[:2], sep="\n")
    raise typer.Exit(0 if all(succeeded for _, _, succeeded, _ in outcomes) else 1)


def _plan(experiments: Sequence[Experiment], store: Folder) -> list[str]:
    found = [(one, Plan(one, Results(store, one.name))) for one in experiments]
    return [*(plans.summary(*pair) for pair in found), *plans.cost(*(plan for _, plan in found))]
