"""What the commands share: options, the console for progress, and hints at the next command."""

import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Argument, Option

from sweep import api
from transceiver import InputError
from transceiver.core.errors import AmbiguousFileError

stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

DEFAULT_FILE, DEFAULT_STORE = Path("experiments.yaml"), api.DEFAULT_STORE

Name = Annotated[str, Argument(metavar="NAME", help="The experiment.")]
Names = Annotated[list[str], Argument(metavar="NAME...", help="The experiments.")]
Address = Annotated[str | None, Option(metavar="HOST:PORT|auto", help="The Ray cluster that this machine is in.")]
File = Annotated[Path, Option("--file", help="The experiments file.")]
Store = Annotated[
    str, Option("--store", metavar="DIR|s3://…", envvar=api.STORE_VARIABLE, help="Where results are kept.")
]
TrackingUri = Annotated[
    str | None,
    Option("--tracking-uri", metavar="URI", help="MLflow. By default MLFLOW_TRACKING_URI, else in the store."),
]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Changes a setting. May be repeated.")
]
By = Annotated[str | None, Option("--by", metavar="COLUMN", help="Ranks by this column, not the objective.")]
Where = Annotated[list[str] | None, Option("--where", metavar="TEST", help="As in 'papr_db<=6'. May be repeated.")]
Against = Annotated[
    str | None,
    Option(
        "--against", metavar="BASELINE", help="States gains against `paper`, or a baseline's id or words of its name."
    ),
]
Pareto = Annotated[bool, Option("--pareto", help="Keeps the trials that no other beats in every respect.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also draws it, as .png, .svg or .pdf.")]
Force = Annotated[bool, Option("--force", help="Also replaces files that are not as wavesweep wrote them.")]
Formats = Annotated[
    list[str] | None,
    Option("--format", metavar="F", help="Also writes each figure as pdf, svg or png, or its data as csv."),
]
Json = Annotated[bool, Option("--json", help="Prints JSON, with the results table's columns as keys.")]


def picture_format(plot: Path) -> str:
    """That of the file which `--plot` names."""
    if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: its name must end in .png, .svg or .pdf.")
    return plot.suffix[1:].lower()


@contextmanager
def flags_named() -> Iterator[None]:
    """Says which option would settle what a file leaves open."""
    try:
        yield
    except AmbiguousFileError as error:
        raise InputError(f"{error} Give --{error.option.replace('_', '-')}.") from None


def command(*words: str, **options: str | None) -> str:
    """A command line that works when pasted, also where the environment is not activated."""
    program = "sweep" if shutil.which("sweep") or Path(sys.argv[0]).name != "sweep" else sys.argv[0]
    flags = [part for name, value in options.items() if value for part in (f"--{name.replace('_', '-')}", value)]
    return shlex.join([program, *words, *flags])
