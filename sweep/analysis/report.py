"""`sweep report`: experiments as one HTML page that needs no other file."""

from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from itertools import accumulate
from pathlib import Path
from typing import Any

import jinja2

from sweep.analysis.against import compared_with
from sweep.analysis.ranking import Ranking, conditions_of, on_front, rank, rank_together
from sweep.analysis.ranking_table import ranking_cells
from sweep.store.folder import Folder
from sweep.store.records import DamageError, Record, Row, read_curves, read_waveform, trial_folder
from sweep.store.results_table import read_table
from sweep.version import code_version
from transceiver.core.errors import InputError
from transceiver.core.notes import notes
from transceiver.plots import MeasuredWaveform, ReportFigure, drawing

PAGE = "report.html"

_MOST_ROWS, _MOST_DRAWN, _MOST_CONDITIONS = 40, 12, 8
_SIGNATURE = b'<meta name="generator" content="wavesweep'


def write_report(store: Folder, names: Sequence[str], out: Path, force: bool, against: str | None = None) -> Path:
    """Replaces an earlier report, but no other file unless forced."""
    path, tables = out / PAGE, {name: compared_with(against, read_table(store, name)) for name in names}
    if not force and path.exists() and _SIGNATURE not in path.read_bytes():
        raise InputError(f"{path}: it exists, and is not a report. Choose another --out, or add --force.")
    out.mkdir(parents=True, exist_ok=True)
    template = jinja2.Template(
        resources.files("sweep.analysis").joinpath("report.html").read_text("utf-8"), autoescape=True
    )
    experiments = [
        {"name": name, "trials": len(rows), "parts": _parts(store / name, rows)} for name, rows in tables.items()
    ]
    path.write_text(
        template.render(experiments=experiments, version=code_version(), data_url=drawing.data_url), "utf-8"
    )
    return path


def _parts(folder: Folder, rows: list[Row]) -> list[dict[str, Any]]:
    """One for each set of conditions, since only within one can waveforms be compared. It ranks each problem."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["conditions"], []).append(row)
    parts = []
    for index, group in enumerate(sorted(groups.values(), key=lambda g: min(row["problem_number"] for row in g))):
        damage: list[str] = []
        figures = list(_figures(folder, group, damage)) if index < _MOST_CONDITIONS else []
        tables = {ranking.title: ranking_cells(ranking, _MOST_ROWS) for ranking in rank(group)}
        parts.append({"title": conditions_of(group[0]), "tables": tables, "damage": damage, "figures": figures})
    return parts


def _figures(folder: Folder, rows: list[Row], damage: list[str]) -> Iterator[ReportFigure]:
    """Adds to `damage` a line on each trial that cannot be drawn."""

    def entries(chosen: Iterable[Row]) -> Iterator[MeasuredWaveform]:
        for row in chosen:
            trial = trial_folder(folder, row["trial_id"])
            try:
                yield MeasuredWaveform(row["name"], row, read_waveform(trial, Record.load(trial)), read_curves(trial))
            except DamageError as error:
                notes.warning(error)
                damage.append(f"{row['name']} is not drawn, since its files are damaged.")

    ranking = rank_together(rows, [row for row in rows if row["role"] == "baseline" and row["feasible"]])
    if len(ranking.designs) > 1:
        yield _front(ranking)
    if len(ranking.designs) > _MOST_DRAWN or any(row["status"] == "pruned" for row in rows):
        yield _best_so_far(ranking, rows)
    learned = list(entries([*(best for best, *_ in ranking.designs), *ranking.unreached][:_MOST_DRAWN]))
    baselines = list(entries(ranking.baselines[: 3 * _MOST_DRAWN]))
    if learned or baselines:
        yield from ranking.system.compare(learned, baselines)


def _front(ranking: Ranking) -> ReportFigure:
    system = ranking.system
    objective, others = ranking.objective, system.front
    best = {design[0]["trial_id"] for design in on_front(ranking.designs, system, objective)}
    leaders = [design[0] for design in ranking.designs]
    kinds: list[tuple[list[Row], dict[str, Any]]] = [
        (
            [row for row in ranking.rows() if row["trial_id"] not in best],
            {"label": "learned", "color": "0.65", "marker": "o"},
        ),
        ([row for row in leaders if row["trial_id"] in best], {"label": "on the front", "color": "C0", "marker": "o"}),
        (ranking.baselines, {"label": "baselines", "color": "black", "marker": "x"}),
    ]
    figure, grid = drawing.panels(1, len(others), height=4)
    for axes, column in zip(grid, others, strict=True):
        for rows, style in kinds:
            if known := [row for row in rows if row[objective] is not None]:
                x, y = ([row[key] for row in known] for key in (column, objective))
                errors = [system.metrics[objective].half_interval(objective, row) or 0 for row in known]
                axes.errorbar(x, y, errors, linestyle="", elinewidth=0.8, markersize=5, **style)
        axes.set(xlabel=system.metrics[column].heading, ylabel=system.metrics[objective].heading)
    drawing.legend(grid[0])
    return ReportFigure(
        "Pareto front", "No waveform beats one on the front in one respect without losing in another.", figure
    )


def _best_so_far(ranking: Ranking, rows: list[Row]) -> ReportFigure:
    objective, metric = ranking.objective, ranking.system.metrics[ranking.objective]
    learned = [row for row in rows if row["role"] == "learned"]
    minutes = accumulate(row["seconds"] / 60 for row in learned)
    counted = [
        (x, row[objective]) for x, row in zip(minutes, learned, strict=True) if row["feasible"] and row[objective]
    ]
    x, y = [x for x, _ in counted], [y for _, y in counted]
    figure, [axes] = drawing.panels(1, 1)
    axes.plot(x, y, "o", color="0.65", markersize=4)
    axes.step(x, [min(y[: count + 1], key=metric.cost) for count in range(len(y))], where="post")
    axes.set(xlabel="Minutes of work, in the order begun", ylabel=metric.heading)
    return ReportFigure("The best so far", "Feasible trials are drawn. The time of all others counts too.", figure)
