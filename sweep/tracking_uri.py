"""Where MLflow is. Importing this does not import MLflow."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from sweep.store import Folder

# Keeps MLflow from calling home or printing hints.
OFFLINE = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def tracking_uri(given: str | None, store: Folder) -> str:
    """The option, else the environment, else a database in the store."""
    return given or os.environ.get("MLFLOW_TRACKING_URI") or _own_database(store)


def artifact_location(uri: str, store: Folder, name: str) -> str | None:
    """A server has its own place for artifacts. A bare database gets one in the store."""
    return Path(store.path, "_artifacts", name).as_uri() if uri.startswith("sqlite:") else None


def without_password(text: str) -> str:
    """For showing a URI, or an error that may quote one."""
    return re.sub(r"(://[^/:@\s]*):[^/\s]*@", r"\1:***@", text)


def _own_database(store: Folder) -> str:
    return f"sqlite:///{quote(store.path, safe='/: ')}/mlflow.db"
