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


def read(path: Path) -> Contents:
    """Sizes are looked at first, since a small file can unpack to any size."""
    kind = path.suffix.lower()
    if path.stat().st_size > MAX_BYTES:
        raise _too_large(path)
    try:
        if kind == ".npy":
            return Contents({"array": np.array(np.load(path, mmap_mode="r", allow_pickle=False))})
        return Contents(_matlab(path) if kind == ".mat" else _archive(path))
    except InputError:
        raise
    except Exception:  # what a damaged file raises depends on where the damage is
        remedy = "Save it with -v7." if kind == ".mat" else "Save plain arrays, with no Python objects."
        raise InputError(f"{path}: it cannot be read as a {kind} file. {remedy}") from None


def in_json(data: object) -> dict[str, NDArray[Any]]:
    """The lists of a mapping, if they differ in shape. Otherwise they are the columns of a table."""
    lists = {name: value for name, value in data.items() if isinstance(value, list)} if isinstance(data, dict) else {}
    try:
        variables = {name: np.array(value) for name, value in lists.items()}
    except ValueError:  # rows of different lengths, which the table's reader names
        return {}
    return variables if len({array.shape for array in variables.values() if array.dtype.kind in "if"}) > 1 else {}


def _matlab(path: Path) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat, whosmat

    listed = whosmat(path, chars_as_strings=False)
    shapes = {name: shape for name, shape, sort in listed if re.match("double|single|u?int|logical|char", sort)}
    if any(math.prod(shape) > MOST_VALUES for shape in shapes.values()):
        raise _too_large(path)
    loaded = loadmat(path, variable_names=list(shapes))
    loaded |= {name: loaded[name].astype(bool) for name, _, sort in listed if sort == "logical"}
    # Structs and cells stay unread, but keep their names, so that they can be reported as left out.
    unread = np.array([None, None])
    return {name: found if isinstance(found := loaded.get(name), np.ndarray) else unread for name, _, _ in listed}


def _archive(path: Path) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
            raise _too_large(path)
    with np.load(path, allow_pickle=False) as file:
        return {name: np.asarray(array) for name, array in file.items()}


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: it holds more than the limit of {MOST_VALUES:,} values in an array, or 4 MiB.")
