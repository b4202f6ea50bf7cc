"""The store: a folder, or a prefix in an S3 bucket, whose files are each replaced whole."""

import contextlib
import json
import os
import re
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from pyarrow import NativeFile, fs

from transceiver.core.errors import InputError, shown

T = TypeVar("T")

_PATIENCE_SECONDS = 120
_PASSING = "NETWORK_CONNECTION|INTERNAL_FAILURE|SERVICE_UNAVAILABLE|SLOW_DOWN|HTTP status 5"
_IDENTITY = "_store.json"
_READ_ATTEMPTS = 10
_S3_CAUSES = {
    "NETWORK_CONNECTION": "the S3 server does not answer; check AWS_ENDPOINT_URL",
    "ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE": "access is denied; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    "NO_SUCH_BUCKET": "there is no such bucket",
}


class StoreError(OSError):
    """The store is full, read-only or out of reach."""


@dataclass(frozen=True)
class Folder:
    """A place in a store. It holds no credentials: each machine reaches S3 by its own environment."""

    path: str  # absolute, or s3://bucket/prefix
    patient: bool = False  # sits out a restart of the S3 server, as a sweep should and a person would not

    @classmethod
    def at(cls, location: str) -> "Folder":
        """The store that a user named."""
        if re.fullmatch(r"(?i)s3://\w[\w.-]*(/[^?#]*)?", location):
            return cls("s3" + location[2:].rstrip("/"))
        if "://" in location or not location:
            raise InputError(f"--store {shown(location.rpartition('@')[2])}: give a folder, or s3://bucket/prefix.")
        return cls(Path(location).expanduser().absolute().as_posix())

    @property
    def is_local(self) -> bool:
        """Whether it is in a file system."""
        return not self.path.startswith("s3://")

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.path}/{name}", self.patient)

    def beside(self, name: str) -> "Folder":
        """Another in the same parent."""
        return Folder(f"{self.path.rpartition('/')[0]}/{name}", self.patient)

    def impatient(self) -> "Folder":
        """The same place, for a caller that can try again later."""
        return Folder(self.path)

    def read(self, name: str) -> bytes | None:
        """A file's contents, all of one version, or None if there is no such file."""

        def read(filesystem: fs.FileSystem, path: str) -> bytes | None:
            try:
                if not self.is_local:
                    return _read_object(filesystem, f"{path}/{name}")
                with filesystem.open_input_stream(f"{path}/{name}", compression=None) as file:
                    return bytes(file.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self._do(read, "read")

    def write(self, name: str, data: bytes) -> None:
        """Replaces a file. A reader sees all of the old one or all of the new."""

        def write(filesystem: fs.FileSystem, path: str) -> None:
            if self.is_local:
                _replace(Path(path, name), data)
            else:
                with filesystem.open_output_stream(f"{path}/{name}", compression=None) as file:
                    file.write(data)

        self._do(write, "written")

    def remove(self, name: str) -> None:
        """Deletes a file if it is there."""

        def remove(filesystem: fs.FileSystem, path: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                filesystem.delete_file(f"{path}/{name}")

        self._do(remove, "written")

    def entries(self, recursive: bool = False) -> dict[str, fs.FileInfo]:
        """What is in the folder, by relative path. Nothing if there is no such folder."""

        def entries(filesystem: fs.FileSystem, path: str) -> dict[str, fs.FileInfo]:
            found = filesystem.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=recursive))
            return {info.path[len(path) :].lstrip("/"): info for info in found}

        return self._do(entries, "read")

    def check_writable(self) -> None:
        """Finds out before any work is done that it could not be kept."""
        probe = f"_probe-{uuid.uuid4().hex[:8]}"
        self.write(probe, b"?")
        self.remove(probe)

    def identity(self) -> str | None:
        """What `mark` wrote. Two machines that read the same see the same store."""
        return (self.read(_IDENTITY) or b"").decode(errors="replace") or None

    def mark(self) -> str:
        """Gives the store an identity, unless it has one."""
        if self.identity() is None:
            self.write(_IDENTITY, json.dumps({"format": 1, "id": uuid.uuid4().hex}).encode())
        return self.identity() or ""

    def _do(self, action: Callable[[fs.FileSystem, str], T], participle: str) -> T:
        path, deadline = self.path.removeprefix("s3://"), time.monotonic() + self.patient * _PATIENCE_SECONDS
        while True:
            try:
                return action(fs.LocalFileSystem() if self.is_local else _s3(path.partition("/")[0]), path)
            except OSError as error:
                if not (re.search(_PASSING, str(error)) and time.monotonic() < deadline):
                    known = (cause for pattern, cause in _S3_CAUSES.items() if re.search(pattern, str(error)))
                    cause = os.strerror(error.errno) if error.errno else next(known, str(error))
                    raise StoreError(f"{self.path}: the store cannot be {participle} ({cause}).") from None
            time.sleep(2)


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _read_object(filesystem: fs.FileSystem, path: str) -> bytes:
    """Arrow asks for the size, and then for that many bytes of whatever is there by then. So we look again after."""
    for _ in range(_READ_ATTEMPTS):
        with filesystem.open_input_file(path) as file:
            try:
                data = bytes(file.read())
            except OSError:
                if _is_current(file, filesystem, path):
                    raise
            else:
                if _is_current(file, filesystem, path):
                    return data
    raise OSError(f"{path.rpartition('/')[2]} was replaced during each of {_READ_ATTEMPTS} attempts")


def _is_current(file: NativeFile, filesystem: fs.FileSystem, path: str) -> bool:
    with filesystem.open_input_file(path) as latest:
        then, now = file.metadata(), latest.metadata()
    return all(then.get(key) == now.get(key) for key in ("ETag", "VersionId", "Last-Modified", "Content-Length"))


@cache
def _s3(bucket: str) -> fs.FileSystem:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        connect_timeout=3,
        request_timeout=20,
        allow_delayed_open=True,  # a small file is then one request
    )
