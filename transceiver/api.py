"""Training and measuring one waveform, with no sweep around it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from numpy.typing import ArrayLike

from transceiver.core.errors import AmbiguousFileError, InputError
from transceiver.core.notes import notes
from transceiver.core.output import Output
from transceiver.core.registry import DEFAULT_SYSTEM
from transceiver.core.results import Curve, Value
from transceiver.readers.recording import RecordingOptions, open_recording
from transceiver.settings.base import flatten
from transceiver.settings.file_values import brief
from transceiver.systems import find_system
from transceiver.systems.advice import note_doubts, note_unused
from transceiver.systems.base import S, System
from transceiver.waveform.file import Waveform

if TYPE_CHECKING:
    from transceiver.bench.analysis import Analysis


class Measurement(dict[str, Value]):
    """A row of the results table, and by name the `curves` that were measured with it."""

    curves: dict[str, Curve]


def train(
    settings: Mapping[str, object] | None = None, *, system: str = DEFAULT_SYSTEM, device: str = "cpu"
) -> Waveform:
    """Learns the waveform for one design point. Settings are dotted or nested, as in experiments.yaml."""
    chosen, given = find_system(system), flatten(dict(settings or {}))
    design = chosen.settings.parse(given)
    _advise(chosen, design, given)
    _open(device, chosen, design)
    return chosen.trainer(design, device).finish()


def evaluate(waveform: Waveform, settings: Mapping[str, object] | None = None, *, device: str = "cpu") -> Measurement:
    """Measures a waveform under its own settings, but for those given. The keys are the results table's columns."""
    system, given = find_system(waveform.system), flatten(dict(settings or {}))
    chosen = system.settings_of(waveform, given)
    if given:
        _advise(system, chosen, given)
    shown = {key: brief(value) for key, value in chosen.flat().items()}
    _open(device, system, chosen)
    evaluation = system.evaluate(waveform, chosen, device)
    measurement = Measurement({"system": system.name, **shown, **evaluation.scalars})
    measurement.curves = evaluation.curves
    return measurement


def analyse(
    capture: str | Path | ArrayLike,
    waveform: Waveform,
    settings: Mapping[str, object] | None = None,
    *,
    sample_rate_hz: float | None = None,
    if_hz: float | None = None,
    sample_type: str | None = None,
    variable: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> dict[str, Value]:
    """Decodes a recording of the waveform's `awg` export: a file, or an array. As `sweep analyse --json` does.

    In the folder `out`, a file that wavesweep did not write, or that was changed since, is replaced only with `force`.
    """
    output = None if out is None else analysis_output(Path(out), force, "force=True")
    given = {"sample_rate_hz": sample_rate_hz, "if_hz": if_hz, "sample_type": sample_type, "variable": variable}
    try:
        found = analysis_of(capture, waveform, flatten(dict(settings or {})), RecordingOptions.nested(given))
    except AmbiguousFileError as error:
        raise InputError(f"{error} Give {error.option}.") from None
    if output:
        from transceiver.bench.page import analysis_files

        output.write(analysis_files(found, output.folder))
    return found.columns


def analysis_output(out: Path, force: bool, force_option: str = "--force") -> Output:
    """Where an analysis is to be written. It is refused now, and not after the decoding."""
    output = Output(out, "analysis.html", force, force_option)
    output.check(["response.csv", "phase_noise.csv"])
    return output


def analysis_of(
    capture: str | Path | ArrayLike,
    waveform: Waveform,
    changes: Mapping[str, object],
    options: RecordingOptions,
    progress: Callable[[float], None] = lambda share: None,
) -> Analysis:
    """The same, with all that was measured on the way."""
    system = find_system(waveform.system)
    if "awg" not in system.formats:
        raise InputError(f"the {system.name} system has no test signal, so its recordings cannot be analysed.")
    settings = system.settings_of(waveform, changes)
    recording = open_recording(capture, options)

    from transceiver.bench.analysis import analyse_recording
    from transceiver.bench.layout import Layout

    for note in recording.notes:  # first, as how the file was read may explain a refusal
        notes.warning(f"{recording.name}: {note}")
    guess = f" Check too that its samples are {options.sample_type}." * bool(options.sample_type)
    try:
        found = analyse_recording(recording, Layout(waveform, settings), options.if_hz or 0, progress)
    except AmbiguousFileError:
        raise
    except InputError as error:
        raise InputError(f"{error}{guess}") from None
    for note in found.notes[len(recording.notes) :]:
        notes.warning(f"{recording.name}: {note}{guess}")
    return found


def _advise(system: System[S], design: S, given: Iterable[str]) -> None:
    places = dict.fromkeys(given, "")
    note_doubts(system, [design], places)
    note_unused(system, [design], places)


def _open(device: str, system: System[S], design: S) -> None:
    if device == "cpu":
        system.check_memory(design, psutil.virtual_memory().total / 2**30)

    from transceiver.core.devices import open_device  # loads PyTorch, which importing the package does not

    open_device(device)
