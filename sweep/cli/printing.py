"""Rankings and measurements on the terminal."""

import shutil
import sys
import textwrap
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweep.analysis import modes_view
from sweep.analysis.data_sheet import data_sheet, verdict_of
from sweep.analysis.modes import Ladder
from sweep.analysis.ranking import Ranking
from sweep.analysis.ranking_table import detail, ranking_cells
from sweep.analysis.verdict import is_current, strict_sentences, unproven_gains
from sweep.store.records import Row
from transceiver.systems import find_system

_MOST_ROWS, _MOST_TABLES = 20, 12
_PIPE_WIDTH = 120
_NAME_WIDTH = 32  # characters that a ranking keeps for the names, which are folded if they are longer
_GAP = 2  # between columns
_LABEL_WIDTH = 22  # at least


def print_rankings(rankings: Sequence[Ranking]) -> None:
    """The best trials of each problem, and their baselines."""
    for ranking in rankings[:_MOST_TABLES]:
        if len(rankings) > 1:
            print()
            _print_folded(ranking.title)
        _print_ranking(ranking)
    if not rankings:
        print("No trial fits the selection.")
    if hidden := len(rankings[_MOST_TABLES:]):
        print(f"\n{hidden} more problems are not shown. Narrow them with --where, or use `sweep best --json`.")
    if caution := unproven_gains(rankings):
        _print_folded(caution)


def print_data_sheets(rankings: Sequence[Ranking]) -> None:
    """For each specification of the last run, its winner beside the best standard design, and the verdict."""
    for ranking in filter(is_current, rankings):
        print()
        if len(rankings) > 1:
            _print_folded(ranking.title)
        if lines := data_sheet(ranking):
            print_table(lines, left=[0])
            _print_folded(verdict_of(ranking))
        else:
            _print_ranking(ranking)


def print_ladders(ladders: Sequence[Ladder], distance_m: float | None = None) -> None:
    """Each one's modes, and what is to be said of them."""
    for ladder in ladders:
        print(f"\n{ladder.title}" if ladders[1:] else ladder.title)
        print_table(modes_view.table(ladder), left=[1])
        print(*modes_view.remarks(ladder, distance_m), sep="\n")


def _print_ranking(ranking: Ranking) -> None:
    cells = ranking_cells(ranking, _MOST_ROWS)
    if cells.designs or cells.baselines:
        for number, part in enumerate(_parts([cells.headings, *cells.designs, *cells.baselines])):
            if number:
                print()
            print_table(part, left=[1])
    for note in (*cells.notes, *strict_sentences(ranking)[:_MOST_ROWS]):
        _print_folded(note)


def _parts(lines: list[list[str]]) -> list[list[list[str]]]:
    """The figures that do not fit go on in another table, which has the ranks, the names and the ids again."""
    columns = zip(*lines, strict=True)
    rank, name, *figures, last = (max(map(len, [*heading.split(), *cells])) + _GAP for heading, *cells in columns)
    room = _width() + _GAP - rank - min(name, _NAME_WIDTH + _GAP) - last
    parts: list[dict[int, int]] = []  # widths by column
    for index, width in enumerate(figures, 2):
        if not parts or sum(parts[-1].values()) + width > room:
            parts.append({})
        parts[-1][index] = width
    return [[[line[index] for index in (0, 1, *part, -1)] for line in lines] for part in parts]


def _print_folded(text: str) -> None:
    print(textwrap.fill(text, _width(), subsequent_indent="  ", break_on_hyphens=False))


def _width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH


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
    Console(width=_width()).print(table)


def print_measurement(row: Row) -> None:
    """One waveform's figures, a line each."""
    system = find_system(row["system"])
    print(", for ".join(filter(None, [system.label(row, []), system.aim(row)])))
    cells = {column: detail(row, column) for column in (*system.metrics, *system.details) if column in row}
    cells |= {column: f"{row[column]:.3g}" for column in ("bler", "se") if row.get(column) is not None}
    if floor := row.get("bler_floor"):
        cells["bler_floor"] = f"{floor:.2g}: an error floor keeps it from its target"
    cells["feasible"] = "yes" if row["feasible"] else f"no: {row['reason']}"
    if row["feasible"] and row["reason"]:
        cells["reason"] = row["reason"]
    width = max(_LABEL_WIDTH, *(len(column) + 2 for column in cells))
    for column, text in cells.items():
        print(f"{column:<{width}}{text}")
