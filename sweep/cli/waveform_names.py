"""The ways to name a waveform on the command line, and to change its settings there."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.analysis.ranking import rank
from sweep.analysis.selection import caveats, find_trial, waveform_of, winners
from sweep.cli.options import stderr
from sweep.config.grid import parse_overrides, single_values
from sweep.config.input_files import Files
from sweep.mlflow_mirror.uri import MODELS, tracking_uri
from sweep.store.experiment_names import is_name
from sweep.store.folder import Folder
from sweep.store.results_table import read_table
from transceiver import InputError, Waveform
from transceiver.core.errors import SettingError
from transceiver.systems import find_system
from transceiver.waveform.file import shipped

WAVEFORM_HELP = f"A waveform.json, models:/NAME/VERSION in MLflow, or a shipped one: {', '.join(shipped())}."


def is_experiment(name: str, store: Folder) -> bool:
    """Else the name is that of one waveform."""
    is_waveform = name.lower().endswith(".json") or name in shipped() or name.startswith(MODELS)
    return not is_waveform or (is_name(name) and bool((store / name).entries()))


def load_waveform(name: str, store: Folder, uri: str | None) -> Waveform:
    """A file, a shipped waveform, or a model in MLflow."""
    if not name.startswith(MODELS):
        return Waveform.load(name)
    from sweep.mlflow_mirror.models import fetch_waveform

    return fetch_waveform(name, tracking_uri(uri, store))


def open_waveform(name: str, store: Folder, uri: str | None, trial: str | None) -> Waveform:
    """The same, or a trial of an experiment: by default the winner of its first problem."""
    if Path(name).is_file() or not is_experiment(name, store):
        if trial is not None:
            raise InputError(f"{name} is one waveform, so there is nothing for --trial to choose.")
        return load_waveform(name, store, uri)
    rows = read_table(store, name)
    row, *others = winners(rank(rows), False, every_design=False) if trial is None else [find_trial(rows, trial)]
    stderr.print(" ".join([f"{row['name']} ({row['trial_id']})", ", and ".join(caveats(row))]).strip())
    if others:
        stderr.print(f"That is the winner for {row['problem']}. --trial chooses another.")
    return waveform_of(row, store / name)


@contextmanager
def changes_from(overrides: list[str] | None, system: str, path: Path | str | None) -> Iterator[dict[str, object]]:
    """What `--set` says. An error in using it is put down to its `--set`, or else to the file."""
    nodes = single_values(parse_overrides(overrides or [], find_system(system).settings, Files()))
    try:
        yield {key: node.plain() for key, node in nodes.items()}
    except InputError as error:
        keys = error.keys if isinstance(error, SettingError) else ()
        place = next((nodes[key].place for key in keys if key in nodes), path)
        raise InputError(f"{place}: {error}" if place else str(error)) from None
