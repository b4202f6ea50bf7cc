"""Rankings and measurements as text."""

import shutil
import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sweep.ranking import Ranking
from sweep.records import Row
from transceiver.system import Metric
from transceiver.systems import find_system

_MOST_ROWS = 20


def print_ranking(ranking: Ranking) -> None:
    """The best trials, their baselines, and why the others do not count."""
    metrics = {**ranking.system.metrics}
    metrics.setdefault(ranking.by, Metric(ranking.by, "lower", digits=3))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("#", justify="right")
    table.add_column("trial", overflow="fold")
    for metric in metrics.values():
        table.add_column(metric.heading.replace(" ", "\n"), justify="right", no_wrap=True)
    table.add_column("id", no_wrap=True, style="dim")
    for place, row in enumerate(ranking.ranked[:_MOST_ROWS], 1):
        cells = (_cell(row, column, metric) for column, metric in metrics.items())
        table.add_row(str(place), Text(row["name"]), *cells, row["trial_id"][:6], style="bold" if place == 1 else None)
    table.add_section()
    for row in ranking.baselines[:_MOST_ROWS]:
        cells = (_cell(row, column, metric) for column, metric in metrics.items())
        table.add_row("", Text(row["name"]), *cells, row["trial_id"][:6], style="dim")

    console = Console(width=shutil.get_terminal_size().columns if sys.stdout.isatty() else 240)
    if table.row_count:
        console.print(table)
    if not ranking.ranked:
        print("No learned trial is feasible and fits the selection.")
    for row in ranking.rejected[:_MOST_ROWS]:
        verdict = "not feasible" if row["status"] == "finished" else row["status"]
        print(f"{row['name']} ({row['trial_id'][:6]}), {verdict}: {row['reason']}")
    if hidden := sum(len(rows[_MOST_ROWS:]) for rows in (ranking.ranked, ranking.baselines, ranking.rejected)):
        print(f"{hidden} more rows are not shown. Narrow them with --where, or use --json.")


def print_measurement(row: Row) -> None:
    """One waveform's figures, a line each."""
    system = find_system(row["system"])
    print(system.label(row, []))
    for column, metric in system.metrics.items():
        if column in row:
            print(f"{column:<18}{_cell(row, column, metric)}")
    print(f"{'feasible':<18}{'yes' if row['feasible'] else 'no: ' + row['reason']}")


def _cell(row: Row, column: str, metric: Metric) -> str:
    if (value := row.get(column)) is None:
        return "not reached" if metric.interval else ""
    text = f"{value:.{metric.digits}f}"
    if metric.interval:
        ends = [row.get(end) for end in metric.interval]
        text += " ±?   " if None in ends else f" ±{max(abs(end - value) for end in ends):.{metric.digits}f}"
    return text
