"""`sweep analyse`: decoding a recording from the bench."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sweep.cli.options import DEFAULT_FILE, DEFAULT_STORE, Force, Overrides, Store, TrackingUri, flags_named, stderr
from sweep.cli.plugins import PluginsFile, with_plugins
from sweep.cli.progress_bar import progress_bar
from sweep.cli.waveform_names import WAVEFORM_HELP, changes_from, load_waveform
from sweep.store.folder import Folder
from transceiver.api import analysis_of, analysis_output
from transceiver.bench import wording
from transceiver.readers.recording import RecordingOptions
from transceiver.systems import find_system


def analyse(
    capture: Annotated[Path, Argument(metavar="CAPTURE", help="The recording: SigMF, .mat, .npy, CSV or raw samples.")],
    name: Annotated[str, Option("--waveform", metavar="WAVEFORM", help=f"Whose `awg` was played. {WAVEFORM_HELP}")],
    sample_rate_hz: Annotated[str | None, Option(metavar="X", help="The recording's, as in 10e9 or 10GHz.")] = None,
    if_hz: Annotated[str | None, Option(metavar="X", help="Where the signal is, if not at 0 Hz.")] = None,
    sample_type: Annotated[str | None, Option(metavar="TYPE", help="Of raw samples, as in cf32, ci16 or ri8.")] = None,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="Which vector or column, or two of I and Q, as in CH1,CH2.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also writes a page, and the measured response and phase noise.")
    ] = None,
    overrides: Overrides = None,
    force: Force = False,
    as_json: Annotated[bool, Option("--json", help="Prints JSON.")] = False,
    file: PluginsFile = DEFAULT_FILE,
    store: Store = DEFAULT_STORE,
    uri: TrackingUri = None,
) -> None:
    """Find and decode the frames of an `awg` export in a recording, and measure the hardware that they passed."""
    given = {"sample_rate_hz": sample_rate_hz, "if_hz": if_hz, "sample_type": sample_type, "variable": variable}
    options, waveform = RecordingOptions.nested(given), load_waveform(name, Folder.at(store), uri)
    output = analysis_output(out, force) if out else None
    with changes_from(overrides, waveform.system, name) as changes:
        with_plugins(file, lambda: find_system(waveform.system).settings_of(waveform, changes))
    with progress_bar() as show, flags_named():
        found = analysis_of(capture, waveform, changes, options, partial(show, "Decoding"))
    if as_json:
        print(json.dumps(found.columns, indent=1))
    else:
        print(wording.verdict(found.columns), wording.summary(found.columns), "", sep="\n")
        for label, recorded, simulated in [("", "recorded", "simulated"), *wording.rows(found.columns)]:
            print(f"{label:<22}{recorded:<36}{simulated}".rstrip())
    if output:
        from transceiver.bench.page import analysis_files

        stderr.print("", *output.write(analysis_files(found, output.folder, name)), sep="\n")
