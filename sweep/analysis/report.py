"""`sweep report`: experiments as one HTML page that needs no other file."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sweep.analysis import overview
from sweep.analysis.against import compared_with
from sweep.analysis.measured import measured
from sweep.analysis.pages import chosen_formats, figure_files, rendered
from sweep.analysis.ranking import Ranking, conditions_of, rank, rank_together
from sweep.analysis.ranking_table import ranking_cells
from sweep.analysis.sheets import sheet
from sweep.analysis.unrecorded import stale_figures
from sweep.analysis.verdict import (
    grounds,
    is_current,
    outcome,
    rival_of,
    small_print,
    strict_sentences,
    winner,
    winners_table,
)
from sweep.store.folder import Folder
from sweep.store.last_run import Shortfall
from sweep.store.records import DamageError, Row
from sweep.store.results_table import read_table
from sweep.store.seeds import by_design
from transceiver.core.notes import notes
from transceiver.core.output import Output
from transceiver.plots import MeasuredWaveform, ReportFigure
from transceiver.settings.wording import differences

PAGE, FIGURES = "report.html", "figures"

_MOST_ROWS, _MOST_DRAWN, _MOST_CONDITIONS, _MOST_WINNERS = 40, 12, 8, 100


def write_report(
    store: Folder, names: Sequence[str], out: Path, force: bool, against: str | None = None, formats: Sequence[str] = ()
) -> list[Path]:
    """Returns the page, and any folder of figures."""
    kinds = chosen_formats(formats)
    path, tables = out / PAGE, {name: compared_with(against, read_table(store, name)) for name in names}
    output = Output(out, PAGE, force)
    output.check()
    experiments = [_experiment(store / name, name, rows, against) for name, rows in tables.items()]
    files = {f"{FIGURES}/{name}": data for one in experiments for name, data in _for_a_paper(one, kinds)}
    page = rendered("report.html", experiments=experiments)
    output.write(files | {PAGE: page}, stale_figures(path, out / FIGURES))
    return [path, *[out / FIGURES] * bool(files)]


def _experiment(folder: Folder, name: str, rows: list[Row], against: str | None) -> dict[str, Any]:
    every_ranking, shortfall = rank(rows), Shortfall.of(folder, rows)
    rankings = list(filter(is_current, every_ranking))
    return {
        "name": name,
        "trials": len(rows),
        "shortfall": shortfall,
        "verdict": [say(rankings[0], shortfall) for say in (outcome, grounds)] if len(rankings) == 1 else None,
        "strict": [text for one in rankings[:_MOST_WINNERS] for text in strict_sentences(one)] if rankings[1:] else [],
        "winners": winners_table(rankings[:_MOST_WINNERS], shortfall),
        "hidden": len(rankings[_MOST_WINNERS:]),
        "small_print": small_print(every_ranking, against),
        "winning_rows": list(filter(None, map(winner, rankings))),
        "gains": list(overview.gains(rankings)) if rankings else [],
        "parts": _parts(folder, rows),
    }


def _for_a_paper(experiment: dict[str, Any], kinds: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """Each figure in each format, by its path. Those of a set of conditions begin with its number on the page."""
    numbered = [(f"{number}-", part["figures"]) for number, part in enumerate(experiment["parts"], 1)]
    for prefix, figures in [("", experiment["gains"]), *numbered]:
        yield from figure_files(figures, kinds, f"{experiment['name']}/{prefix}")
    if "csv" in kinds and experiment["winning_rows"]:
        stem = "best-so-far" if experiment["shortfall"].unfinished else "winners"
        yield f"{experiment['name']}/{stem}.csv", sheet(experiment["winning_rows"])


def _parts(folder: Folder, rows: list[Row]) -> list[dict[str, Any]]:
    """One for each set of conditions, since only within one can waveforms be compared. It ranks each problem."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["conditions"], []).append(row)
    parts = []
    for index, group in enumerate(sorted(groups.values(), key=lambda g: min(row["problem_number"] for row in g))):
        damage: list[str] = []
        problems = rank(group)
        figures = list(_figures(folder, group, problems, damage)) if index < _MOST_CONDITIONS else []
        tables = {ranking.title: ranking_cells(ranking, _MOST_ROWS, with_details=True) for ranking in problems}
        parts.append({"title": conditions_of(group[0]), "tables": tables, "damage": damage, "figures": figures})
    return parts


def _figures(folder: Folder, rows: list[Row], problems: list[Ranking], damage: list[str]) -> Iterator[ReportFigure]:
    """Winners, their baselines and the best of each kind come first. Adds to `damage` what cannot be drawn."""
    ranking = rank_together(rows, [row for row in rows if row["role"] == "baseline" and row["feasible"]])
    won = [(one, best) for one in problems if (best := winner(one))]
    leading = {row["design_id"] for one, best in won for row in (best, rival_of(one, best)) if row}
    seeds = {one["trial_id"]: design for design in [*ranking.designs, *by_design(ranking.baselines)] for one in design}

    def entries(means: Sequence[Row], most: int) -> Iterator[MeasuredWaveform]:
        kinds = {(row["problem"], row.get(ranking.system.kind_key)): row["design_id"] for row in reversed(means)}
        firsts = {*kinds.values()} if ranking.system.kind_key else set()
        chosen = sorted(means, key=lambda row: not (row["current"] and row["design_id"] in leading | firsts))[:most]
        names = differences([row["name"] for row in chosen])
        for row in chosen:
            try:
                yield measured(folder, row, seeds.get(row["trial_id"], [row]))._replace(name=names[row["name"]])
            except DamageError as error:
                notes.warning(error)
                damage.append(f"{row['name']} is not drawn, since its files are damaged.")

    if len(ranking.designs) > 1:
        yield overview.pareto(ranking, "Pareto front", ranking.system.front)
    costs, ranked = ranking.system.costs, [*ranking.rows(), *ranking.baselines]
    if costs and ranking.designs and all(row.get(column) is not None for row in ranked for column in costs):
        yield overview.pareto(ranking, "What it costs", costs)
    if len(ranking.designs) > _MOST_DRAWN or any(row["status"] == "pruned" for row in rows):
        yield overview.best_so_far(ranking, rows)
    means = [row | {"against": (ranking.rival_of(row) or {}).get("trial_id")} for row in ranking.means]
    learned = list(entries([*means, *ranking.unreached], _MOST_DRAWN))
    baselines = list(entries(ranking.standards, 3 * _MOST_DRAWN))
    if learned or baselines:
        yield from ranking.system.compare(learned, baselines)
