"""SigMF, through the `sigmf` package."""

import json
import warnings
from pathlib import Path
from typing import Any

from transceiver.core.errors import InputError
from transceiver.core.text import read_text
from transceiver.readers.table import MAX_BYTES

SUFFIXES = (".sigmf-meta", ".sigmf-data")
ARCHIVE = ".sigmf"

_CUT = ("integer number of samples", "ends before the final annotation", "hash does not match")


def open_pair(meta: Path, data: Path) -> Any:
    """The data file is always the one of the same name, whatever path the metadata may hold."""
    text = read_text(meta, MAX_BYTES)
    if not data.is_file():
        raise InputError(f"{meta}: its samples must be beside it, in {data.name}.")
    return _opened(meta, lambda sigmf: sigmf.SigMFFile(json.loads(text), data))


def open_archive(path: Path) -> Any:
    """Both files in one."""
    return _opened(path, lambda sigmf: sigmf.fromarchive(path))


def open_raw(path: Path, sample_type: str) -> Any:
    """Samples with no metadata, of a type as SigMF names it."""
    info = {"core:datatype": sample_type}
    return _opened(path, lambda sigmf: sigmf.SigMFFile(data_file=path, global_info=info, skip_checksum=True))


def sample_rate_hz(recording: Any, path: Path) -> float | None:
    """If the metadata have it."""
    rate_hz = recording.get_global_field("core:sample_rate")
    if rate_hz is not None and not (isinstance(rate_hz, int | float) and 0 < rate_hz < 1e15):
        raise InputError(f"{path}: its core:sample_rate must be a positive number.")
    return rate_hz and float(rate_hz)


def _opened(path: Path, opening: Any) -> Any:
    import sigmf

    try:
        with warnings.catch_warnings(action="error"):  # such as that of a file that is cut short
            warnings.simplefilter("ignore", DeprecationWarning)
            return opening(sigmf)
    except Exception as error:  # what a damaged file raises depends on where the damage is
        is_cut = any(sign in str(error) for sign in _CUT)
        cause = "its samples are cut short or changed" if is_cut else "it cannot be read as SigMF"
        raise InputError(f"{path}: {cause}. {str(error)[:200]}") from None
