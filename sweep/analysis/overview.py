"""The report's figures that show many trials at once."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

from sweep.analysis.ranking import Ranking, front
from sweep.points import defaults, telling
from sweep.store.problems import describe
from sweep.store.records import Row
from sweep.store.strict import gain_metric
from transceiver.plots import ReportFigure, drawing
from transceiver.plots.comparisons import MOST_LINES, shortened
from transceiver.settings.wording import differences, worded
from transceiver.systems.base import System

_MOST_AXES, _MOST_LABELLED, _MOST_TICKS = 8, 16, 12


def gains(rankings: Sequence[Ranking]) -> Iterator[ReportFigure]:
    """Against each setting that was swept. A design counts with the mean of its seeds."""
    system = rankings[0].system
    rows = [row for one in rankings if one.system is system for row in one.means if row["current"]]
    if not (rows := [row for row in rows if row[system.gain] is not None]):
        return
    rows = [row | {"gain_half": gain_metric(system.name).half_interval(system.gain, row) or 0} for row in rows]
    settings = [key for key in rows[0] if (key in defaults(system.name) or "." in key) and key != "seed"]
    swept = telling({key: [row.get(key) for row in rows] for key in settings})
    swept = [key for key in swept if _is_named(key, swept, rows, system)]
    for key in swept[:_MOST_AXES]:
        yield _gain_against(key, [other for other in swept if other != key], rows, rankings[0])


def _is_named(key: str, swept: list[str], rows: list[Row], system: System[Any]) -> bool:
    """The designs' names leave out what only follows from another setting."""
    others = [other for other in swept if other != key]
    return key in system.always_labelled or any(system.label(row, swept) != system.label(row, others) for row in rows)


def _gain_against(key: str, others: list[str], rows: list[Row], ranking: Ranking) -> ReportFigure:
    gain, metrics = ranking.system.gain, ranking.system.metrics
    values: list[Any] = sorted({row.get(key) for row in rows}, key=lambda value: (value is None, value))
    is_numeric = all(isinstance(value, int | float) for value in values)
    places: dict[Any, Any] = {value: value if is_numeric else index for index, value in enumerate(values)}
    rows = sorted(rows, key=lambda row: values.index(row.get(key)))
    lines: dict[str, list[Row]] = {}
    for row in rows:
        lines.setdefault(describe({other: row.get(other) for other in others}) or "learned", []).append(row)

    figure, [axes] = drawing.panels(1, 1, height=3.4, width=5.4)

    def draw(own: list[Row], **style: Any) -> None:
        x, y = [places[row.get(key)] for row in own], [row[gain] for row in own]
        drawing.with_bars(axes, x, y, [row["gain_half"] for row in own], marker="o", markersize=4, **style)

    if len(lines) <= MOST_LINES:
        caption = "Along a line, nothing else differs."
        for name, own in lines.items():
            draw(own, linestyle="-", label=name)
    else:
        caption = "Each dot is a feasible design."
        draw(rows, color="0.7", label="designs")
        if len(values) <= _MOST_TICKS:
            best = [max((row for row in rows if row.get(key) == value), key=lambda row: row[gain]) for value in values]
            draw(best, linestyle="-", label="the highest gain")
    if not is_numeric or len(values) <= _MOST_TICKS:
        axes.set_xticks(list(places.values()), [drawing.literal(worded(key, value, 4)) for value in values])
    axes.axhline(0, **drawing.LIMIT)
    axes.set(xlabel=key, ylabel=metrics[gain].heading)
    drawing.legend_below(figure)
    return ReportFigure(f"Gain against {key}", f"{caption} A gain whose bar reaches 0 is a tie.", figure)


def pareto(ranking: Ranking, title: str, columns: Sequence[str]) -> ReportFigure:
    """The objective against each column. The designs that nothing there beats are numbered, best first, and named."""
    system, objective = ranking.system, ranking.objective
    designs, metrics = ranking.means, system.metrics
    costs = [
        [round(metrics[column].cost(row.get(column)), metrics[column].digits) for column in (objective, *columns)]
        for row in (*designs, *ranking.standards)
    ]
    unbeaten = [designs[index] for index in front(costs) if index < len(designs)]
    on_it = {row["trial_id"] for row in unbeaten}
    kinds: list[tuple[list[Row], dict[str, Any]]] = [
        ([row for row in designs if row["trial_id"] not in on_it], {"label": "learned", "color": "0.65"}),
        (ranking.standards, {"label": "baselines", "color": "black", "marker": "x"}),
        (unbeaten[_MOST_LABELLED:], {"label": "others on the front", "color": "C0"}),
    ]
    names = differences([row["name"] for row in designs])
    for number, row in enumerate(unbeaten[:_MOST_LABELLED], 1):
        kinds.append(([row], {"label": f"{number}: {shortened(names[row['name']], row['trial_id'])}", "color": "C0"}))
    figure, grid = drawing.panels(1, len(columns), height=4)
    for axes, column in zip(grid, columns, strict=True):
        for rows, style in kinds:
            if known := [row for row in rows if row[objective] is not None]:
                x, y = ([row[key] for row in known] for key in (column, objective))
                halves = [system.metrics[objective].half_interval(objective, row) or 0 for row in known]
                drawing.with_bars(axes, x, y, halves, **{"marker": "o", **style})
        drawing.numbered(axes, [(row[column], row[objective]) for row in unbeaten[:_MOST_LABELLED]], color="C0")
        axes.set(xlabel=system.metrics[column].heading, ylabel=system.metrics[objective].heading)
    drawing.legend_below(figure)
    if unbeaten:
        caption = "No design or baseline here beats a numbered design in one respect without losing in another."
    else:
        caption = "Every design here is beaten by a baseline in one respect, and is better than that baseline in none."
    return ReportFigure(title, caption, figure)


def best_so_far(ranking: Ranking, rows: list[Row]) -> ReportFigure:
    """How a search went."""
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
