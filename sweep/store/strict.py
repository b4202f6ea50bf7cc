"""A winner's gain at its system's stricter target, and the rivals that must be measured there to state it."""

import math
from collections.abc import Sequence

from sweep.store.records import STRICT, Row
from sweep.store.upgrade import objective_of
from transceiver.core.results import Metric
from transceiver.systems import find_system

PREFIX = f"confirmed_{STRICT}"


def strict_of(row: Row) -> Row:
    """A row's columns at the stricter target, under their usual names. Empty if it was not measured there."""
    if row.get(f"{PREFIX}seed") is None:
        return {}
    return {column.removeprefix(PREFIX): value for column, value in row.items() if column.startswith(PREFIX)}


def usual_name(column: str) -> str:
    """That of a column of either second measurement."""
    return column.removeprefix(PREFIX).removeprefix("confirmed_")


def gain_metric(system_name: str) -> Metric:
    """That of the gain among those columns, which has an interval."""
    system = find_system(system_name)
    low, high = (system.gain.replace("gain", f"gain_{end}") for end in ("low", "high"))
    return Metric("gain", "higher", system.metrics[system.gain].digits, (low, high))


def unmeasured_rivals(rivals: Sequence[Row], design: Row) -> list[Row]:
    """Those that may yet be the strongest there, the likeliest first.

    No link needs less for a stricter target, so one is out if it needs more already than another does there.
    """
    objective = objective_of(design)
    metric = find_system(design["system"]).metrics[objective]

    def cost(row: Row, halves: int = 0) -> float:
        return metric.cost(row.get(objective)) + halves * (metric.half_interval(objective, row) or 0)

    bar = min((cost(strict_of(row), 1) for row in rivals), default=math.inf)
    return sorted((row for row in rivals if not strict_of(row) and cost(row, -1) < bar), key=cost)


def strict_gain(rivals: Sequence[Row], design: Row) -> Row:
    """The columns of the gain over the strongest there, which is named even if either side never gets there."""
    if not (own := strict_of(design)):
        return {}
    system, objective = find_system(design["system"]), objective_of(design)
    metric, (low, high) = system.metrics[objective], gain_metric(system.name).interval or ("", "")
    found: Row = dict.fromkeys([system.gain, low, high, "against"])
    measured = {row["trial_id"]: strict for row in rivals if (strict := strict_of(row))}
    if measured and not unmeasured_rivals(rivals, design):
        found["against"], other = min(
            measured.items(), key=lambda one: (metric.cost(one[1].get(objective)), one[1].get("bler_floor") or 1)
        )
        if math.isfinite(gain := metric.cost(other.get(objective)) - metric.cost(own.get(objective))):
            halves = [half for row in (own, other) if (half := metric.half_interval(objective, row)) is not None]
            found[system.gain] = gain
            if halves[1:]:  # the two had random numbers of their own
                found[low], found[high] = gain - math.hypot(*halves), gain + math.hypot(*halves)
    return {f"{PREFIX}{column}": value for column, value in found.items()}


def is_strict_tie(design: Row) -> bool:
    """Whether its gain there is not sure to have its sign."""
    strict, gain = strict_of(design), find_system(design["system"]).gain
    if strict.get(gain) is None:
        return False
    half = gain_metric(design["system"]).half_interval(gain, strict)
    return half is None or abs(strict[gain]) <= half
