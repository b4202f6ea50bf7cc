"""The commands that work on results."""

import json
from typing import Annotated

from typer import Argument, Option

from sweep.analysis.against import compared_with
from sweep.analysis.ranking import as_rows, rank
from sweep.cli.options import (
    DEFAULT_FILE,
    DEFAULT_STORE,
    Against,
    By,
    Force,
    Formats,
    Json,
    Name,
    Names,
    Out,
    Pareto,
    Store,
    TrackingUri,
    Where,
)
from sweep.cli.plugins import PluginsFile, with_plugins
from sweep.cli.printing import print_rankings
from sweep.mlflow_mirror.sync import sync_experiment
from sweep.mlflow_mirror.ui import serve
from sweep.mlflow_mirror.uri import UI_PORT, tracking_uri
from sweep.store.folder import Folder
from sweep.store.results_table import read_table


def ui(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The experiment to give a link to.")] = None,
    port: Annotated[int, Option(min=1, max=65535, help="On 127.0.0.1.")] = UI_PORT,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Serve the MLflow UI on the store."""

    def announce(home: str, pages: dict[str, str]) -> None:
        links = [f"  {experiment}: {page}" for experiment, page in pages.items()]
        print(f"In a few seconds MLflow is at {home}", *links, "Ctrl-C stops it.", sep="\n", flush=True)

    serve(tracking_uri(uri, Folder.at(store)), port, name, announce)


def sync(name: Name, store: Store = DEFAULT_STORE, uri: TrackingUri = None) -> None:
    """Send the tracking server what it lacks."""
    folder = Folder.at(store)
    sent, total = sync_experiment(folder, name, tracking_uri(uri, folder))
    print(f"{name}: MLflow has all {total} trials; {sent} were sent now.")


def best(
    name: Name,
    by: By = None,
    where: Where = None,
    pareto: Pareto = False,
    as_json: Json = False,
    store: Store = DEFAULT_STORE,
    against: Against = None,
) -> None:
    """Rank the feasible trials of each problem, beside their baselines."""
    rankings = rank(compared_with(against, read_table(Folder.at(store), name)), by, where or [], pareto)
    if as_json:
        print(json.dumps(as_rows(rankings), indent=1))
    else:
        print_rankings(rankings)


def report(
    names: Names,
    out: Out,
    force: Force = False,
    store: Store = DEFAULT_STORE,
    file: PluginsFile = DEFAULT_FILE,
    against: Against = None,
    formats: Formats = None,
) -> None:
    """Write the winners, rankings and figures as one HTML page."""
    from sweep.analysis.report import write_report

    written = with_plugins(file, lambda: write_report(Folder.at(store), names, out, force, against, formats or []))
    print(*written, sep="\n")
