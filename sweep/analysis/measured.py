"""A design's files, read for drawing."""

from collections.abc import Sequence

from sweep.store.folder import Folder
from sweep.store.records import Record, Row, read_curves, read_waveform, trial_folder
from transceiver.measure.repeats import mean_curve
from transceiver.plots import MeasuredWaveform
from transceiver.systems import find_system


def measured(experiment: Folder, mean: Row, seeds: Sequence[Row]) -> MeasuredWaveform:
    """The waveform of the trial that `mean` names, with the mean curves of all. Raises `DamageError`."""
    folder, logarithmic = trial_folder(experiment, mean["trial_id"]), find_system(mean["system"]).log_curves
    waveform = read_waveform(folder, Record.load(folder))
    each = [read_curves(trial_folder(experiment, row["trial_id"])) for row in seeds]
    curves = {name: mean_curve([one[name] for one in each if name in one], name in logarithmic) for name in each[0]}
    return MeasuredWaveform(mean["name"], mean, waveform, curves)
