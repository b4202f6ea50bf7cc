"""The `sweep` command. Each command imports what it needs, so that the others stay quick."""

import contextlib
import functools
import json
import shlex
import shutil
import signal
import sys
from importlib import metadata, resources
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from typer import Argument, Option

from sweep.display import print_measurement, print_ranking
from sweep.experiments import Experiment, load_experiments, parse_overrides
from sweep.ranking import rank
from sweep.results import Results, read_table
from sweep.store import Folder
from sweep.tracking_uri import tracking_uri, without_password
from transceiver import InputError, Waveform
from transceiver.errors import SettingError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

Name = Annotated[str, Argument(metavar="NAME", help="The experiment.")]
File = Annotated[Path, Option("--file", help="The experiments file.")]
Store = Annotated[str, Option("--store", metavar="DIR", help="Where results are kept.")]
TrackingUri = Annotated[
    str | None,
    Option("--tracking-uri", metavar="URI", help="MLflow. By default MLFLOW_TRACKING_URI, else in the store."),
]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Changes a setting. May be repeated.")
]
By = Annotated[str | None, Option("--by", metavar="COLUMN", help="Ranks by this column, not the required Eb/N0.")]
Where = Annotated[list[str] | None, Option("--where", metavar="TEST", help="As in 'papr_db<=6'. May be repeated.")]
Pareto = Annotated[bool, Option("--pareto", help="Keeps the trials that no other beats in every respect.")]
Json = Annotated[bool, Option("--json", help="Prints JSON, with the results table's columns as keys.")]

DEFAULT_FILE, DEFAULT_STORE = Path("experiments.yaml"), "runs"


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wavesweep {metadata.version('wavesweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Prints the version.")] = False,
) -> None:
    """Learn radio waveforms: run a sweep, compare in MLflow, export the best."""


@app.command()
def init(file: File = DEFAULT_FILE) -> None:
    """Write a starter experiments.yaml."""
    if file.exists():
        raise InputError(f"{file}: it exists already, and was left as it is. Name another with --file.")
    file.write_bytes(resources.files("sweep").joinpath("starter.yaml").read_bytes())
    print(f"Wrote {file}. Next: {_command('run', 'quickstart', file=None if file == DEFAULT_FILE else str(file))}")


@app.command()
def run(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="With none, lists the experiments.")] = None,
    file: File = DEFAULT_FILE,
    overrides: Overrides = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Checks the settings and lists the trials.")] = False,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Run experiments, skipping the trials that are finished."""
    experiments, folder = load_experiments(file, names or [], overrides or []), Folder.at(store)
    if dry_run or not names:
        for experiment in experiments:
            _print_plan(experiment, Results(folder, experiment.name, experiment.points), every_trial=bool(names))
        return

    from sweep.cluster import embedded_ray
    from sweep.driver import Driver

    succeeded = []
    for experiment in experiments:
        (folder / experiment.name).check_writable()
    with contextlib.ExitStack() as stack:
        connect = functools.cache(lambda: stack.enter_context(embedded_ray()))
        for experiment in experiments:
            driver = Driver(experiment, folder, tracking_uri(uri, folder), stderr)
            succeeded.append(driver.run(connect))
            print(f"\n{experiment.name}")
            print_ranking(rank(driver.results.rows()))
    place = None if store == DEFAULT_STORE else store
    stderr.print(f"\nCompare the runs:  {_command('ui', store=place, tracking_uri=uri and without_password(uri))}")
    stderr.print(f"Export the best:   {_command('export', names[-1], out='best', store=place)}")
    raise typer.Exit(0 if all(succeeded) else 1)


