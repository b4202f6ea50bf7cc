"""Named arrays: NumPy's .npy and .npz and MATLAB's .mat up to v7, which are known by their names, and JSON."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import InputError
from transceiver.readers.source import MOST_VALUES, Contents
from transceiver.readers.table import MAX_BYTES

SUFFIXES = (".npz", ".npy", ".mat")


def read(path: Path, most_values: int = MOST_VALUES, most_bytes: int = MAX_BYTES) -> Contents:
    """Sizes are looked at first, since a small file can unpack to any size."""
    kind = path.suffix.lower()
    too_large = InputError(
        f"{path}: it holds more than the limit of {most_values:,} values in an array, or {most_bytes >> 20:,} MiB."
    )
    if path.stat().st_size > most_bytes:
        raise too_large
    try:
        if kind == ".npy":
            return Contents({"array": np.array(np.load(path, mmap_mode="r", allow_pickle=False))})
        variables = _matlab(path, most_values) if kind == ".mat" else _archive(path, 4 * most_bytes)
    except Exception:  # what a damaged file raises depends on where the damage is
        remedy = (
            "It may be cut short. If not, save it with -v7."
            if kind == ".mat"
            else "Save plain arrays, with no Python objects."
        )
        raise InputError(f"{path}: it cannot be read as a {kind} file. {remedy}") from None
    if variables is None:
        raise too_large
    return Contents(variables)


def in_json(data: object) -> dict[str, NDArray[Any]]:
    """The lists of a mapping, if they differ in shape. Otherwise they are the columns of a table."""
    lists = {name: value for name, value in data.items() if isinstance(value, list)} if isinstance(data, dict) else {}
    try:
        variables = {name: np.array(value) for name, value in lists.items()}
    except ValueError:  # rows of different lengths, which the table's reader names
        return {}
    return variables if len({array.shape for array in variables.values() if array.dtype.kind in "if"}) > 1 else {}


def _matlab(path: Path, most_values: int) -> dict[str, NDArray[Any]] | None:
    """None if it is too large."""
    from scipy.io import loadmat, whosmat

    listed = whosmat(path, chars_as_strings=False)
    shapes = {name: shape for name, shape, sort in listed if re.match("double|single|u?int|logical|char", sort)}
    if any(math.prod(shape) > most_values for shape in shapes.values()):
        return None
    loaded = loadmat(path, variable_names=list(shapes))
    loaded |= {name: loaded[name].astype(bool) for name, _, sort in listed if sort == "logical"}
    # Structs and cells stay unread, but keep their names, so that they can be reported as left out.
    unread = np.array([None, None])
    return {name: found if isinstance(found := loaded.get(name), np.ndarray) else unread for name, _, _ in listed}


def _archive(path: Path, most_bytes: int) -> dict[str, NDArray[Any]] | None:
    """The same."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            return None
    with np.load(path, allow_pickle=False) as file:
        return {name: np.asarray(array) for name, array in file.items()}
