"""The formats' names, and the functions that serve several systems. A system's `formats` says which it has.

A format's function takes a `Waveform` and its settings, and gives the contents of files by their names.
"""

from typing import Protocol

FORMATS = ("json", "csv", "npz", "mat", "sigmf", "gnuradio", "onnx", "reference", "awg", "coe", "mif", "c")

ARRAY_FORMATS = {
    "csv": "transceiver.exports.csv:csv_files",
    "npz": "transceiver.exports.arrays:npz_files",
    "mat": "transceiver.exports.arrays:mat_files",
}
# These take a `FixedPoint` instead.
FIXED_POINT_FORMATS = {
    "coe": "transceiver.exports.fpga:coe_files",
    "mif": "transceiver.exports.fpga:mif_files",
    "c": "transceiver.exports.fpga:header_files",
}


class FilterSettings(Protocol):
    """What the shared formats need of a system's settings."""

    @property
    def samples_per_symbol(self) -> int:
        """The filters' rate, over the symbol rate."""
