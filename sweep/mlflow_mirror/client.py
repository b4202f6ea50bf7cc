"""MLflow itself, imported so that it neither calls home nor waits long."""

import logging
import os
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sweep.mlflow_mirror.uri import OFFLINE

os.environ.update(OFFLINE)  # MLflow reads these on import
# By default it retries for minutes. We have our own way to try again.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")

import mlflow
from mlflow import MlflowClient
from mlflow.entities import LoggedModel, LoggedModelOutput, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.store.artifact.utils.models import get_model_name_and_version

__all__ = [
    "LoggedModel",
    "LoggedModelOutput",
    "Metric",
    "MlflowClient",
    "MlflowException",
    "Param",
    "Run",
    "RunTag",
    "get_artifact_repository",
    "get_model_name_and_version",
    "mlflow",
]

logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # it logs tracebacks of the errors that it raises

_LONGEST_VALUE = 5000  # of a tag or a param


def storable(text: str) -> str:
    """What every database takes: UTF-8 without NUL, and not too much of it."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")[:_LONGEST_VALUE]


def local_folder(artifact_uri: str) -> Path | None:
    """Where artifacts are, if no server keeps them."""
    uri = urlsplit(artifact_uri)
    return Path(url2pathname(uri.path)) if uri.scheme == "file" else None
