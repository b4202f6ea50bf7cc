"""The commands that work on one waveform, or on a measurement of hardware."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import transceiver
from sweep.analysis.mode_set import ModeSet
from sweep.analysis.modes import ladders
from sweep.analysis.ranking import rank
from sweep.analysis.ranking_table import in_words
from sweep.analysis.selection import (
    caveats,
    demands,
    find_trial,
    problem_folders,
    waveform_of,
    winners,
    without_winner,
)
from sweep.analysis.strict_verdict import CONFIRMED, confirmed_files, strict_sentence
from sweep.analysis.unrecorded import stale_exports
from sweep.analysis.verdict import latest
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
    TrackingUri,
    Where,
    flags_named,
    picture_format,
    stderr,
)
from sweep.cli.plugins import PluginsFile, with_plugins
from sweep.cli.printing import print_measurement
from sweep.cli.progress_bar import progress_bar
from sweep.cli.waveform_names import WAVEFORM_HELP, changes_from, is_experiment, load_waveform
from sweep.mlflow_mirror.uri import MODELS
from sweep.store.folder import Folder
from sweep.store.records import WAVEFORM, Row
from sweep.store.results_table import read_table
from sweep.store.upgrade import objective_of
from transceiver import InputError
from transceiver.core import progress
from transceiver.core.output import Output, write_file
from transceiver.core.registry import DEFAULT_SYSTEM
from transceiver.export import DEFAULT_FORMATS, DEFAULT_WORD_LENGTH, README, choose_formats, export_files
from transceiver.exports import FORMATS
from transceiver.exports.awg_options import DEFAULT_GRANULARITY, AwgOptions
from transceiver.readers.phase_noise import TraceOptions, read_trace, table_of

_MOST_NAMED = 12  # problems


def export(
    name: Annotated[str, Argument(metavar="NAME", help=f"An experiment, for its winner. {WAVEFORM_HELP}")],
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
    modes: Annotated[bool, Option("--modes", help="Writes what `sweep modes` lists, as one set.")] = False,
    force: Force = False,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
    file: PluginsFile = DEFAULT_FILE,
) -> None:
    """Write the best waveform, each problem's, the whole Pareto front, or a modem's modes."""
    folder, chosen_formats = Folder.at(store), choose_formats(formats or [], word_length)
    given = {"sample_rate_hz": sample_rate_hz, "granularity": granularity}
    awg = AwgOptions.nested({name: value for name, value in given.items() if value is not None})
    if awg.model_fields_set and "awg" not in (chosen_formats or []):
        raise InputError("--sample-rate-hz and --granularity go with --format awg.")
    selects = by or where or pareto or each or modes
    if trial is not None and selects:
        raise InputError("--trial names one trial, so it does not go with --by, --where, --pareto, --each or --modes.")
    if modes and (by or pareto or each):
        raise InputError("--modes chooses for itself, so it does not go with --by, --pareto or --each.")
    if each and pareto:
        raise InputError("--each does not go with --pareto, which writes the front of every problem already.")
    places: dict[Path, Row] = {}
    files: dict[str, bytes] = {}
    has_trials = is_experiment(name, folder)
    if not has_trials:
        if selects or trial is not None:
            raise InputError(
                f"{name} is one waveform, so there is nothing for --trial, --each or a selector to choose."
            )
        waveforms = {Path(): (name, load_waveform(name, folder, uri))}
    elif modes:
        rows = read_table(folder, name)
        modem = ModeSet.of(ladders(name, rows, where or []), folder / name)
        waveforms = {Path(place): (row["waveform"], waveform) for place, (row, waveform) in modem.members.items()}
        places = {Path(place): row for place, (row, _) in modem.members.items()}
        files = modem.common_files() | _confirmed(places, rows)
        stderr.print(modem.remark())
    else:
        rows = read_table(folder, name)
        rankings = rank(rows, by, where or [], pareto) if trial is None else []
        chosen = winners(rankings, bool(where), every_design=pareto) if trial is None else [find_trial(rows, trial)]
        places = _places(chosen, each, pareto)
        files = _confirmed(places, rows)
        if unsolved := without_winner(rankings, chosen):
            stderr.print(f"No winner for: {_listed(unsolved)}. There, no trial {demands(rankings, bool(where))}.")
        waveforms = {place: (row["waveform"], waveform_of(row, folder / name)) for place, row in places.items()}
    is_stored = has_trials or name.startswith(MODELS)
    for place, (source, waveform) in waveforms.items():
        again = {column: one for column, one in places.get(place, {}).items() if column.startswith("confirmed_")}
        try:
            with _measuring():  # as rounding is checked
                make = partial(export_files, waveform, chosen_formats, word_length, awg, is_stored, again)
                made = with_plugins(file, make)
            files |= {(place / path).as_posix(): data for path, data in made.items()}
        except InputError as error:
            raise error if str(error).startswith("--") else InputError(f"{source}: {error}") from None
    if not has_trials and _has_winners_note(out, files[WAVEFORM]):
        del files[README]
    print(*Output(out, WAVEFORM, force).write(files, stale_exports(out, files)), sep="\n")


def _has_winners_note(out: Path, waveform: bytes) -> bool:
    """Whether the folder has this waveform already, with the second measurement that its file alone lacks."""
    names = WAVEFORM, README, CONFIRMED
    return all((out / name).is_file() for name in names) and (out / WAVEFORM).read_bytes() == waveform


def _places(chosen: list[Row], each: bool, pareto: bool) -> dict[Path, Row]:
    """The subfolder that each goes to. Says which are written, and which problems are left out."""
    if each:
        places = {Path(folder): row for folder, row in zip(problem_folders(chosen), chosen, strict=True)}
    else:
        places = {Path(row["trial_id"]): row for row in chosen} if pareto and chosen[1:] else {Path(): chosen[0]}
    for row in places.values():
        stderr.print(" ".join([f"{row['name']} ({row['trial_id']})", ", and ".join(caveats(row))]).strip())
    if left_out := [row["problem"] for row in chosen[len(places) :]]:
        stderr.print(
            f"That is the winner for {chosen[0]['problem']}. Left out: {_listed(left_out)}. "
            "--where chooses a problem, and --each writes them all."
        )
    return places


def _confirmed(places: dict[Path, Row], rows: list[Row]) -> dict[str, bytes]:
    """The winners' second measurements. Says what they gave."""
    files: dict[str, bytes] = {}
    for place, row in places.items():
        files |= {(place / name).as_posix(): data for name, data in confirmed_files(row, rows).items()}
        if (again := latest(row)) is not row and again.get(objective := objective_of(row)) is not None:
            stderr.print(f"Measured again, {row['name']} has {in_words(again, objective)}.")
        if text := strict_sentence(row, rows, row["name"]):
            stderr.print(text)
    return files


def _listed(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return "; ".join(names[:_MOST_NAMED]) + more


@contextmanager
def _measuring() -> Iterator[None]:
    with progress_bar() as show, progress.listening(partial(show, "Measuring")):
        yield


def evaluate(
    name: Annotated[str, Argument(metavar="WAVEFORM", help=WAVEFORM_HELP)],
    overrides: Overrides = None,
    as_json: Json = False,
    file: PluginsFile = DEFAULT_FILE,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Measure a waveform, under other settings if asked."""
    waveform = load_waveform(name, Folder.at(store), uri)
    with changes_from(overrides, waveform.system, name) as changes, _measuring():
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
    with flags_named():
        measured = read_trace(table_of(path), options)

    from transceiver.link.oscillator_check import check_oscillator

    with changes_from(overrides, DEFAULT_SYSTEM, path) as changes:
        found = check_oscillator(measured, options.floor_dbc_per_hz, changes)
    if plot and kind:
        write_file(plot, shown_trace.picture(found, kind), force)
    print(json.dumps(found, indent=1) if as_json else shown_trace.describe(found))
