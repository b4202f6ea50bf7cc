"""How what earlier versions stored is read and ranked, until its experiment is run again."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sweep.points import Point
from transceiver.core.errors import InputError
from transceiver.systems import find_system

_Row = Mapping[str, Any]

_FORMER_OBJECTIVES = {"codeword_goodput": "goodput"}  # what was measured before there was the present one


def upgraded(point: Point) -> Point:
    """A stored point, with its ids, its contest and its baselines as they are known now. It keeps its trial id."""
    if point.waveform_id:
        return point
    first, former = (point.first_baselines, point.baselines) if point.effective_id else (point.baselines, [])
    effective_id = point.effective_id or point.trial_id
    now = replace(point, effective_id=effective_id, waveform_id=effective_id)
    with contextlib.suppress(InputError):
        if (system := find_system(point.system)).model_version == point.model_version:
            now = Point.of(system, system.settings.stored(point.settings), point.role)
    return replace(
        now, trial_id=point.trial_id, settings=point.settings, first_baselines=first, former_baselines=former
    )


def objective_of(row: _Row) -> str:
    """That of the row's system, unless the row was measured before there was such a column."""
    objective = find_system(row["system"]).objective(row)
    former = _FORMER_OBJECTIVES.get(objective)
    return former if former and row.get(objective) is None and row.get(former) is not None else objective


def shared_objective(rows: Iterable[_Row]) -> str:
    """The last run's oldest measurement decides, since newer ones have its columns too."""
    oldest = min(rows, key=lambda row: (row["status"] != "finished", not row["current"], row["measurement_version"]))
    return objective_of(oldest)


def baseline_lists(point: Point) -> list[list[str]]:
    """The ids of a design's baselines, and then those that it was stored with. The first that has finished counts."""
    return [point.baselines, point.former_baselines] if point.former_baselines else [point.baselines]


def faces_every_baseline(point: Point, finished: set[str]) -> bool:
    """Whether version 0.1.0 stored the design and its baselines. It held none of those to the design's limits."""
    return bool(point.first_baselines) and finished.issuperset(point.first_baselines)


def is_ranked_as_now(table: Iterable[_Row]) -> bool:
    """A table that is not must be made again from the trials' folders."""
    return all("design_id" in row for row in table)


def run_ids_in(table: Iterable[_Row]) -> dict[str, str]:
    """MLflow's, by trial id. Version 0.1.0 kept them in the table alone."""
    pairs = ((row.get("trial_id"), row.get("mlflow_run_id")) for row in table)
    return {trial_id: run_id for trial_id, run_id in pairs if isinstance(trial_id, str) and isinstance(run_id, str)}
