"""Writing into a user's folder. Unless forced, only what we wrote and nobody changed is replaced or removed."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from transceiver.core.errors import InputError
from transceiver.core.notes import notes

RECORD = ".wavesweep-files"

_MOST_NAMED = 8

Batch = dict[Path, str]  # the SHA-256 of each file that one command wrote


class _Record(BaseModel):
    format: int = 1
    batches: list[dict[str, str]]


@dataclass(frozen=True)
class Output:
    """A folder that a command writes to.

    `main` is the name of the file that the others go with, such as waveform.json. What was written earlier is stale
    if it went with other main files, or if any file of it now gets other contents. Otherwise it stays.
    """

    folder: Path
    main: str
    force: bool = False
    force_option: str = "--force"

    def check(self, names: Iterable[str] = ()) -> None:
        """Refuses ahead of slow work if the main file, or one of these, could not be replaced."""
        self._refuse([self.folder / name for name in (self.main, *names)], [], _load(self.folder))

    def check_is_ours(self, apart_from: Path) -> None:
        """Refuses a folder that holds anything of the user's. Hidden files do not count."""
        ours = {*(self.folder / path.relative_to(self.folder).parts[0] for path in recorded(self.folder))}
        others = (path for path in sorted(self.folder.glob("[!.]*")) if path not in ours)
        theirs = [path for path in others if not apart_from.resolve().is_relative_to(path.resolve())]
        if theirs and not self.force:
            raise InputError(
                f"{self.folder}: it holds files that wavesweep did not write there: {_listed(theirs)}. "
                f"Choose an empty folder, or add {self.force_option} to write beside them."
            )

    def write(self, files: Mapping[str, bytes], unrecorded: Iterable[Path] = ()) -> list[Path]:
        """Writes all the files or none, and removes the stale ones. Returns the files' paths.

        `unrecorded` are stale files of ours from before folders had a record. They count as changed.
        """
        contents = {self.folder / name: data for name, data in files.items()}
        new = {path: hashlib.sha256(data).hexdigest() for path, data in contents.items()}
        before = self._records(new)
        after = {home: [old for old in batches if self._stays(old, new, home)] for home, batches in before.items()}
        after[self.folder] = [*(old for old in after[self.folder] if not old.items() <= new.items()), new]

        earlier = [batch for batches in before.values() for batch in batches]
        ours = {*unrecorded, *(path for batch in earlier for path in batch)}
        kept = {path for batches in after.values() for batch in batches for path in batch}
        stale = sorted(path for path in ours - kept if path.is_file())
        differing = {path: data for path, data in contents.items() if _checksum(path) != new[path]}
        self._refuse(list(differing), stale, earlier)

        # Until the end the record has both versions, so that an interruption leaves no file unaccounted for.
        _replace({self.folder / RECORD: _record(self.folder, [*before[self.folder], new]), **differing})
        for path in stale:
            self._remove(path)
        for home, batches in after.items():
            if batches:
                _replace({home / RECORD: _record(home, batches)})
            else:
                self._remove(home / RECORD)
        if stale:
            notes.warning(f"Removed, as they went with what was there before: {_listed(stale)}.")
        return list(contents)

    def _records(self, new: Batch) -> dict[Path, list[Batch]]:
        """By folder. One with a main file of ours has a record of its own if a later command added to it."""
        own = _load(self.folder)
        homes = {path.parent for batch in (new, *own) for path in self._mains(batch)}
        return {home: batches for home in homes if (batches := _load(home))} | {self.folder: own}

    def _mains(self, batch: Batch) -> Batch:
        return {path: checksum for path, checksum in batch.items() if path.name == self.main}

    def _stays(self, old: Batch, new: Batch, home: Path) -> bool:
        mains = {path: checksum for path, checksum in self._mains(new).items() if path.is_relative_to(home)}
        agrees = all(new.get(path, checksum) == checksum for path, checksum in old.items())
        return agrees and self._mains(old) in ({}, mains) and any(path.exists() for path in old)

    def _refuse(self, replaced: list[Path], removed: list[Path], earlier: list[Batch]) -> None:
        for path in replaced:
            if path.is_dir():
                raise InputError(f"{path}: it is a folder, but a file of that name is to be written.")
            for parent in (parent for parent in path.parents if parent.is_file()):
                raise InputError(f"{parent}: it is a file, but must be a folder.")
        written = {entry for batch in earlier for entry in batch.items()}
        theirs = [path for path in (*replaced, *removed) if os.path.lexists(path) and not _is_as_written(path, written)]
        if theirs and not self.force:
            them = "them" if theirs[1:] else "it"
            raise InputError(
                f"{_listed(theirs)}: wavesweep has no record of writing {them} as found, and would have to replace or "
                f"remove {them}. Nothing was written. Choose another place, or add {self.force_option}."
            )

    def _remove(self, path: Path) -> None:
        """With the folders that this leaves empty."""
        path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for parent in path.relative_to(self.folder).parents[:-1]:
                (self.folder / parent).rmdir()


def write_file(path: Path, contents: bytes, force: bool) -> None:
    """One file that goes with no other, such as a plot."""
    Output(path.parent, path.name, force).write({path.name: contents})


def check_file(path: Path, force: bool) -> None:
    """Refuses ahead of slow work what `write_file` would refuse."""
    Output(path.parent, path.name, force).check()


def recorded(folder: Path) -> set[Path]:
    """The files that the folder's record lists."""
    return {path for batch in _load(folder) for path in batch}


def _is_as_written(path: Path, written: set[tuple[Path, str]]) -> bool:
    """A link in its place, or write protection, is a change too."""
    return not path.is_symlink() and os.access(path, os.W_OK) and (path, _checksum(path)) in written


def _checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _load(folder: Path) -> list[Batch]:
    """Without a record that can be read, no file counts as ours. A record has no say outside its folder."""
    try:
        batches = _Record.model_validate_json((folder / RECORD).read_bytes()).batches
        return [dict(_within(folder, batch)) for batch in batches]
    except (OSError, ValueError):
        return []


def _within(folder: Path, checksums: Mapping[str, str]) -> Iterator[tuple[Path, str]]:
    for name, checksum in checksums.items():
        path = folder / name
        is_plain = not Path(name).is_absolute() and ".." not in Path(name).parts
        if is_plain and path.parent.resolve().is_relative_to(folder.resolve()):
            yield path, checksum


def _record(folder: Path, batches: list[Batch]) -> bytes:
    named = [{path.relative_to(folder).as_posix(): checksum for path, checksum in batch.items()} for batch in batches]
    return _Record(batches=named).model_dump_json(indent=1).encode()


def _replace(files: Mapping[Path, bytes]) -> None:
    """All are written before any takes its place, so that a full disk costs no earlier file."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.tmp") for path in files}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(files[path])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written. {error.strerror}.") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _listed(paths: list[Path]) -> str:
    more = f" and {len(paths) - _MOST_NAMED} more" if paths[_MOST_NAMED:] else ""
    return ", ".join(map(str, paths[:_MOST_NAMED])) + more
