"""The commands that work on one waveform, or on a measurement of hardware."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import transceiver
from sweep.analysis.ranking import rank
from sweep.analysis.selection import (
    caveats,
    demands,
    find_trial,
    left_behind,
    problem_folders,
    waveform_of,
    winners,
    without_winner,
    write_files,
)
from sweep.cli import phase_noise as shown_trace
from sweep.cli.options import (
    DEFAULT_FILE,
    DEFAULT_STORE,
    By,
    Force,
    Json,
    Out,
    Overrides,
    Pareto,
    Plot,
    Store,
    Where,
    picture_format,
    stderr,
)
from sweep.cli.plugins import PluginsFile, with_plugins
from sweep.cli.printing import print_measurement
from sweep.config.grid import parse_overrides, single_values
from sweep.config.input_files import Files
from sweep.store.experiment_names import is_name
from sweep.store.folder import Folder
from sweep.store.records import Row
from sweep.store.results_table import read_table
from transceiver import InputError, Waveform
from transceiver.core.errors import AmbiguousFileError, SettingError
from transceiver.core.registry import DEFAULT_SYSTEM
from transceiver.export import DEFAULT_FORMATS, DEFAULT_WORD_LENGTH, choose_formats, export_files
from transceiver.exports import FORMATS
from transceiver.exports.awg_options import DEFAULT_GRANULARITY, AwgOptions
from transceiver.readers.phase_noise import TraceOptions, read_trace, table_of
from transceiver.systems import find_system
from transceiver.waveform.file import shipped

SHIPPED = f"Shipped: {', '.join(shipped())}."
_MOST_NAMED = 12  # problems


def export(
    name: Annotated[str, Argument(metavar="NAME", help=f"An experiment, a waveform.json, or a waveform. {SHIPPED}")],
    out: Out,
    formats: Annotated[
        list[str] | None,
        Option("--format", metavar="F", help=f"{', '.join(FORMATS)}. By default {' and '.join(DEFAULT_FORMATS)}."),
    ] = None,
    word_length: Annotated[
        int | None, Option(min=2, max=24, metavar="BITS", help=f"For coe, mif and c. By default {DEFAULT_WORD_LENGTH}.")
    ] = None,
    sample_rate_hz: Annotated[
        str | None, Option(metavar="X", help="For awg: the generator's, as in 12e9. By default the waveform's own.")
    ] = None,
    granularity: Annotated[
        int | None,
        Option(metavar="N", help=f"For awg: its length is a multiple of this. By default {DEFAULT_GRANULARITY}."),
    ] = None,
    trial: Annotated[str | None, Option(metavar="ID", help="This trial, by the start of its id, not the best.")] = None,
    by: By = None,
    where: Where = None,
    pareto: Pareto = False,
    each: Annotated[bool, Option("--each", help="Writes the winner of every problem, into a folder each.")] = False,
    force: Force = False,
    store: Store = DEFAULT_STORE,
    file: PluginsFile = DEFAULT_FILE,
) -> None:
    """Write the best waveform, each problem's, or the whole Pareto front."""
    folder, chosen_formats = Folder.at(store), choose_formats(formats or [], word_length)
    given = {"sample_rate_hz": sample_rate_hz, "granularity": granularity}
    awg = AwgOptions.nested({name: value for name, value in given.items() if value is not None})
    if awg.model_fields_set and "awg" not in (chosen_formats or []):
        raise InputError("--sample-rate-hz and --granularity go with --format awg.")
    selects = by or where or pareto or each
    if trial is not None and selects:
        raise InputError("--trial names one trial, so it does not go with --by, --where, --pareto or --each.")
    if each and pareto:
        raise InputError("--each does not go with --pareto, which writes the front of every problem already.")
    is_waveform = name.lower().endswith(".json") or name in shipped()
    if is_waveform and not (is_name(name) and (folder / name).entries()):
        if selects or trial is not None:
            raise InputError(
                f"{name} is one waveform, so there is nothing for --trial, --each or a selector to choose."
            )
        waveforms = {out: (name, Waveform.load(name))}
    else:
        rows = read_table(folder, name)
        rankings = rank(rows, by, where or [], pareto) if trial is None else []
        chosen = winners(rankings, bool(where), every_design=pareto) if trial is None else [find_trial(rows, trial)]
        places = _places(chosen, out, each, pareto)
        if unsolved := without_winner(rankings, chosen):
            stderr.print(f"No winner for: {_listed(unsolved)}. There, no trial {demands(rankings, bool(where))}.")
        waveforms = {place: (row["waveform"], waveform_of(row, folder / name)) for place, row in places.items()}
    files: dict[Path, bytes] = {}
    for place, (source, waveform) in waveforms.items():
        try:
            made = with_plugins(file, partial(export_files, waveform, chosen_formats, word_length, awg))
            files |= {place / path: data for path, data in made.items()}
        except InputError as error:
            raise error if str(error).startswith("--") else InputError(f"{source}: {error}") from None
    others = left_behind(out, files)
    write_files(files, force)
    print(*files, sep="\n")
    if others:
        stderr.print(f"These were not replaced, and are still another waveform's: {', '.join(map(str, others))}.")


