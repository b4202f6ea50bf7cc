"""Parquet files that carry their own checksum, so that damage anywhere in them is found before they are parsed."""

import hashlib
import io
import re
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

FORMAT = 1

_MARK = "sha256:"
_BLANK = _MARK + "0" * 64  # in the checksum's place while that is worked out
_SEAL = re.compile(rb"sha256:([0-9a-f]{64})")


def to_parquet(table: pa.Table) -> bytes:
    """The contents of a file, with the store's format and the checksum in its metadata."""
    file, table = io.BytesIO(), table.replace_schema_metadata({"wavesweep.format": str(FORMAT)})
    with pq.ParquetWriter(file, table.schema) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"wavesweep.checksum": _BLANK})
    blank = file.getvalue()
    before, _, after = blank.rpartition(_BLANK.encode())
    return before + (_MARK + hashlib.sha256(blank).hexdigest()).encode() + after


def is_sealed(data: bytes) -> bool:
    """Whether a file has a checksum at all. Those of version 0.1.0 and of other programs have none."""
    return _seal(data) is not None


def from_parquet(data: bytes) -> list[dict[str, Any]] | None:
    """A file's rows. None if it is damaged."""
    if seal := _seal(data):
        blank = data[: seal.start()] + _BLANK.encode() + data[seal.end() :]
        if hashlib.sha256(blank).hexdigest().encode() != seal[1]:
            return None
    try:
        return list(pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False).to_pylist())
    except (pa.ArrowException, OSError, ValueError):
        return None


def _seal(data: bytes) -> re.Match[bytes] | None:
    return _SEAL.match(data, max(data.rfind(_MARK.encode()), 0))
