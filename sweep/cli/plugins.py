"""Plug-ins for the commands that work on waveforms. They are loaded only when settings ask for a part of theirs."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Option

from sweep.config.experiments import load_listed_plugins
from transceiver.core.errors import SettingError

T = TypeVar("T")

PluginsFile = Annotated[Path, Option("--file", help="The experiments file that lists the plug-ins, if any are needed.")]


def with_plugins(file: Path, attempt: Callable[[], T]) -> T:
    """Tries once more with the file's plug-ins, if a setting is refused without them."""
    try:
        return attempt()
    except SettingError:
        if not load_listed_plugins(file):
            raise
    return attempt()
