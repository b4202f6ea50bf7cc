"""HTML pages that need no other file, and their figures as files of their own."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import jinja2

from sweep.analysis.sheets import sheet
from sweep.version import code_version
from transceiver.core.errors import InputError, canonical, shown, suggest
from transceiver.plots import ReportFigure, drawing

FORMATS = ("html", "pdf", "svg", "png", "csv")


def chosen_formats(listed: Sequence[str]) -> list[str]:
    """Those of `--format`, each perhaps a list with commas."""
    for name in (names := [name for text in listed for name in text.split(",")]):
        if (kind := canonical(name)) not in FORMATS:
            raise InputError(f"--format {shown(name)}: there is no such format. {suggest(kind, FORMATS)}")
    return list(map(canonical, names))


def figure_files(figures: Iterable[ReportFigure], formats: Sequence[str], prefix: str) -> Iterator[tuple[str, bytes]]:
    """Each in each format, by a path that is made of its title."""
    for (title, _, figure), kind in itertools.product(figures, set(formats) - {"html"}):
        contents = sheet(drawing.data_of(figure)) if kind == "csv" else drawing.picture(figure, kind)
        stem = re.sub(r"\W+", "-", title.lower())
        yield f"{prefix}{stem}.{kind}", contents


def rendered(template: str, **values: object) -> bytes:
    """Users' text in the values stays text. Their figures are spent, as each is drawn again for a narrow window."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("sweep.analysis", "."), autoescape=True)
    pages.globals |= {"version": code_version(), "data_url": drawing.data_url, "narrowed": drawing.narrowed}
    return pages.get_template(template).render(values).encode()
