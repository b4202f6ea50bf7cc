"""Sweeps of experiments on Ray Tune, kept in a store and shown in MLflow. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep.api import curves, results, run
    from transceiver import InputError

__all__ = ["InputError", "curves", "results", "run"]


def __getattr__(name: str) -> object:
    """Imports on first use, since every worker and every command imports this package."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("sweep.api"), name)


def __dir__() -> list[str]:
    return __all__
