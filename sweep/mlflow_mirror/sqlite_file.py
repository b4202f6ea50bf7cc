"""MLflow's SQLite file, which may have been damaged, or moved with its store. This does not import MLflow."""

import contextlib
import itertools
import re
import shlex
import shutil
import sqlite3
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from sweep.store.experiment_names import is_name
from transceiver.core.errors import InputError

DATABASE, ARTIFACTS = "mlflow.db", "_artifacts"

PATIENCE_SECONDS = 20  # with another writer, as long as MLflow has
_LONGEST_CAUSE = 100
# The first is for a table or a column that is missing, and Python gives no code for text that does not decode.
_DAMAGE = (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, None)
_MODEL = re.compile(rf"file:.*/{ARTIFACTS}/([^/]+/models/m-[0-9a-f]{{32}}/artifacts)")
_PLACES = {  # by table and column: a URI that `artifact_location` made, with its part below _artifacts
    ("experiments", "artifact_location"): re.compile(rf"file:.*/{ARTIFACTS}/([^/]+)"),
    ("runs", "artifact_uri"): re.compile(rf"file:.*/{ARTIFACTS}/([^/]+/[0-9a-f]{{32}}/artifacts)"),
    ("logged_models", "artifact_location"): _MODEL,
    ("model_versions", "storage_location"): _MODEL,
    ("model_versions", "source"): _MODEL,
}


class DamagedError(InputError):
    """The file is not, or no longer, a database that MLflow can use. `sync` mends what `check` finds."""

    def __init__(self, file: Path, cause: str, found_by_check: bool = False) -> None:
        self.cause = " ".join(cause.removeprefix("*** in database main ***").split())[:_LONGEST_CAUSE]
        self.is_mendable = found_by_check and _is_in_a_store(file)
        if self.is_mendable:
            remedy = f"`sweep sync NAME --store {shlex.quote(str(file.parent))}` sets it aside and rebuilds it"
        else:
            remedy = "Move it away, and `sweep sync NAME` rebuilds it"
        super().__init__(f"{file}: MLflow's database is damaged ({self.cause}). {remedy} from the trials' folders.")


def artifact_location(file: Path, name: str) -> str:
    """A server has its own place for an experiment's artifacts. A bare database gets one beside it."""
    return (file.parent / ARTIFACTS / name).as_uri()


def experiments_beside(file: Path) -> list[str]:
    """The experiments of the store that the database lies in."""
    return sorted(trials.parent.name for trials in file.parent.glob("*/trials") if is_name(trials.parent.name))


def check(file: Path, thorough: bool = False) -> None:
    """Raises `DamagedError`. A `thorough` check also compares each index with its table, which takes longer."""
    if not file.exists():
        return
    try:
        with opened(file) as database:
            (verdict,) = database.execute(f"PRAGMA {'integrity' if thorough else 'quick'}_check(1)").fetchone()
            if verdict == "ok" and _is_in_a_store(file) and _is_half_made(database):
                verdict = "its making was interrupted"
    except DamagedError as error:
        verdict = error.cause
    if verdict != "ok":
        raise DamagedError(file, verdict, found_by_check=True)


def create(file: Path, make: Callable[[], Path]) -> None:
    """If there is no database yet, copies in the one that `make` gives, in one transaction.

    MLflow takes seconds to make one, and cannot finish one that was interrupted or that two processes began.
    """
    if file.exists() and file.stat().st_size:
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    with opened(make()) as source, opened(file) as database:
        # The mode keeps the lock until the file is closed. Set first, it would block the writer that it waits for.
        database.executescript("BEGIN EXCLUSIVE; PRAGMA locking_mode = EXCLUSIVE; COMMIT")
        if not _tables(database):
            source.backup(database)


def set_aside(file: Path) -> Path:
    """Gives the database a name that is free, and returns it."""
    aside = _free_name(file, "damaged")
    for suffix in ("-journal", "-wal", "-shm", ""):  # SQLite would apply an old journal to the new database
        with contextlib.suppress(FileNotFoundError):
            Path(f"{file}{suffix}").rename(f"{aside}{suffix}")
    return aside


