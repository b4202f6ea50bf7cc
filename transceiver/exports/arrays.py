"""The waveform as arrays, for NumPy and for MATLAB or Octave."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.io import savemat

from transceiver.exports import FilterSettings
from transceiver.exports.readme import note
from transceiver.exports.test_vector import Vector, vector_of
from transceiver.waveform.file import Waveform

_MAT_HEADER = b"MATLAB 5.0 MAT-file, from wavesweep".ljust(116)  # in place of one with the time in it

_MAT_NOTE = """
    waveform.mat has {names} and any demapper weights, and the
    test vector as test_bits, test_symbols and test_samples. Label x is constellation(x + 1), as genqammod has it.
    """
_MAT_FILTER = """This gives test_samples, with the communications and signal packages:

        load waveform.mat
        labels = bi2de(reshape(test_bits, log2(numel(constellation)), []).', 'left-msb');
        samples = filter(tx_taps, 1, upsample(genqammod(labels, constellation), samples_per_symbol));
    """


def npz_files(waveform: Waveform, settings: FilterSettings, more: Mapping[str, Any] = {}) -> dict[str, bytes]:
    """waveform.npz, which loads without pickle."""
    np.savez(file := io.BytesIO(), allow_pickle=False, **_arrays(waveform, settings), **more)
    text = f"waveform.npz has {_names(waveform)} and any demapper weights."
    return {"waveform.npz": file.getvalue(), **note("npz", text)}


def mat_files(
    waveform: Waveform, settings: FilterSettings, more: Mapping[str, Any] = {}, vector: Vector | None = None
) -> dict[str, bytes]:
    """waveform.mat, with everything in double precision and every vector a column."""
    vector = vector or vector_of(waveform, settings.samples_per_symbol)
    arrays = {**_arrays(waveform, settings), **more}
    arrays |= {f"test_{name}": values for name, values in vector._asdict().items()}
    doubles = {name.replace(".", "_"): np.asarray(values) * 1.0 for name, values in arrays.items()}
    savemat(file := io.BytesIO(), doubles, oned_as="column")
    text = _MAT_NOTE.format(names=_names(waveform)) + _MAT_FILTER * bool(waveform.tx_taps)
    return {"waveform.mat": _MAT_HEADER + file.getvalue()[len(_MAT_HEADER) :], **note("mat", text)}


def _arrays(waveform: Waveform, settings: FilterSettings) -> dict[str, Any]:
    sizes = {"samples_per_symbol": settings.samples_per_symbol}
    if waveform.tx_taps:
        sizes["delay"] = waveform.sampling_delay
    weights = {f"demapper.{name}": values for name, values in waveform.demapper_weights.items()}
    return waveform.arrays() | sizes | weights


def _names(waveform: Waveform) -> str:
    return ", ".join(["constellation", *waveform.filters(), "samples_per_symbol", *["delay"] * bool(waveform.tx_taps)])
