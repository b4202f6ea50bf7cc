"""Named arrays: NumPy's .npy and .npz and MATLAB's .mat, and JSON."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import InputError
from transceiver.readers.source import MOST_VALUES, Contents
from transceiver.readers.table import MAX_BYTES

SUFFIXES = (".npz", ".npy", ".mat")

_NUMBERS = re.compile("double|single|u?int|logical")
_UNREAD = np.array([None, None])  # in place of a cell, say, so that it can be reported as left out


def read(path: Path, most_values: int = MOST_VALUES, most_bytes: int = MAX_BYTES) -> Contents:
    """Sizes are looked at first, since a small file can unpack to any size."""
    kind = path.suffix.lower() if path.suffix.lower() in SUFFIXES else ".mat"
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
        remedy = "It may be cut short." if kind == ".mat" else "Save plain arrays, with no Python objects."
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
    """None if it is too large. The field of a struct is named as in `capture.data`."""
    from scipy.io.matlab import loadmat, matfile_version, whosmat

    if matfile_version(path, appendmat=False)[0] == 2:
        return _hdf5(path, most_values)
    listed = whosmat(path, appendmat=False, chars_as_strings=False)
    shapes = {name: shape for name, shape, sort in listed if _NUMBERS.match(sort) or sort in ("char", "struct")}
    if any(math.prod(shape) > most_values for shape in shapes.values()):
        return None
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(path, appendmat=False, variable_names=list(shapes))
    loaded |= {name: loaded[name].astype(bool) for name, _, sort in listed if sort == "logical"}
    return dict(field for name, _, _ in listed for field in _fields(name, loaded.get(name)))


def _fields(name: str, value: object) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value if isinstance(value, np.ndarray) and value.dtype.kind not in "OV" else _UNREAD


def _hdf5(path: Path, most_values: int) -> dict[str, NDArray[Any]] | None:
    """Version 7.3. No link to another file is followed."""
    import h5py

    with h5py.File(path) as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        items = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset) and name[0] != "#"}
        if sum(item.size for item in items.values()) > 4 * most_values:
            return None
        variables = dict.fromkeys((name.replace("/", ".") for name in items), _UNREAD)
        for name, item in items.items():
            sort = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
            if _NUMBERS.match(sort) and not ("MATLAB_empty" in item.attrs or item.external or item.is_virtual):
                array = np.asarray(item).T
                array = array["real"] + 1j * array["imag"] if array.dtype.names else array
                variables[name.replace("/", ".")] = array.astype(bool) if sort == "logical" else array
    return variables


def _archive(path: Path, most_bytes: int) -> dict[str, NDArray[Any]] | None:
    """The same."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            return None
    with np.load(path, allow_pickle=False) as file:
        return {name: np.asarray(array) for name, array in file.items()}
