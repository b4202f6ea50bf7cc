"""The commands that run sweeps from this machine."""

import os
import tempfile
from importlib import resources
from typing import Annotated

import typer
from typer import Argument, Option

from sweep import handshake
from sweep.analysis.modes import ladders
from sweep.analysis.ranking import Ranking, as_rows, rank
from sweep.analysis.verdict import winner
from sweep.api import run_experiments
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
from sweep.config.experiments import Experiment, load_experiments
from sweep.config.input_files import Files
from sweep.config.resources import check_memory
from sweep.mlflow_mirror.uri import is_server, tracking_uri, without_password
from sweep.points import defaults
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
    submitted = _submitter()  # first, since another version may not know the file's settings
    files = Files(file.parent, carried=submitted is not None)
    experiments, folder = load_experiments(file, names or [], overrides or [], files), Folder.at(store)
    for experiment in experiments if names and not address else []:
        check_memory(experiment.name, experiment.system, experiment.largest, experiment.resources)
    if dry_run or not names:
        for experiment in experiments:
            _print_plan(experiment, Results(folder, experiment.name), every_trial=bool(names))
        return

    for experiment in experiments:
        (folder / experiment.name).check_writable()
    tracking = tracking_uri(uri, folder, fallback=submitted.tracking_uri if submitted else None)
    cluster, display = Cluster(address) if address else None, ConsoleDisplay(stderr)

    def accept_job() -> None:
        if submitted:
            stderr.print(handshake.ACCEPTED)
            os.chdir(tempfile.gettempdir())  # the job's folder has been read, and is Ray's to delete

    all_succeeded, to_export, pages = True, None, []
    searched = [experiment.name for experiment in experiments if experiment.specifications]
    try:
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
    except StoreError as error:
        stderr.print(f"{error} Finished trials are kept, and the same command goes on from there.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        stderr.print("Interrupted. Finished trials are kept, and the same command goes on from there.")
        raise typer.Exit(130) from None
    finally:
        display.show(None)
    place = None if store == DEFAULT_STORE else store
    ways = pages if is_server(tracking) else []
    if not (is_server(tracking) or submitted):
        ways = [command("ui", store=place, tracking_uri=uri and without_password(uri))]
        ways += [f"  and open {page}" for page in pages]
    if ways:
        stderr.print("\nCompare the runs:  " + "\n                   ".join(ways))
    if to_export:
        stderr.print(f"Export the best:   {command('export', to_export, out='best', store=place)}")
    raise typer.Exit(0 if all_succeeded else 1)


def _print_answer(name: str, rows: list[Row], rankings: list[Ranking]) -> None:
    """The data sheets, and the ladder that the winners at several data rates make."""
    print_data_sheets(rankings)
    if len({best["target_gbps"] for best in map(winner, rankings) if best}) > 1:
        print()
        print_ladders(ladders(name, rows))


def _submitter() -> handshake.Handshake | None:
    """In a job, the machine that submitted it. Refuses to go on if this one does not match."""
    if handshake.VARIABLE not in os.environ:
        return None
    theirs = handshake.Handshake.from_json(os.environ[handshake.VARIABLE])
    if complaint := theirs.complaint():
        raise InputError(f"The cluster {complaint}")
    return theirs


def _print_plan(experiment: Experiment, results: Results, every_trial: bool) -> None:
    plan = Plan(experiment, results)
    points, names = plan.points, results.names()
    anew = f" ({len(plan.to_measure)} to be measured anew, without training)" if plan.to_measure else ""
    if count := len(experiment.specifications):
        to_search = f"{count} specification{'s' * (count > 1)} {'searched' if plan.is_handed_out else 'to search'}"
        print(f"{experiment.name}: {to_search}, {len(points) - len(plan.open)} trials finished{anew}")
        for one in experiment.specifications if every_trial else []:
            print(f"  Up to {one.screenings} frames are screened, over {', '.join(one.screened) or 'nothing'}.")
        return
    if experiment.spaces:
        finished = f"{plan.total - plan.left['learned']} finished{anew}"
        print(f"{experiment.name}: {plan.total} trials (searched; the winners' baselines follow), {finished}")
        for space in experiment.spaces if every_trial else []:
            label = experiment.system.label(defaults(experiment.system.name) | space.fixed, [])
            print(f"  {label}: {space.trials} over {', '.join(space.dimensions)}")
        return
    learned = sum(point.role == "learned" for point in points)
    counts = f"{len(points)} trials ({learned} learned, {len(points) - learned} baselines)"
    print(f"{experiment.name}: {counts}, {len(points) - len(plan.open)} finished{anew}")
    for point in points if every_trial else []:
        state = "to run" if point.trial_id in plan.open else "finished"
        print(f"  {point.trial_id}  {state:<8}  {names[point.trial_id]}")
    to_run = (defaults(point.system) | point.settings for point in points if point.trial_id in plan.open)
    if every_trial and (known := [*filter(None, map(experiment.system.seconds, to_run)), *plan.seconds_again()]):
        total, longest = _duration(sum(known)), _duration(max(known))
        print(f"That is roughly {total} of work for one core. The longest trial takes {longest}.")


def _duration(seconds: float) -> str:
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{float(f'{seconds / units.get(unit, 1):.2g}'):,g} {unit}"
