"""Choosing among an experiment's rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis.selectors import column_named, condition
from sweep.points import defaults
from sweep.store.problems import describe
from sweep.store.records import Row
from sweep.store.seeds import averaged, by_design
from sweep.store.strict import gain_metric, usual_name
from sweep.store.upgrade import objective_of, shared_objective
from transceiver.core.errors import InputError, shown
from transceiver.core.results import Metric
from transceiver.systems import find_system
from transceiver.systems.base import System

_PLACE = ("rank", "tied", "ties_baseline")


@dataclass(frozen=True)
class Ranking:
    """The learned trials that were asked for and can be compared, and the baselines of their contests."""

    system: System[Any]
    title: str
    objective: str
    by: str
    designs: list[list[Row]]  # best first, but the last run's before earlier ones; each holds its seeds, best first
    means: list[Row]  # for each of those, its best seed's row with the mean figures of all, and its place
    baselines: list[Row]  # strongest first, with every seed
    standards: list[Row]  # the same with one row for all seeds, as in `means`
    unreached: list[Row]  # feasible, but with no value of the objective: they never decode
    rejected: list[Row]  # not feasible, or not finished

    def rows(self) -> Iterator[Row]:
        """Every seed of every design, in order, with its place. Designs that tie share their `rank`."""
        for mean, seeds in zip(self.means, self.designs, strict=True):
            yield from ({key: mean[key] for key in _PLACE} | row for row in seeds)

    def rival_of(self, design: Row) -> Row | None:
        """Of the `standards`, the one that its gain is against."""
        own = next((row["design_id"] for row in self.baselines if row["trial_id"] == design["against"]), None)
        return next((row for row in self.standards if row["design_id"] == own), None)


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
    column, rivals = by or objective, {row["trial_id"]: row for row in baselines}
    # Only a design's best seed is measured again, so those columns have no mean.
    also_averaged = {} if column.startswith("confirmed_") else {column: _metric(column, system)}

    def order(row: Row) -> tuple[float, float, str]:
        return _cost(row, column, system), _cost(row, objective, system), row["trial_id"]

    def ordered(seeds: list[Row]) -> list[tuple[Row, list[Row]]]:
        groups = by_design(sorted(seeds, key=order))
        means = [averaged(group, rivals, also_averaged) for group in groups]
        return sorted(zip(means, groups, strict=True), key=lambda pair: order(pair[0]))

    title = conditions_of(rows[0]) if pareto else rows[0]["problem"]
    rows = sorted(rows, key=lambda row: (not row["current"], *order(row)))
    feasible = [row for row in rows if row["role"] == "learned" and row["feasible"]]
    designs = ordered([row for row in feasible if row.get(objective) is not None])
    designs.sort(key=lambda pair: not pair[0]["current"])
    if pareto:
        designs = [designs[index] for index in _on_front([mean for mean, _ in designs], system, objective)]
    _place([mean for mean, _ in designs], column, objective, system)
    standards = ordered([row for row in baselines if row.get(objective) is not None])
    failing = sorted((row for row in baselines if row.get(objective) is None), key=order)
    return Ranking(
        system,
        title,
        objective,
        column,
        designs=[seeds for _, seeds in designs],
        means=[mean for mean, _ in designs],
        baselines=[*(row for _, seeds in standards for row in seeds), *failing],
        standards=[*(mean for mean, _ in standards), *failing],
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


def is_tie(design: Row) -> bool:
    """Whether the interval of its gain, which `averaged` gives it, holds 0."""
    low, high = map(design.get, gain_metric(design["system"]).interval or ())
    return low is not None and high is not None and bool(low <= 0 <= high)


def _on_front(designs: list[Row], system: System[Any], objective: str) -> list[int]:
    """Those on the Pareto front of their conditions, earlier trials apart. Digits that are not shown do not count."""
    kept, columns = set[int](), (objective, *system.front)
    fields = [(row["conditions"], row["current"]) for row in designs]
    for field in set(fields):
        rivals = [index for index, own in enumerate(fields) if own == field]
        costs = [
            [round(_cost(designs[index], column, system), system.metrics[column].digits) for column in columns]
            for index in rivals
        ]
        kept.update(rivals[index] for index in front(costs))
    return sorted(kept)


def _place(designs: list[Row], by: str, objective: str, system: System[Any]) -> None:
    """Adds `rank`, `tied` and `ties_baseline`. A design ties with the first of a rank if their intervals overlap."""
    measured = objective if by == system.gain else by
    metric = system.metrics.get(measured)

    def ties(row: Row, other: Row) -> bool:
        slack = sum(metric.half_interval(measured, one) or 0 for one in (row, other)) if metric else 0
        return abs(_cost(row, by, system) - _cost(other, by, system)) <= slack

    places: list[int] = []
    for place, row in enumerate(designs, 1):
        leader = designs[places[-1] - 1] if places else None
        places.append(places[-1] if leader and leader["current"] == row["current"] and ties(row, leader) else place)
    sharing = Counter(places)
    for place, row in zip(places, designs, strict=True):
        row |= {"rank": place, "tied": sharing[place] > 1, "ties_baseline": is_tie(row)}


def _metric(column: str, system: System[Any]) -> Metric:
    """One that says which way is better. Only the system's own have their intervals."""
    if own := system.metrics.get(column):
        return own
    usual = system.metrics.get(usual_name(column).removeprefix("mean_"))
    return Metric(column, usual.better if usual else "higher" if "_margin" in column else "lower")


def _cost(row: Row, column: str, system: System[Any]) -> float:
    return _metric(column, system).cost(row.get(column))
