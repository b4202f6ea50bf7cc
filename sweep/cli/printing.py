"""Rankings and measurements on the terminal."""

import shutil
import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweep.analysis.ranking import Ranking
from sweep.analysis.ranking_table import cell, ranking_cells
from sweep.store.records import Row
from transceiver.systems import find_system

_MOST_ROWS, _MOST_TABLES = 20, 12
_PIPE_WIDTH = 240  # so that no row is folded in a file
_LABEL_WIDTH = 22  # at least


def print_rankings(rankings: Sequence[Ranking]) -> None:
    """The best trials of each problem, and their baselines."""
    for ranking in rankings[:_MOST_TABLES]:
        if len(rankings) > 1:
            print(f"\n{ranking.title}")
        _print_ranking(ranking)
    if not rankings:
        print("No trial fits the selection.")
    if hidden := len(rankings[_MOST_TABLES:]):
        print(f"\n{hidden} more problems are not shown. Narrow them with --where, or use `sweep best --json`.")


def _print_ranking(ranking: Ranking) -> None:
    cells = ranking_cells(ranking, _MOST_ROWS)
    if cells.designs or cells.baselines:
        print_table([cells.headings, *cells.designs, *cells.baselines], left=[1])
    for note in cells.notes:
        print(note)


def print_table(lines: list[list[str]], left: Sequence[int]) -> None:
    """Headings and rows. Columns of text stand `left`. Under `#`, first place is bold and rows with none are dim."""
    headings, *rows = lines
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        if index in left or index - len(headings) in left:
            table.add_column(Text(heading), overflow="fold")
        elif heading == "id":
            table.add_column(heading, no_wrap=True, style="dim")
        else:
            table.add_column(Text(heading.replace(" ", "\n")), justify="right", no_wrap=True)
    styles = {"1": "bold", "=1": "bold", "": "dim"} if headings[0] == "#" else {}
    for row, below in zip(rows, [*rows[1:], None], strict=True):
        table.add_row(*map(Text, row), style=styles.get(row[0]), end_section=bool(below and row[0] and not below[0]))
    Console(width=shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH).print(table)


def print_measurement(row: Row) -> None:
    """One waveform's figures, a line each."""
    system = find_system(row["system"])
    print(system.label(row, []))
    cells = {column: cell(row, column, metric) for column, metric in system.metrics.items() if column in row}
    if floor := row.get("bler_floor"):
        cells["bler_floor"] = f"{floor:.2g}: an error floor keeps it from its target"
    cells["feasible"] = "yes" if row["feasible"] else f"no: {row['reason']}"
    width = max(_LABEL_WIDTH, *(len(column) + 2 for column in cells))
    for column, text in cells.items():
        print(f"{column:<{width}}{text}")
