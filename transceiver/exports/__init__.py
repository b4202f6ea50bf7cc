"""Export formats. Each turns a waveform into files, as contents by name."""

from collections.abc import Callable

from transceiver.exports.csv import csv_files
from transceiver.exports.npz import npz_files
from transceiver.waveform import Waveform

FORMATS: dict[str, Callable[[Waveform], dict[str, bytes]]] = {
    "json": lambda waveform: {"waveform.json": waveform.to_json().encode()},
    "csv": csv_files,
    "npz": npz_files,
}
