"""Trials that differ only in their seed are one design, which is judged by their mean."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from sweep.points import SEED
from sweep.store.records import Row
from sweep.store.strict import gain_metric
from sweep.store.upgrade import objective_of
from transceiver.core.results import Metric
from transceiver.measure.repeats import half_interval_of_mean
from transceiver.systems import find_system


def by_design(rows: Iterable[Row]) -> list[list[Row]]:
    """In the rows' order. A design's seeds from earlier runs stay apart from the last run's."""
    designs: dict[tuple[str, bool], list[Row]] = {}
    for row in rows:
        designs.setdefault((row["design_id"], row["role"] == "baseline" or row["current"]), []).append(row)
    return list(designs.values())


def averaged(seeds: Sequence[Row], rivals: Mapping[str, Row], more: Mapping[str, Metric] | None = None) -> Row:
    """The first row, with each metric at its mean and an interval for the gain. `rivals` are by their ids."""
    first, system = seeds[0], find_system(seeds[0]["system"])
    row = first | {"seeds": len(seeds)}
    if seeds[1:]:
        row["name"] = " ".join(word for word in first["name"].split(" ") if word != f"{SEED}{first[SEED]}")
        for column, metric in {**(more or {}), **system.metrics}.items():
            if column in first:
                row |= _mean(seeds, column, metric)
    return row | _ends(row.get(system.gain), _gain_half(seeds, rivals), gain_metric(system.name))


def mean_columns(rows: Sequence[Row]) -> dict[str, Row]:
    """By trial id, the results table's columns on its design. A seed counts if it is feasible and decodes."""
    counted = [row for row in rows if row["feasible"] and row.get(objective_of(row)) is not None]
    rivals, found = {row["trial_id"]: row for row in rows if row["role"] == "baseline"}, dict[str, Row]()
    for seeds in by_design(counted):
        system, objective, mean = find_system(seeds[0]["system"]), objective_of(seeds[0]), averaged(seeds, rivals)
        columns = [objective, *(system.metrics[objective].interval or ())]
        columns += [system.gain, *(gain_metric(system.name).interval or ())]
        shared = {"seeds": len(seeds), **{f"mean_{column}": mean.get(column) for column in columns}}
        found |= dict.fromkeys((row["trial_id"] for row in seeds), shared)
    return found


def with_means(rows: Sequence[Row]) -> list[Row]:
    """The rows with those columns."""
    means = mean_columns(rows)
    return [row | means.get(row["trial_id"], {"seeds": None}) for row in rows]


def _mean(seeds: Sequence[Row], column: str, metric: Metric) -> Row:
    values = [row[column] for row in seeds if row.get(column) is not None]
    if len(values) < len(seeds):
        return dict.fromkeys([column, *(metric.interval or ())])
    half = half_interval_of_mean(values, _halves(seeds, column, metric)) if metric.interval else None
    return {column: fmean(values), **_ends(fmean(values), half, metric)}


def _gain_half(seeds: Sequence[Row], rivals: Mapping[str, Row]) -> float | None:
    """The two sides' add up, so that a gain is a tie where their intervals overlap."""
    system, objective = find_system(seeds[0]["system"]), objective_of(seeds[0])
    if not all(row["against"] in rivals for row in seeds):
        return None
    metric, met = system.metrics[objective], [rivals[key] for key in {row["against"] for row in seeds}]
    own = half_interval_of_mean([row[system.gain] for row in seeds], _halves(seeds, objective, metric))
    return own + math.hypot(*_halves(met, objective, metric)) / len(met)


def _halves(rows: Sequence[Row], column: str, metric: Metric) -> list[float]:
    return [metric.half_interval(column, row) or 0.0 for row in rows]


def _ends(value: float | None, half: float | None, metric: Metric) -> Row:
    ends = (None, None) if value is None or half is None else (value - half, value + half)
    return dict(zip(metric.interval or (), ends, strict=False))
