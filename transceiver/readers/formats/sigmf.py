"""SigMF, through the `sigmf` package."""

import json
import tarfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from transceiver.core.errors import InputError
from transceiver.core.text import read_text
from transceiver.readers.cells import listed
from transceiver.readers.table import MAX_BYTES

SUFFIXES = (".sigmf-meta", ".sigmf-data")

_MOST_PACKED_BYTES = 2**30  # the library unpacks into memory


def open_file(path: Path, sample_type: str | None) -> Any:
    """Raw samples of this type, or else either file of a pair. No path in the metadata is followed."""
    if sample_type:
        info = {"core:datatype": sample_type}
        return _opened(path, lambda sigmf: sigmf.SigMFFile(data_file=path, global_info=info, skip_checksum=True))
    meta, data = (path.with_suffix(one.upper() if path.suffix.isupper() else one) for one in SUFFIXES)
    text = read_text(meta, MAX_BYTES)
    if not data.is_file():
        raise InputError(f"{meta}: its samples must be beside it, in {data.name}.")
    return _opened(meta, lambda sigmf: sigmf.SigMFFile(json.loads(text), data))


def open_archive(path: Path) -> Any:
    """Both files in one. Of several recordings, the library would take one's samples with another's metadata."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                sizes = {member.filename: member.file_size for member in archive.infolist()}
        else:
            with tarfile.open(path) as tar:
                sizes = {member.name: member.size for member in tar}
    except Exception:  # what a damaged file raises depends on where the damage is
        raise InputError(f"{path}: it is packed, but is cut short or is no SigMF archive. Unpack it.") from None
    if not (recordings := [name for name in sizes if name.endswith(SUFFIXES[0])]):
        kind = "Rohde & Schwarz's iq.tar" if any(".complex" in name for name in sizes) else "an archive, but not SigMF"
        raise InputError(
            f"{path}: it is {kind}. Unpack it, and give the file of its samples. It holds {listed(sizes)}."
        )
    if recordings[1:]:
        raise InputError(
            f"{path}: it holds {len(recordings)} recordings. Unpack it, and give one of {listed(recordings)}."
        )
    if path.suffix.lower() != ".sigmf" and sum(sizes.values()) > _MOST_PACKED_BYTES:
        raise InputError(f"{path}: it holds more than 1 GiB. Unpack it, and give {recordings[0]}.")
    return _opened(path, lambda sigmf: sigmf.fromarchive(path))


def _opened(path: Path, opening: Callable[[Any], Any]) -> Any:
    import sigmf

    try:
        with warnings.catch_warnings(action="error"):  # such as that of a file that is cut short
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.filterwarnings("ignore", ".*final annotation")  # the library forgets core:offset there
            opened = opening(sigmf)
        has_headers = any(capture.get("core:header_bytes") for capture in opened.get_captures())
        ends = [one["core:sample_start"] + one.get("core:sample_count", 0) for one in opened.get_annotations()]
        missing = max(ends, default=0) - opened.get_global_field("core:offset") - opened.sample_count
    except Exception as error:  # what a damaged file raises depends on where the damage is
        is_cut = "integer number of samples" in str(error) or "hash does not match" in str(error)
        cause = "its samples are cut short or changed" if is_cut else "it cannot be read as SigMF"
        raise InputError(f"{path}: {cause}. {str(error)[:200]}") from None
    if has_headers:  # which the library would give as samples
        raise InputError(f"{path}: it has core:header_bytes among its samples. Save it with nothing but samples.")
    if missing > 0:
        raise InputError(f"{path}: its samples are cut short, as they end before its last annotation.")
    if opened.num_channels != 1:
        raise InputError(f"{path}: it has {opened.num_channels} channels, but must have one.")
    if not (isinstance(rate_hz := opened.get_global_field("core:sample_rate", 1), int | float) and 0 < rate_hz < 1e15):
        raise InputError(f"{path}: its core:sample_rate must be a positive number.")
    return opened
