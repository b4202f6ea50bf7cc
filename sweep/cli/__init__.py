"""The `sweep` command. Nothing slow is imported until a command needs it."""

import sys
from typing import Annotated

import typer

from sweep.cli import amplifier, bench, doctor, jobs, modes, reproduce, results, running, waveforms
from sweep.cli.options import stderr
from sweep.cli.signals import interrupt_on_signals
from sweep.running.garbage import collect_less
from sweep.running.progress import send_notes_to
from sweep.version import code_version
from transceiver import InputError
from transceiver.parts.source import blame

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    *(running.init, running.run, reproduce.reproduce, doctor.doctor),
    *(results.ui, results.best, modes.modes, modes.robustness, results.report, results.sync),
    *(waveforms.export, waveforms.evaluate, bench.analyse, waveforms.phase_noise, amplifier.amplifier),
    *(jobs.submit, jobs.status, jobs.logs, jobs.stop),
):
    app.command()(_command)
app.command(hidden=True)(jobs.batch)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wavesweep {code_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Prints the version.")] = False,
) -> None:
    """Learn radio waveforms: run a sweep, compare in MLflow, export the best."""


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def main() -> None:
    """Exits with 0 when done, 1 if a trial failed, 2 for bad input and 130 when interrupted."""
    interrupt_on_signals()
    collect_less()
    send_notes_to(lambda note, _: stderr.print(note))
    try:
        app(prog_name="sweep")
    except (InputError, OSError) as error:
        stderr.print(_message(error))
        sys.exit(2)
    except Exception as error:
        if not (fault := blame(error)):
            raise
        stderr.print(fault)
        sys.exit(2)