def keep_copy(file: Path, label: str) -> Path:
    """Copies what is committed to a name that is free, and returns that."""
    copy = _free_name(file, label)
    try:
        with opened(file) as source, opened(copy) as target:
            source.backup(target)
    except BaseException:
        copy.unlink(missing_ok=True)
        raise
    return copy


def follow_moves(file: Path, home: Path | None = None) -> None:
    """MLflow knows artifacts by their absolute paths. This corrects those to where the file is, or is to be `home`."""
    home = home or file
    if not file.exists() or file.is_symlink():  # several stores may share one through links
        return
    with opened(file) as database:
        if "runs" not in _tables(database) or not any(_corrections(database, home)):
            return
    make_own(file)
    with opened(file) as database:
        database.execute("BEGIN IMMEDIATE")
        for statement, values in _corrections(database, home):
            database.execute(statement, values)
        database.commit()


def make_own(file: Path) -> None:
    """After `cp -l` or `rsync --link-dest`, it is still the original's file."""
    if file.stat().st_nlink > 1 and not file.is_symlink():
        shutil.copyfile(file, file.with_name(f"{file.name}.{uuid.uuid4().hex[:8]}.tmp")).replace(file)


def _free_name(file: Path, label: str) -> Path:
    names = (file.with_name(f"{file.name}.{label}-{count}") for count in itertools.count(1))
    return next(name for name in names if not name.exists())


def _is_in_a_store(file: Path) -> bool:
    return file.name == DATABASE and bool(experiments_beside(file))


def _tables(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _is_half_made(database: sqlite3.Connection) -> bool:
    """MLflow's last step in making a database is to add the experiment Default."""
    return bool(_tables(database)) and not database.execute("SELECT 1 FROM experiments LIMIT 1").fetchall()


def _corrections(database: sqlite3.Connection, file: Path) -> Iterator[tuple[str, tuple[object, ...]]]:
    """SQL, since MLflow has no call that changes where artifacts are."""
    here = (file.parent / ARTIFACTS).as_uri()
    for (table, column), pattern in _PLACES.items():
        for row, uri in database.execute(f"SELECT rowid, {column} FROM {table}").fetchall():
            if (match := pattern.fullmatch(uri or "")) and uri != f"{here}/{match[1]}":
                yield f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (f"{here}/{match[1]}", row)

    # MLflow makes the experiment Default itself, with its artifacts in whatever folder the command ran in.
    is_unused = not database.execute("SELECT 1 FROM runs WHERE experiment_id = 0").fetchone()
    if is_unused and "Default" in experiments_beside(file):
        yield "UPDATE experiments SET artifact_location = ? WHERE name = 'Default'", (f"{here}/Default",)


@contextlib.contextmanager
def opened(file: Path) -> Iterator[sqlite3.Connection]:
    """A connection on which damage raises `DamagedError`. What is not committed is rolled back."""
    try:
        with contextlib.closing(sqlite3.connect(file, PATIENCE_SECONDS, isolation_level=None)) as database:
            yield database
    except UnicodeDecodeError:  # in SQLite's own message, which quotes the file
        raise DamagedError(file, "its schema is not text") from None
    except sqlite3.Error as error:
        raise damage_in(error, file) or error from None


def damage_in(error: BaseException, file: Path) -> DamagedError | None:
    """If damage caused this error. A database that is busy, full or read-only is not damaged."""
    for cause in causes(error):
        if isinstance(cause, DamagedError):
            return cause
        if type(cause) in (sqlite3.DatabaseError, sqlite3.OperationalError):
            return DamagedError(file, str(cause)) if code_of(cause) in _DAMAGE else None
    return None


def code_of(error: BaseException) -> int | None:
    """SQLite's primary result code, which is the low byte of its extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF or None


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those that led to it. MLflow and SQLAlchemy wrap them in their own."""
    while error:
        yield error
        error = error.__cause__ or error.__context__
