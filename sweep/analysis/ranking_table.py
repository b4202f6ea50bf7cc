"""Rankings and measurements as text."""

import shutil
import sys
from collections.abc import Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweep.analysis.ranking import Ranking
from sweep.store.records import Row
from transceiver.core.results import Metric
from transceiver.systems import find_system

_MOST_ROWS, _MOST_TABLES = 20, 12


class Cells(NamedTuple):
    """A ranking as a table of text. Each row begins with its rank and name, and ends with its id."""

    headings: list[str]
    designs: list[list[str]]
    baselines: list[list[str]]
    notes: list[str]


def ranking_cells(ranking: Ranking, most: int) -> Cells:
    """At most so many designs and baselines, and why the other trials do not count."""
    system, designs = ranking.system, ranking.designs[:most]
    rows = [*ranking.rows(), *ranking.baselines]
    filled = {ranking.objective, system.gain, *(key for row in rows for key in row if row[key] is not None)}
    metrics = {column: metric for column, metric in system.metrics.items() if column in filled}
    by = metrics.setdefault(ranking.by, Metric(ranking.by, "lower", digits=3))
    extras = {"seeds": [_spread(design, ranking.by, by) for design in designs]}
    extras["measured again"] = [_confirmation(design, ranking) for design in designs]
    extras = {heading: cells for heading, cells in extras.items() if any(cells)}

    def line(row: Row, place: str, more: list[str]) -> list[str]:
        cells = {column: _cell(row, column, metric) for column, metric in metrics.items()}
        if row.get("ties_baseline") and cells[system.gain]:
            cells[system.gain] = f"(tie) {cells[system.gain]}"
        return [place, _name(row), *cells.values(), *more, row["trial_id"][:6]]

    rejected = [row for row in ranking.rejected if row["status"] != "pruned"]
    notes = [] if designs else ["No learned trial is feasible, decodes and fits the selection."]
    if any(best["tied"] or best["ties_baseline"] for best, *_ in designs):
        notes.append("= and (tie) mark differences that lie within the 95 % intervals.")
    if any(not best["current"] for best, *_ in designs):
        notes.append("(earlier) marks a trial that the last run did not ask for. Those are ranked after the others.")
    for row in ranking.unreached[:most]:
        notes.append(f"{_name(row)} ({row['trial_id'][:6]}) never decodes: its {ranking.objective} was not reached.")
    for row in rejected[:most]:
        verdict = "not feasible" if row["status"] == "finished" else row["status"]
        notes.append(f"{_name(row)} ({row['trial_id'][:6]}), {verdict}: {row['reason']}")
    if pruned := len(ranking.rejected) - len(rejected):
        notes.append(f"Pruned before the end of training: {pruned}.")
    if old := sum(row["measurement_version"] < system.measurement_version for row in rows if row["current"]):
        notes.append(
            f"Measured by an older method: {old}. Running the experiment measures them anew, with no training."
        )
    if hidden := sum(len(rows[most:]) for rows in (ranking.designs, ranking.baselines, ranking.unreached, rejected)):
        notes.append(f"{hidden} more rows are not shown. Narrow them with --where, or use `sweep best --json`.")
    return Cells(
        ["#", "trial", *(metric.heading for metric in metrics.values()), *extras, "id"],
        [
            line(best, "=" * best["tied"] + str(best["rank"]), [cells[index] for cells in extras.values()])
            for index, (best, *_) in enumerate(designs)
        ],
        [line(row, "", [""] * len(extras)) for row in ranking.baselines[:most]],
        notes,
    )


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
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("#", justify="right", no_wrap=True)
    table.add_column("trial", overflow="fold")
    for heading in cells.headings[2:-1]:
        table.add_column(heading.replace(" ", "\n"), justify="right", no_wrap=True)
    table.add_column("id", no_wrap=True, style="dim")
    for row in cells.designs:
        table.add_row(*map(Text, row), style="bold" if row[0].lstrip("=") == "1" else None)
    table.add_section()
    for row in cells.baselines:
        table.add_row(*map(Text, row), style="dim")
    if table.row_count:
        Console(width=shutil.get_terminal_size().columns if sys.stdout.isatty() else 240).print(table)
    for note in cells.notes:
        print(note)


def print_measurement(row: Row) -> None:
    """One waveform's figures, a line each."""
    system = find_system(row["system"])
    print(system.label(row, []))
    for column, metric in system.metrics.items():
        if column in row:
            print(f"{column:<22}{_cell(row, column, metric)}")
    print(f"{'feasible':<22}{'yes' if row['feasible'] else 'no: ' + row['reason']}")


def _name(row: Row) -> str:
    return str(row["name"]) if row["current"] else f"{row['name']} (earlier)"


def _cell(row: Row, column: str, metric: Metric) -> str:
    if (value := row.get(column)) is None:
        return "not reached" if metric.interval else ""
    text = f"{value:.{metric.digits}f}"
    if metric.interval:
        half = metric.half_interval(column, row)
        text += " ±?   " if half is None else f" ±{half:.{metric.digits}f}"
    return text


def _spread(design: list[Row], column: str, metric: Metric) -> str:
    """As in `3: 11.95 to 12.08`. The row itself shows the best seed."""
    if len(design) == 1:
        return ""
    ends = (
        "none" if row.get(column) is None else f"{row[column]:.{metric.digits}f}" for row in (design[0], design[-1])
    )
    return f"{len(design)}: {' to '.join(ends)}"


def _confirmation(design: list[Row], ranking: Ranking) -> str:
    again = {column.removeprefix("confirmed_"): value for column, value in design[0].items() if "confirmed_" in column}
    if again.get("feasible") is None:
        return ""
    return _cell(again, ranking.objective, ranking.system.metrics[ranking.objective]) + (
        "" if again["feasible"] else ", NOT feasible"
    )
