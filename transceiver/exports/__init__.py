"""The formats' names, and the functions that serve several systems. A system's `formats` says which it has.

A format's function takes a `Waveform` and its settings, and gives the contents of files by their names.
"""

from typing import Protocol

FORMATS = ("json", "csv", "npz", "mat", "sigmf", "gnuradio", "onnx", "reference", "awg", "coe", "mif", "c")
# Patterns for all that any format writes, by which the files of an earlier export are told from the user's own.
EXPORTED_FILES = (
    *("README.txt", "README-*.txt", "fixed_point.json", "test_vector/*", "test_vector_fixed/*", "pilots.csv"),
    *("transmitter.grc", "gnuradio_?x_taps.csv", "demapper.onnx", "transmitter.onnx", "receiver.onnx"),
    *("peak_reduction_*", "predistortion_*", "llr_table.*", "demap.c", "reference/modem.*", "awg.*", "awg_*"),
    *(f"waveform.{suffix}" for suffix in ("json", "npz", "mat", "h", "sigmf-*")),
    *(f"{name}*.{suffix}" for name in ("constellation", "?x_taps") for suffix in ("csv", "coe", "mif")),
)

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
