"""The version of a database's schema. MLflow migrates an older one as it opens it, and cannot open a newer one."""

import shlex
import sqlite3
from functools import cache
from importlib import resources
from pathlib import Path

import sqlalchemy
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from sweep.mlflow_mirror import sqlite_file
from sweep.mlflow_mirror.client import mlflow
from sweep.mlflow_mirror.uri import UI_PORT, VersionError, database_file, is_database, patient, without_password
from transceiver.core.notes import notes

_TESTED, _TESTED_REVISION = "3.18", "f4a9b2c7d1e6"
# The schema of 3.19 adds a column and a table, both for language models, and changes nothing else.
_OF_3_19 = "a8f7c2d654e9"
_USES_OF_3_19 = "SELECT 1 FROM scorer_tags UNION ALL SELECT 1 FROM endpoints WHERE exclude_content"
_BACK_FROM_3_19 = (
    "DROP TABLE scorer_tags",
    "ALTER TABLE endpoints DROP COLUMN exclude_content",
    f"UPDATE alembic_version SET version_num = '{_TESTED_REVISION}'",
)


def align(uri: str) -> None:
    """Takes an SQLite file back from MLflow 3.19. Raises `VersionError` if it still does not suit this MLflow."""
    if not is_database(uri) or (found := _revision(uri)) in (None, _revisions()[0]):
        return
    place, installed, file = without_password(uri), mlflow.__version__, database_file(uri)
    if found in _revisions() and not installed.startswith(f"{_TESTED}."):
        raise VersionError(
            f"{place}: MLflow {installed} is installed, and would migrate this database so that {_TESTED} cannot open "
            f"it. It was left as it is. Install the version that wavesweep needs: pip install 'mlflow=={_TESTED}.*'"
        )
    if found in _revisions():
        raise VersionError(
            f"{place}: an older MLflow wrote it, and could not open it once it is migrated. It was left as it is. "
            f"Name another with --tracking-uri, or back it up and run: mlflow db upgrade {shlex.quote(place)}"
        )
    cause = ""
    if file and (found, _revisions()[0]) == (_OF_3_19, _TESTED_REVISION):
        try:
            if _take_back(file):
                return
        except (sqlite3.Error, OSError) as error:
            cause = f", and it cannot be converted ({error})"
    raise VersionError(
        f"{place}: an MLflow newer than {installed} has migrated it{cause}. Nothing in it is lost. Serve it with that "
        f"MLflow, from an environment of its own: mlflow server --backend-store-uri {shlex.quote(place)}\n"
        f"Then give wavesweep --tracking-uri http://127.0.0.1:{UI_PORT}"
    )


@cache
def _revisions() -> list[str]:
    """Those that the installed MLflow knows, its own first."""
    scripts = ScriptDirectory(str(resources.files("mlflow.store") / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def _revision(uri: str) -> str | None:
    """None if MLflow has not made its tables yet."""
    with sqlalchemy.create_engine(patient(uri), poolclass=sqlalchemy.NullPool).connect() as connection:
        return MigrationContext.configure(connection).get_current_revision()


def _take_back(file: Path) -> bool:
    """In one transaction, after making a copy. False if that would lose something."""
    sqlite_file.make_own(file)
    with sqlite_file.opened(file) as database:
        database.execute("BEGIN IMMEDIATE")
        if database.execute("SELECT version_num FROM alembic_version").fetchall() == [(_TESTED_REVISION,)]:
            return True  # another command was quicker
        if database.execute(_USES_OF_3_19).fetchall():
            return False
        for statement in _BACK_FROM_3_19:
            database.execute(statement)
        copy = sqlite_file.keep_copy(file, "from-3.19")  # it sees none of the above, which is not committed
        database.commit()
    notes.warning(
        f"{file} was in the format of MLflow 3.19, and is now in that of {_TESTED}, with all its runs, notes and "
        f"registrations. {copy.name} is a copy of it as it was."
    )
    return True
