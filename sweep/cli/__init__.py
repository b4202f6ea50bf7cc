"""The `sweep` command. Nothing slow is imported until a command needs it."""

import logging
import sys
from typing import Annotated

import typer

from sweep.cli import jobs, results, running, waveforms
from sweep.cli.options import stderr
from sweep.cli.signals import interrupt_on_signals
from sweep.version import code_version
from transceiver import InputError
from transceiver.core.notes import notes

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    *(running.init, running.run),
    *(results.ui, results.best, results.report, results.sync),
    *(waveforms.export, waveforms.evaluate, waveforms.phase_noise),
    *(jobs.submit, jobs.status, jobs.logs, jobs.stop),
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wavesweep {code_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Prints the version.")] = False,
) -> None:
    """Learn radio waveforms: run a sweep, compare in MLflow, export the best."""


class _EachOnce(logging.Handler):
    """A file may be read many times, but what is noted of it is said once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (note := record.getMessage()) not in self._said:
            self._said.add(note)
            stderr.print(note)


def main() -> None:
    """Exits with 0 when done, 1 if a trial failed, 2 for bad input and 130 when interrupted."""
    interrupt_on_signals()
    notes.handlers, notes.propagate = [_EachOnce()], False
    notes.setLevel(logging.INFO)
    try:
        app(prog_name="sweep")
    except (InputError, OSError) as error:
        stderr.print(
            f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else str(error)
        )
        sys.exit(2)
