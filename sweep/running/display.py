"""Listeners that show a sweep's progress: on a terminal, in a log, in a notebook, or not at all."""

import contextlib
import html
import sys
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sweep.running.progress import Listener, Status
from transceiver.core.notes import notes

_BAR_WIDTH = 12


@contextlib.contextmanager
def open_display(wanted: bool) -> Iterator[Listener]:
    """The one that suits a call from Python. Its warnings go to the log."""
    display: Listener
    if not wanted:
        display = Silent()
    elif _is_in_notebook():
        display = NotebookDisplay()
    else:
        display = ConsoleDisplay(Console(stderr=True, force_jupyter=False), warn=notes.warning)
    try:
        yield display
    finally:
        display.show(None)


class Silent:
    """Only logs the warnings."""

    is_live = False

    def say(self, line: str) -> None:
        """Drops it."""

    def warn(self, line: str) -> None:
        notes.warning(line)

    def show(self, status: Status | None) -> None:
        """Drops it."""


class ConsoleDisplay:
    """Plain lines, and on a terminal a live table below them."""

    def __init__(self, console: Console, warn: Callable[[str], None] | None = None) -> None:
        self._console, self._warn, self.is_live = console, warn or self.say, console.is_terminal
        self._live: Live | None = None

    def say(self, line: str) -> None:
        self._console.print(Text(line), soft_wrap=True)

    def warn(self, line: str) -> None:
        self._warn(line)

    def show(self, status: Status | None) -> None:
        if status and self._live:
            self._live.update(_table(status))
        elif status and self.is_live:
            self._live = Live(_table(status), console=self._console, transient=True, refresh_per_second=2)
            self._live.start(refresh=True)
        elif self._live:
            self._live.stop()
            self._live = None


class NotebookDisplay:
    """Lines in the cell's output, and a table that is updated in place. It needs no widgets."""

    is_live = True

    def __init__(self) -> None:
        self._handle: Any = None

    def say(self, line: str) -> None:
        print(line, flush=True)

    def warn(self, line: str) -> None:
        notes.warning(line)

    def show(self, status: Status | None) -> None:
        content = {"text/html": _html(status) if status else "", "text/plain": status.summary if status else ""}
        if self._handle:
            self._handle.update(content, raw=True)
        elif status:
            self._handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)


def _is_in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


def _table(status: Status) -> Group:
    table = Table.grid(padding=(0, 2))
    for trial in status.running:
        bar = ProgressBar(1, trial.done, width=_BAR_WIDTH, pulse=not 0 < trial.done < 1)
        table.add_row(Text(trial.name), bar, Text(trial.activity, style="dim"))
    return Group(table, Text(status.summary, style="bold"))


def _html(status: Status) -> str:
    rows = []
    for trial in status.running:
        value = f' value="{trial.done:.3f}"' if 0 < trial.done < 1 else ""  # without one, the bar pulses
        cells = html.escape(trial.name), f"<progress{value}></progress>", html.escape(trial.activity)
        rows.append("<tr>" + "".join(f'<td style="text-align: left">{cell}</td>' for cell in cells) + "</tr>")
    return f"<table>{''.join(rows)}</table><b>{html.escape(status.summary)}</b>"
