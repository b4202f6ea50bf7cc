"""`sweep modes` and `sweep robustness`: which waveforms a modem should have, and whether they hold."""

import json
import math
from typing import Annotated

from typer import Argument, Option

from sweep.analysis import modes_view
from sweep.analysis.modes import Ladder, ladders
from sweep.analysis.ranking_table import SHORT_ID
from sweep.cli.options import (
    DEFAULT_FILE,
    DEFAULT_STORE,
    Force,
    Json,
    Name,
    Plot,
    Store,
    TrackingUri,
    Where,
    command,
    picture_format,
    stderr,
)
from sweep.cli.plugins import PluginsFile, with_plugins
from sweep.cli.printing import print_ladders, print_table
from sweep.cli.progress_bar import progress_bar
from sweep.cli.waveform_names import WAVEFORM_HELP, changes_from, open_waveform
from sweep.config.grid import parse_overrides
from sweep.config.input_files import Files
from sweep.running.robustness import Robustness
from sweep.store.folder import Folder
from sweep.store.results_table import read_table
from transceiver import InputError
from transceiver.core.errors import shown
from transceiver.core.output import check_file, write_file
from transceiver.systems import find_system


def modes(
    name: Name,
    distance_m: Annotated[float | None, Option(metavar="X", help="Says which mode is the fastest there.")] = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="link.KEY=VALUE", help="Changes the link budget. May be repeated.")
    ] = None,
    where: Where = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
    store: Store = DEFAULT_STORE,
) -> None:
    """List the modes that are worth having, with their rates, their reach and their gain over the standard ones."""
    kind, rows = plot and picture_format(plot), read_table(Folder.at(store), name)
    if distance_m is not None and not 0 < distance_m < math.inf:
        raise InputError(f"--distance-m {distance_m:g}: it must be a positive number of metres.")
    with changes_from(overrides, rows[-1]["system"], None) as link:
        for key in (key for key in link if not key.startswith("link.")):
            raise InputError(
                f"--set {shown(key)}: only link.* can be changed here, since nothing is measured. "
                "`sweep robustness` measures other hardware."
            )
        found = ladders(name, rows, where or [], link, distance_m)
    if plot and kind:
        from transceiver.plots.drawing import picture

        write_file(plot, picture(modes_view.figure(found), kind), force)
    if as_json:
        print(json.dumps([row for ladder in found for row in ladder.modes], indent=1))
        return
    print_ladders(found, distance_m)
    reaching = [ladder for ladder in found if distance_m and ladder.fastest_at(distance_m)]
    _hint(name, (reaching or found)[0], distance_m, where or [], None if store == DEFAULT_STORE else store)
    if overrides:
        stderr.print("Both use the stored link budget. To store this one, run the experiment with the same --set.")


def _hint(name: str, ladder: Ladder, distance_m: float | None, where: list[str], store: str | None) -> None:
    chosen = (ladder.fastest_at(distance_m) or ladder.modes[0]) if distance_m else ladder.modes[-1]
    worse = command(
        "robustness", name, trial=chosen["trial_id"][:SHORT_ID], set="phase_noise.offset_db=[0,3]", store=store
    )
    stderr.print(f"\nTry mode {chosen['mode']} on worse hardware:  {worse}")
    export = command("export", name, "--modes", *(f"--where={test}" for test in where), out="modes", store=store)
    stderr.print(f"Export them all:               {export}")


def robustness(
    name: Annotated[str, Argument(metavar="WAVEFORM", help=f"An experiment, for its winner. {WAVEFORM_HELP}")],
    overrides: Annotated[
        list[str], Option("--set", metavar="KEY=[…]", help="A setting's values, as in 'phase_noise.offset_db=[0,3]'.")
    ],
    trial: Annotated[str | None, Option(metavar="ID", help="This trial of the experiment, and not its winner.")] = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
    file: PluginsFile = DEFAULT_FILE,
) -> None:
    """Measure a waveform and its baseline, both frozen, over a grid of other hardware."""
    kind, folder = plot and picture_format(plot), Folder.at(store)
    if plot:
        check_file(plot, force)
    waveform = open_waveform(name, folder, uri, trial)
    axes = parse_overrides(overrides, find_system(waveform.system).settings, Files())
    grid = with_plugins(file, lambda: Robustness(waveform, axes))
    with progress_bar() as show:
        study = grid.run(folder, show)
    if as_json:
        print(json.dumps(study.rows, indent=1))
    else:
        print_table(study.table(), left=[*range(len(study.keys)), -1])
        print(study.verdict())
    if plot and kind:
        from transceiver.plots.drawing import picture

        write_file(plot, picture(study.figure(), kind), force)
