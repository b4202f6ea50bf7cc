"""The commands that run sweeps from this machine."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Annotated

import typer
from typer import Argument, Option

from sweep import handshake
from sweep.analysis.modes import ladders
from sweep.analysis.ranking import Ranking, as_rows, rank
from sweep.analysis.verdict import winner
from sweep.api import run_experiments
from sweep.cli import plans
from sweep.cli.options import (
    DEFAULT_FILE,
    DEFAULT_STORE,
    Address,
    File,
    Force,
    Overrides,
    Store,
    TrackingUri,
    command,
    stderr,
)
from sweep.cli.printing import print_data_sheets, print_ladders, print_rankings
from sweep.cluster.connect import Cluster
from sweep.config.experiments import file_for, load_experiments
from sweep.config.input_files import Files
from sweep.config.resources import check_memory
from sweep.mlflow_mirror.uri import NOWHERE, is_server, tracking_uri, without_password
from sweep.running.display import ConsoleDisplay
from sweep.running.plan import Plan
from sweep.store.folder import Folder, StoreError
from sweep.store.records import Row
from sweep.store.results_table import Results
from transceiver import InputError
from transceiver.core.output import write_file


def init(file: File = DEFAULT_FILE, force: Force = False) -> None:
    """Write a starter experiments.yaml."""
    write_file(file, resources.files("sweep.config").joinpath("starter.yaml").read_bytes(), force)
    print(f"Wrote {file}. Next: {command('run', 'quickstart', file=None if file == DEFAULT_FILE else str(file))}")


def run(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="With none, lists the experiments.")] = None,
    file: File = DEFAULT_FILE,
    overrides: Overrides = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Checks the settings and lists the trials.")] = False,
    address: Address = None,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Run experiments, skipping the trials that are finished."""
    # First, since another version may not know the file's settings.
    if (submitted := handshake.of_submitter()) and (complaint := submitted.complaint()):
        raise InputError(f"The cluster {complaint}")
    file = file_for(file, names or [])
    files = Files(file.parent, carried=submitted is not None)
    experiments, folder = load_experiments(file, names or [], overrides or [], files), Folder.at(store)
    for experiment in experiments if names and not address else []:
        check_memory(experiment.name, experiment.system, experiment.largest, experiment.resources)
    if dry_run or not names:
        for experiment in experiments:
            plan = Plan(experiment, results := Results(folder, experiment.name))
            more = [*plans.details(experiment, plan, results.names()), *plans.cost(plan)] if names else []
            print(plans.summary(experiment, plan), *more, sep="\n")
        return

    for experiment in experiments:
        (folder / experiment.name).check_writable()
    tracking = tracking_uri(uri, folder, fallback=submitted.tracking_uri if submitted else None)
    cluster = Cluster(address) if address else None

    def accept_job() -> None:
        if submitted:
            stderr.print(handshake.ACCEPTED)
            os.chdir(tempfile.gettempdir())  # the job's folder has been read, and is Ray's to delete

    all_succeeded, to_export, pages = True, None, []
    searched = [experiment.name for experiment in experiments if experiment.specifications]
    with watched() as display:
        outcomes = run_experiments(experiments, folder, tracking, cluster, display, accept_job)
        for name, rows, succeeded, page in outcomes:
            pages += [page] if page else []
            print(f"\n{name}")
            rankings = rank(rows)
            if name in searched:
                _print_answer(name, rows, rankings)
            else:
                print_rankings(rankings)
            if any(row["rank"] and row["current"] for row in as_rows(rankings)):
                to_export = name
            all_succeeded &= succeeded
    place = None if store == DEFAULT_STORE else store
    ways = pages if is_server(tracking) else []
    if not (is_server(tracking) or submitted or tracking == NOWHERE):
        ways = [command("ui", store=place, tracking_uri=uri and without_password(uri))]
        ways += [f"  and open {page}" for page in pages]
    if ways:
        stderr.print("\nCompare the runs:  " + "\n                   ".join(ways))
    if to_export:
        stderr.print(f"Export the best:   {command('export', to_export, out='best', store=place)}")
    if submitted and not all_succeeded:  # `sweep status` shows a failed job's last line
        stderr.print("Not every trial finished. `sweep best` says which failed, and why.")
    raise typer.Exit(0 if all_succeeded else 1)


@contextmanager
def watched() -> Iterator[ConsoleDisplay]:
    """Shows a sweep, and says how it goes on if it is cut short."""
    display = ConsoleDisplay(stderr)
    try:
        yield display
    except StoreError as error:
        stderr.print(f"{error} Finished trials are kept, and the same command goes on from there.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        stderr.print("Interrupted. Finished trials are kept, and the same command goes on from there.")
        raise typer.Exit(130) from None
    finally:
        display.show(None)


def _print_answer(name: str, rows: list[Row], rankings: list[Ranking]) -> None:
    """The data sheets, and the ladder that the winners at several data rates make."""
    print_data_sheets(rankings)
    if len({best["target_gbps"] for best in map(winner, rankings) if best}) > 1:
        print()
        print_ladders(ladders(name, rows))