@app.command()
def ui(
    port: Annotated[int, Option(min=1, max=65535, help="On 127.0.0.1.")] = 5000,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Serve the MLflow UI on the store."""
    from sweep.ui import serve

    serve(tracking_uri(uri, Folder.at(store)), port)


@app.command()
def best(
    name: Name,
    by: By = None,
    where: Where = None,
    pareto: Pareto = False,
    as_json: Json = False,
    store: Store = DEFAULT_STORE,
) -> None:
    """Rank the feasible trials, beside their baselines."""
    ranking = rank(read_table(Folder.at(store), name), by, where or [], pareto)
    if as_json:
        ranked = [{"rank": place, **row} for place, row in enumerate(ranking.ranked, 1)]
        print(json.dumps(ranked + [{"rank": None, **row} for row in ranking.baselines], indent=1))
    else:
        print_ranking(ranking)


@app.command()
def export(
    name: Name,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")],
    formats: Annotated[
        list[str] | None, Option("--format", metavar="F", help="json, csv or npz. By default all.")
    ] = None,
    trial: Annotated[str | None, Option(metavar="ID", help="This trial, by the start of its id, not the best.")] = None,
    by: By = None,
    where: Where = None,
    pareto: Pareto = False,
    force: Annotated[bool, Option("--force", help="Overwrites files.")] = False,
    store: Store = DEFAULT_STORE,
) -> None:
    """Write the best waveform, or the whole Pareto front."""
    from sweep.export import export, find_trial, winners

    if trial is not None and (by or where or pareto):
        raise InputError("--trial names one trial, so it does not go with --by, --where or --pareto.")
    folder = Folder.at(store)
    rows = read_table(folder, name)
    chosen = winners(rank(rows, by, where or [], pareto), pareto) if trial is None else [find_trial(rows, trial)]
    paths = export(chosen, folder, out, formats or [], force)
    for row in chosen:
        stderr.print(
            f"{row['name']} ({row['trial_id']})" + ("" if row["feasible"] else f" is NOT feasible: {row['reason']}")
        )
    print(*paths, sep="\n")


@app.command()
def evaluate(
    path: Annotated[Path, Argument(metavar="WAVEFORM.json")], overrides: Overrides = None, as_json: Json = False
) -> None:
    """Measure a waveform, under other settings if asked."""
    import transceiver

    waveform, axes = Waveform.load(path), parse_overrides(overrides or [])
    for key, values in axes.items():
        if len(values) > 1:
            raise values[0].error(f"{key} has several values, but evaluate takes one.")
    try:
        row = transceiver.evaluate(waveform, {key: values[0].value for key, values in axes.items()})
    except InputError as error:
        keys = error.keys if isinstance(error, SettingError) else ()
        raise InputError(f"{next((axes[key][0].place for key in keys if key in axes), path)}: {error}") from None
    if as_json:
        print(json.dumps(row, indent=1))
    else:
        print_measurement(row)


def _print_plan(experiment: Experiment, results: Results, every_trial: bool) -> None:
    points, names = experiment.points, results.names()
    learned = sum(point.role == "learned" for point in points)
    finished = sum(results.is_finished(point.trial_id) for point in points)
    counts = f"{len(points)} trials ({learned} learned, {len(points) - learned} baselines), {finished} finished"
    print(f"{experiment.name}: {counts}")
    for point in points if every_trial else []:
        state = "finished" if results.is_finished(point.trial_id) else "to run"
        print(f"  {point.trial_id}  {state:<8}  {names[point.trial_id]}")


def _command(*words: str, **options: str | None) -> str:
    """A command line that works when pasted, also where the environment is not activated."""
    program = "sweep" if shutil.which("sweep") or Path(sys.argv[0]).name != "sweep" else sys.argv[0]
    flags = [part for name, value in options.items() if value for part in (f"--{name.replace('_', '-')}", value)]
    return shlex.join([program, *words, *flags])


def main() -> None:
    """Exits with 0 when done, 1 if a trial failed, 2 for bad input and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="sweep")
    except InputError as error:
        stderr.print(str(error))
        sys.exit(2)
    except OSError as error:
        stderr.print(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(2)
