"""The store: a folder, or a prefix in an object store, whose files are each replaced whole."""

import contextlib
import os
import uuid
from dataclasses import dataclass
from pathlib import Path

from pyarrow import fs

from transceiver.errors import InputError


@dataclass(frozen=True)
class Folder:
    """A place in a store."""

    filesystem: fs.FileSystem
    path: str

    @classmethod
    def at(cls, location: str) -> "Folder":
        """The store at a local path."""
        if "://" in location:
            raise InputError(f"--store {location}: this must be a folder.")
        return cls(fs.LocalFileSystem(), Path(location).expanduser().absolute().as_posix())

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.filesystem, f"{self.path}/{name}")

    def read(self, name: str) -> bytes | None:
        """A file's contents, or None if there is no such file."""
        try:
            with self.filesystem.open_input_stream(f"{self.path}/{name}", compression=None) as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes) -> None:
        """Replaces a file. A reader sees all of the old one or all of the new."""
        target = f"{self.path}/{name}"
        draft = f"{target}.{uuid.uuid4().hex[:8]}.tmp"
        self.filesystem.create_dir(target.rpartition("/")[0])
        try:
            with self.filesystem.open_output_stream(draft, compression=None) as file:
                file.write(data)
            self.filesystem.move(draft, target)
        except BaseException:
            with contextlib.suppress(OSError):
                self.filesystem.delete_file(draft)
            raise

    def remove(self, name: str) -> None:
        """Deletes a file if it is there."""
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.delete_file(f"{self.path}/{name}")

    def check_writable(self) -> None:
        """Finds out before any work is done that it could not be kept."""
        probe = f"probe-{uuid.uuid4().hex[:8]}"
        try:
            self.write(probe, b"?")
            self.remove(probe)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(
                f"{self.path}: the store cannot be written ({cause}). Name another with --store."
            ) from None

    def entries(self, recursive: bool = False) -> dict[str, fs.FileInfo]:
        """What is in the folder, by relative path. Nothing if there is no such folder."""
        found = self.filesystem.get_file_info(fs.FileSelector(self.path, allow_not_found=True, recursive=recursive))
        return {info.path[len(self.path) :].lstrip("/"): info for info in found}
