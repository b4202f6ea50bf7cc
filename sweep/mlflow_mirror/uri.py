"""Where MLflow is. Importing this does not import MLflow."""

import hashlib
import os
import re
import socket
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import platformdirs

from sweep.mlflow_mirror.sqlite_file import DATABASE, PATIENCE_SECONDS, DamagedError, causes, damage_in
from sweep.store.folder import Folder, StoreError
from transceiver.core.errors import InputError

# Keeps MLflow from calling home or printing hints.
OFFLINE = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
UI_PORT = 5000
NOWHERE = "nowhere"  # for a sweep whose trials reach MLflow only after it has ended
MODELS = "models:/"  # begins the URI of a model
_DIGEST_LENGTH = 12  # of the name of a bucket's folder in the cache
_LONGEST_EXPLANATION = 400


class VersionError(InputError):
    """A database is whole, but belongs to another version of MLflow."""


def tracking_uri(given: str | None, store: Folder, fallback: str | None = None) -> str:
    """The option, else the environment, else the fallback, else a database of the store's own."""
    return given or os.environ.get("MLFLOW_TRACKING_URI") or fallback or own_database(store)


def is_server(uri: str) -> bool:
    """Whether it is a tracking server, and not a database."""
    return uri.startswith(("http:", "https:"))


def is_database(uri: str) -> bool:
    """Whether MLflow would open it as an SQL database."""
    return bool(re.match(r"(sqlite|postgresql|mysql|mssql)(\+\w+)?://", uri))


def site_of(uri: str) -> str:
    """Where a browser finds MLflow: at the server, without a login, or else where `sweep ui` serves it."""
    return re.sub(r"://[^/]*@", "://", uri) if is_server(uri) else f"http://127.0.0.1:{UI_PORT}"


def database_file(uri: str) -> Path | None:
    """The file of an SQLite URI."""
    match = re.match(r"sqlite:///(?!:memory:|file:)([^?]+)", uri)
    return Path(unquote(match[1])).absolute() if match else None


def without_password(text: str) -> str:
    """For showing a URI, or an error that may quote one."""
    return re.sub(r"(://[^/:@\s]*):[^/\s]*@", r"\1:***@", text)


def damage(error: Exception, uri: str) -> DamagedError | None:
    """If a damaged database caused this error."""
    return damage_in(error, file) if (file := database_file(uri)) else None


def refuses_login(error: Exception) -> bool:
    """Whether a tracking server does not know the user, or does not let them write."""
    return any(_http_status(cause) in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) for cause in causes(error))


def _http_status(error: Any) -> object:
    """Of one of MLflow's errors, or of one that it lets through from Requests as it sends artifacts."""
    if hasattr(error, "get_http_status_code"):
        return error.get_http_status_code()
    return getattr(getattr(error, "response", None), "status_code", None)


def patient(uri: str) -> str:
    """SQLite gives up on another writer after 5 s, which a busy disk can take."""
    return f"{uri}?timeout={PATIENCE_SECONDS}" if database_file(uri) and "?" not in uri else uri


def explain(error: Exception, uri: str) -> str:
    """Why MLflow could not be written, in one line."""
    text = re.sub(r"\(raised as a result of Query-invoked autoflush.*\s*", "", str(error))  # it hides the cause
    if isinstance(error, StoreError | VersionError):
        return text
    if damaged := damage(error, uri):
        return str(damaged)
    if refuses_login(error):
        text = "it refuses the login. Check MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
    elif any(isinstance(cause, ConnectionError | TimeoutError | socket.gaierror) for cause in causes(error)):
        text = "it does not answer."
    return without_password(f"{uri}: {text}").partition("\n")[0][:_LONGEST_EXPLANATION]


def own_database(store: Folder) -> str:
    """The URI of the database that a store has when no other is named."""
    folder = store.path
    if not store.is_local:  # SQLite cannot live in a bucket
        cache = platformdirs.user_cache_path("wavesweep", appauthor=False)
        folder = (cache / hashlib.sha256(store.path.encode()).hexdigest()[:_DIGEST_LENGTH]).as_posix()
    return sqlite_uri(Path(folder, DATABASE))


def sqlite_uri(file: Path) -> str:
    """As `database_file` reads it."""
    return f"sqlite:///{quote(file.as_posix(), safe='/: ')}"