def _places(chosen: list[Row], out: Path, each: bool, pareto: bool) -> dict[Path, Row]:
    """Where each goes. Says which are written, and which problems are left out."""
    if each:
        places = {out / folder: row for folder, row in zip(problem_folders(chosen), chosen, strict=True)}
    else:
        places = {out / row["trial_id"]: row for row in chosen} if pareto and chosen[1:] else {out: chosen[0]}
    for row in places.values():
        stderr.print(" ".join([f"{row['name']} ({row['trial_id']})", ", and ".join(caveats(row))]).strip())
    if left_out := [row["problem"] for row in chosen[len(places) :]]:
        stderr.print(
            f"That is the winner for {chosen[0]['problem']}. Left out: {_listed(left_out)}. "
            "--where chooses a problem, and --each writes them all."
        )
    return places


def _listed(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def evaluate(
    path: Annotated[Path, Argument(metavar="WAVEFORM.json", help=SHIPPED)],
    overrides: Overrides = None,
    as_json: Json = False,
    file: PluginsFile = DEFAULT_FILE,
) -> None:
    """Measure a waveform, under other settings if asked."""
    waveform = Waveform.load(path)
    with changes_from(overrides, waveform.system, path) as changes:
        row = with_plugins(file, lambda: transceiver.evaluate(waveform, changes))
    if as_json:
        print(json.dumps(row, indent=1))
    else:
        print_measurement(row)


def phase_noise(
    path: Annotated[Path, Argument(metavar="FILE", help="An analyser's export, or rows of offset and dBc/Hz.")],
    carrier_ghz: Annotated[str | None, Option(metavar="X", help="Where it was measured.")] = None,
    trace: Annotated[str | None, Option(metavar="N|NAME", help="Which one, if the file has several.")] = None,
    offset_unit: Annotated[str | None, Option(metavar="UNIT", help="Hz, kHz, MHz or GHz.")] = None,
    level_unit: Annotated[str | None, Option(metavar="UNIT", help="dBc/Hz, dBrad2/Hz or rad2/Hz.")] = None,
    floor_dbc_per_hz: Annotated[str | None, Option(metavar="X", help="What it falls to beyond its last point.")] = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Changes the link, as in carrier_ghz=220.")
    ] = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show how a measured spectrum is understood, and what it does to the link."""
    kind = plot and picture_format(plot)
    given = {"carrier_ghz": carrier_ghz, "trace": trace, "offset_unit": offset_unit, "level_unit": level_unit}
    options = TraceOptions.nested(given | {"floor_dbc_per_hz": floor_dbc_per_hz})
    try:
        measured = read_trace(table_of(path), options)
    except AmbiguousFileError as error:
        raise InputError(f"{error} Give --{error.option.replace('_', '-')}.") from None

    from transceiver.systems.single_carrier.oscillator_check import check_oscillator

    with changes_from(overrides, DEFAULT_SYSTEM, path) as changes:
        found = check_oscillator(measured, options.floor_dbc_per_hz, changes)
    if plot and kind:
        write_files({plot: shown_trace.picture(found, kind)}, force)
    print(json.dumps(found, indent=1) if as_json else shown_trace.describe(found))


@contextmanager
def changes_from(overrides: list[str] | None, system: str, path: Path | str) -> Iterator[dict[str, object]]:
    """What `--set` says. An error in using it is put down to its `--set`, or else to the file."""
    nodes = single_values(parse_overrides(overrides or [], find_system(system).settings, Files()))
    try:
        yield {key: node.plain() for key, node in nodes.items()}
    except InputError as error:
        keys = error.keys if isinstance(error, SettingError) else ()
        raise InputError(f"{next((nodes[key].place for key in keys if key in nodes), path)}: {error}") from None
