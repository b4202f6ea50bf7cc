"""The formats' names, and the functions that serve several systems. A system's `formats` says which it has."""

FORMATS = ("json", "csv", "npz", "mat", "sigmf", "gnuradio", "onnx", "coe", "mif", "c")

ARRAY_FORMATS = {
    "csv": "transceiver.exports.csv:csv_files",
    "npz": "transceiver.exports.arrays:npz_files",
    "mat": "transceiver.exports.arrays:mat_files",
}
# These take a `FixedPoint`, and all others a `Waveform`.
FIXED_POINT_FORMATS = {
    "coe": "transceiver.exports.fpga:coe_files",
    "mif": "transceiver.exports.fpga:mif_files",
    "c": "transceiver.exports.fpga:header_files",
}
