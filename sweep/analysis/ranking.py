"""Choosing among an experiment's rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis.selectors import column_named, condition
from sweep.points import defaults
from sweep.store.problems import describe
from sweep.store.records import Row
from sweep.store.strict import usual_name
from sweep.store.upgrade import objective_of, shared_objective
from transceiver.core.errors import InputError, shown
from transceiver.core.results import Metric
from transceiver.systems import find_system
from transceiver.systems.base import System


@dataclass(frozen=True)
class Ranking:
    """The learned trials that were asked for and can be compared, and the baselines of their contests."""

    system: System[Any]
    title: str
    objective: str
    by: str
    designs: list[list[Row]]  # best first, but the last run's before earlier ones; each holds the seeds of one point
    baselines: list[Row]  # strongest first
    unreached: list[Row]  # feasible, but with no value of the objective: they never decode
    rejected: list[Row]  # not feasible, or not finished

    def rows(self) -> list[Row]:
        """Every seed of every design, in order. Designs that tie share their `rank`."""
        rows = [row for design in self.designs for row in design]
        return sorted(rows, key=lambda row: (not row["current"], _cost(row, self.by, self.system)))


def rank(rows: list[Row], by: str | None = None, where: Sequence[str] = (), pareto: bool = False) -> list[Ranking]:
    """A ranking for each problem, by a column or else its objective. With `pareto`, one for each front."""
    columns = [column for name in {row["system"] for row in rows} for column in find_system(name).metrics]
    columns = list(dict.fromkeys([*columns, *(column for row in rows for column in row)]))
    by = column_named(by, columns, f"--by {shown(by)}") if by else None
    if by and any(isinstance(row.get(by), str) for row in rows):
        raise InputError(f"--by {by}: that column is text. Rank by a number, such as {objective_of(rows[-1])}.")
    conditions = [condition(text, rows, columns) for text in where]

    baselines: dict[str, list[Row]] = {}
    for row in rows:
        if row["role"] == "baseline" and row["feasible"]:
            baselines.setdefault(row["contest"], []).append(row)
    groups: dict[object, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["problem_number"]):
        if all(holds(row) for holds in conditions):
            groups.setdefault(row["conditions" if pareto else "problem_number"], []).append(row)
    rankings = []
    for group in groups.values():
        rivals = [row for contest in {row["contest"] for row in group} for row in baselines.get(contest, [])]
        rankings.append(rank_together(group, rivals, by, pareto))
    return rankings


def rank_together(rows: list[Row], baselines: list[Row], by: str | None = None, pareto: bool = False) -> Ranking:
    """One ranking of rows that have the same objective. Rows without a value in `by` come last."""
    system, objective = find_system(rows[0]["system"]), shared_objective(rows)
    column = by or objective

    def order(row: Row) -> tuple[float, float, str]:
        return _cost(row, column, system), _cost(row, objective, system), row["trial_id"]

    title = conditions_of(rows[0]) if pareto else rows[0]["problem"]
    rows, baselines = sorted(rows, key=lambda row: (not row["current"], *order(row))), sorted(baselines, key=order)
    feasible = [row for row in rows if row["role"] == "learned" and row["feasible"]]
    seeds: dict[tuple[object, ...], list[Row]] = {}
    dotted = [column for column in rows[0] if "." in column]  # with the settings of plug-ins, loaded or not
    keys = ["current", *dotted, *(key for key in defaults(system.name) if key != "seed")]
    for row in feasible:
        if row.get(objective) is not None:
            seeds.setdefault(tuple(map(row.get, keys)), []).append(row)
    designs = on_front(list(seeds.values()), system, objective) if pareto else list(seeds.values())
    return Ranking(
        system,
        title,
        objective,
        column,
        _placed(designs, column, objective, baselines, system),
        baselines,
        unreached=[row for row in feasible if row.get(objective) is None],
        rejected=[row for row in rows if not row["feasible"]],
    )


def as_rows(rankings: Sequence[Ranking]) -> list[Row]:
    """The ranked rows, the last run's first. Then, with no rank, those that never decode and the baselines."""
    ranked = sorted((row for ranking in rankings for row in ranking.rows()), key=lambda row: not row["current"])
    others = [row for ranking in rankings for row in ranking.unreached]
    others += {row["trial_id"]: row for ranking in rankings for row in ranking.baselines}.values()
    return ranked + [{"rank": None, **row} for row in others]


def conditions_of(row: Row) -> str:
    """A title: the first of its system's conditions, and those that are not at their defaults."""
    system, usual = find_system(row["system"]), defaults(row["system"])
    conditions = {key: row.get(key, value) for key, value in system.conditions(system.settings()).items()}
    first = next(iter(conditions))
    return describe({key: value for key, value in conditions.items() if key == first or value != usual[key]})


def half_interval(row: Row) -> float:
    """Of a trial's objective. A gain counts as a tie within the sum of two of these."""
    return find_system(row["system"]).metrics[objective := objective_of(row)].half_interval(objective, row) or 0.0


def front(costs: Sequence[Sequence[float]]) -> list[int]:
    """The indices of the rows that have every cost, and that no other beats in one without losing in another."""
    table = np.array(costs)
    return [
        index
        for index, own in enumerate(table)
        if np.isfinite(own).all() and not ((table <= own).all(1) & (table < own).any(1)).any()
    ]


def on_front(designs: list[list[Row]], system: System[Any], objective: str) -> list[list[Row]]:
    """Those on the Pareto front of their conditions, earlier trials apart. Digits that are not shown do not count."""
    kept, columns = set[int](), (objective, *system.front)
    fields = [(best["conditions"], best["current"]) for best, *_ in designs]
    for field in set(fields):
        rivals = [index for index, own in enumerate(fields) if own == field]
        costs = [
            [round(_cost(designs[index][0], column, system), system.metrics[column].digits) for column in columns]
            for index in rivals
        ]
        kept.update(rivals[index] for index in front(costs))
    return [designs[index] for index in sorted(kept)]


def _placed(
    designs: list[list[Row]], by: str, objective: str, baselines: list[Row], system: System[Any]
) -> list[list[Row]]:
    """Adds `rank`, `tied` and `ties_baseline`. A design ties with the first of a rank if their intervals overlap."""

    def ties(row: Row, other: Row, column: str) -> bool:
        measured = objective if column == system.gain else column
        metric = system.metrics.get(measured)
        slack = sum(metric.half_interval(measured, one) or 0 for one in (row, other)) if metric else 0
        return abs(_cost(row, column, system) - _cost(other, column, system)) <= slack

    places: list[int] = []
    for place, (best, *_) in enumerate(designs, 1):
        leader = designs[places[-1] - 1][0] if places else None
        tied = leader and leader["current"] == best["current"] and ties(best, leader, by)
        places.append(places[-1] if tied else place)
    rivals = {row["trial_id"]: row for row in baselines}
    sharing = Counter(places)
    return [
        [
            {
                "rank": place,
                "tied": sharing[place] > 1,
                "ties_baseline": row["against"] in rivals and ties(row, rivals[row["against"]], objective),
                **row,
            }
            for row in design
        ]
        for place, design in zip(places, designs, strict=True)
    ]


def _cost(row: Row, column: str, system: System[Any]) -> float:
    other = Metric(column, "higher" if "_margin" in column else "lower")
    return system.metrics.get(usual_name(column), other).cost(row.get(column))
