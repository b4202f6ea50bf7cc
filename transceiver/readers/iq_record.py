"""A record of IQ samples: a table, NumPy's or MATLAB's arrays, or SigMF."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import AmbiguousFileError, InputError
from transceiver.readers.formats import sigmf
from transceiver.readers.source import MOST_VALUES
from transceiver.readers.vectors import read_contents, vector_in

USUAL_NAMES = ("values", "iq", "samples", "data")


class Record(NamedTuple):
    """Complex samples."""

    samples: NDArray[np.complex128]
    sample_rate_hz: float | None  # if the file tells
    notes: list[str]


def read_record(path: Path, variable: str | None = None) -> Record:
    """Any but SigMF. Of several vectors it takes the `variable`, or else one that has a usual name."""
    contents = read_contents(path, is_taps=False)
    samples, notes = vector_in(str(path), contents, USUAL_NAMES, variable)
    _check_count(len(samples), path)
    if not samples.imag.any():
        if len(contents.variables) > 1 and not contents.are_columns:
            raise AmbiguousFileError(f"{path}: the vector that was taken is real, and so is no IQ record.", "variable")
        raise InputError(f"{path}: its samples are real, but an IQ record has both I and Q.")
    return Record(samples, None, contents.notes + notes)


def read_sigmf(meta: Path, data: Path) -> Record:
    """Its two files."""
    _check_count(data.stat().st_size // 16, data)  # no sample has more bytes
    recording = sigmf.open_pair(meta, data)
    samples, rate_hz = recording.read_samples(), sigmf.sample_rate_hz(recording, meta)
    if samples.ndim != 1 or not np.iscomplexobj(samples) or not np.isfinite(samples).all() or not samples.any():
        raise InputError(f"{meta}: it must have one channel of complex samples, finite and not all zero.")
    _check_count(len(samples), data)
    return Record(samples.astype(complex), rate_hz, [])


def _check_count(samples: int, path: Path) -> None:
    if samples > MOST_VALUES:
        raise InputError(f"{path}: it holds more than the limit of {MOST_VALUES:,} samples. A fit needs far fewer.")
