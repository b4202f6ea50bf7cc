"""Updating MLflow's SQLite file from one of several machines. SQLite's locks may not hold between them, or not work."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from filelock import SoftFileLease

from sweep.mlflow_mirror import sqlite_file
from sweep.mlflow_mirror.sync import sync_experiment
from sweep.mlflow_mirror.uri import sqlite_uri
from sweep.store.folder import Folder
from transceiver.core.errors import InputError

_ATTEMPTS = 3


def sync_through_copy(store: Folder, names: Sequence[str], file: Path, scratch: str) -> None:
    """Works on a copy in `scratch`, which then replaces the file unless someone has written to that meanwhile."""
    file = file.resolve()
    home, artifacts = Folder.at(str(file.parent)), file.parent / sqlite_file.ARTIFACTS
    artifacts.mkdir(parents=True, exist_ok=True)

    def is_at_rest(content: bytes | None) -> bool:
        return home.read(file.name) == content and not any(Path(f"{file}-{log}").exists() for log in ("journal", "wal"))

    with SoftFileLease(f"{file}.lock", poll_interval=1):
        for _ in range(_ATTEMPTS):
            if not is_at_rest(before := home.read(file.name)):
                continue
            copy = Path(tempfile.mkdtemp(dir=scratch), sqlite_file.DATABASE)
            copy.write_bytes(before or b"")
            copy.with_name(artifacts.name).symlink_to(artifacts)
            for name in names:
                sync_experiment(store, name, sqlite_uri(copy))
            sqlite_file.follow_moves(copy, home=file)
            if is_at_rest(before):
                mode = (copy if before is None else file).stat().st_mode  # a team may have opened or closed it
                home.write(file.name, copy.read_bytes())
                return file.chmod(mode)
    raise InputError(f"{file}: another program is writing to it.")
