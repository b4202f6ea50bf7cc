"""results.parquet: one row a trial, always derived from the trials' own folders."""

import contextlib
import json
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa
from pydantic import TypeAdapter

from sweep.points import Point, defaults, name_points, plugin_defaults
from sweep.store.budgets import rebudget
from sweep.store.experiment_names import check_name, is_name
from sweep.store.folder import Folder, StoreError
from sweep.store.gains import Gains
from sweep.store.last_run import Shortfall
from sweep.store.parquet import from_parquet, is_sealed, to_parquet
from sweep.store.places import Places
from sweep.store.problems import Problems, Standing
from sweep.store.records import WAVEFORM, Need, Record, Row, read_rows, trial_folder
from sweep.store.seeds import mean_columns, with_means
from sweep.store.upgrade import is_ranked_as_now, run_ids_in
from transceiver.core.errors import InputError, suggest
from transceiver.core.notes import notes

T = TypeVar("T")

TABLE, RUN_IDS = "results.parquet", "mlflow_runs.json"


class Results:
    """The trials of one experiment that have ended."""

    def __init__(self, store: Folder, name: str) -> None:
        check_name(name, "NAME")
        self.name, self.folder = name, store / name
        self.records: dict[str, Record] = {}
        self.run_ids = _run_ids(self.folder)
        self._saved_run_ids: dict[str, str] = {}
        self._planned: dict[str, Point] = {}
        self._rows: dict[str, Row] = {}
        self._names: dict[str, str] = {}
        self._named: object = None  # the trials that those names are for
        self._problems = Problems()
        self.refresh()
        self.places = Places(self.records)

    def refresh(self, patient: bool = True) -> bool:
        """Reads the trials that ended since the last look, whoever ran them. True if there were any."""
        folder = self.folder if patient else self.folder.impatient()
        settled = {trial_id for trial_id, record in self.records.items() if record.status != "failed"}
        found = _load(folder, _trial_ids(folder) - settled)
        changed = any(self.records.get(trial_id) != record for trial_id, record in found.items())
        self.records |= found
        self._problems.refresh(folder)
        return changed

    def save(self, final: bool = True) -> list[Row]:
        """Replaces the table, and returns its rows. Only a `final` one waits for the store, and for other drivers."""
        folder = self.folder if final else self.folder.impatient()
        self.refresh(patient=final)
        if self.run_ids != self._saved_run_ids:
            folder.write(RUN_IDS, json.dumps(self.run_ids, indent=1).encode())
            self._saved_run_ids = dict(self.run_ids)
        while rows := self.rows():
            means = mean_columns(rows)
            table = _columns(rows) | _columns([means.get(row["trial_id"], {"seeds": None}) for row in rows])
            folder.write(TABLE, to_parquet(pa.table(table)))
            # Another driver may have written a fuller table just before ours landed.
            if not (final and self.refresh()):
                break
        pa.default_memory_pool().release_unused()  # or each table, a little larger than the last, leaves a hole
        return rows

    def needs(self, trial_ids: Iterable[str]) -> dict[str, Need]:
        """What those of these trials that are finished need again, as they are damaged or their measurement is old."""
        finished = list(filter(self.is_finished, trial_ids))
        return _each(self.folder, finished, lambda trial_id, folder: self.records[trial_id].need(folder))

    def rebudget(self, point: Point) -> None:
        """Puts the trial in the point's folder under the point's link budget, if it has another."""
        if (record := self.records.get(point.trial_id)) and record.point.effective_id != point.effective_id:
            self.records[point.trial_id] = rebudget(record, point, trial_folder(self.folder, point.trial_id))

    def plan(self, point: Point) -> None:
        """Adds to the trials that count when trials are named."""
        self._planned[point.trial_id] = point

    def is_finished(self, trial_id: str) -> bool:
        """Whether it was trained and measured to the end."""
        return trial_id in self.records and self.records[trial_id].status == "finished"

    def names(self) -> dict[str, str]:
        """The name of each trial, planned or ended. The finalists of `search: auto` are told only from each other."""
        points = {trial_id: record.point for trial_id, record in self.records.items()} | self._planned
        was_screened = any((one.status, one.point.role) == ("pruned", "baseline") for one in self.records.values())
        finished = list(filter(self.is_finished, points)) if was_screened else []
        if (named := ({trial_id: point.effective_id for trial_id, point in points.items()}, finished)) != self._named:
            self._names = name_points(points.values()) | name_points(points[trial_id] for trial_id in finished)
            self._named = named
        return self._names

    def rows(self) -> list[Row]:
        """The table, but for the means over seeds, since each new seed would change every other's row."""
        names = self.names()
        records = sorted(self.records.values(), key=lambda record: (record.started, record.point.trial_id))
        standings = self._problems.standings(records)
        gains, of_plugins = Gains(records), plugin_defaults(record.point for record in records)
        before, self._rows = self._rows, {}
        for record in records:
            trial_id = record.point.trial_id
            row = self._row(record, names, gains.of(record), standings[trial_id], of_plugins)
            # MLflow's thread holds earlier tables, which share the rows that have not changed.
            self._rows[trial_id] = before[trial_id] if before.get(trial_id) == row else row
        return list(self._rows.values())

    def _row(self, record: Record, names: dict[str, str], gain: Row, standing: Standing, of_plugins: Row) -> Row:
        point = record.point
        return {
            "trial_id": point.trial_id,
            "name": names[point.trial_id],
            "role": point.role,
            "status": record.status,
            **standing._asdict(),
            "feasible": False,
            **record.measured,
            **gain,
            **record.confirmed_columns,
            "score": record.scores[-1] if record.scores else None,
            "system": point.system,
            **defaults(point.system),  # for settings that are newer than the trial
            **of_plugins,
            **point.brief_settings,
            "waveform": f"{self.name}/trials/{point.trial_id}/{WAVEFORM}" if record.status == "finished" else None,
            "mlflow_run_id": self.run_ids.get(point.trial_id),
            "waveform_id": point.waveform_id,
            "design_id": point.design_id,
            "contest": point.contest,
            "conditions": point.conditions,
            "seconds": record.seconds,
            "device": record.device,
            "worker": record.worker,
            "resumed_at_step": record.resumed_at_step,
            "model_version": point.model_version,
            "measurement_version": record.measurement_version,
            "code_version": record.code_version,
        }


def read_table(store: Folder, name: str) -> list[Row]:
    """An experiment's rows: from its table if that is whole and up to date, else from the trials' folders."""
    check_name(name, "NAME")
    data = (store / name).read(TABLE)
    rows = from_parquet(data) if data is not None else []
    if rows is None:
        notes.warning(f"{store.path}/{name}/{TABLE}: it is damaged, and is rebuilt from the trials' folders.")
        with contextlib.suppress(StoreError):  # a reader may have no right to write
            Results(store, name).save()
    (problems := Problems()).refresh(store / name)
    current = problems.current()
    if not (rows and data and is_sealed(data) and _is_up_to_date(rows, store / name, name, current)):
        rows = with_means(Results(store, name).rows())
    if not rows:
        raise no_results(store, name)
    if (shortfall := Shortfall.of(store / name, rows)).lacking:
        notes.warning(f"{name}: {shortfall.sentence()} Running the experiment again completes it.")
    return rows


def no_results(store: Folder, name: str) -> InputError:
    """The error for an experiment that the store does not have."""
    others = [other for other in store.entries() if is_name(other) and other != name]
    remedy = suggest(name, others) if others else "Run it first, wait until a trial has ended, or name another --store."
    return InputError(f"{store.path}: there are no results of {name}. {remedy}")


def _is_up_to_date(rows: list[Row], experiment: Folder, name: str, current: Collection[str] | None) -> bool:
    statuses, trial_ids = {row["trial_id"]: row["status"] for row in rows}, _trial_ids(experiment)
    unsettled = _load(experiment, {trial_id for trial_id in trial_ids if statuses.get(trial_id, "failed") == "failed"})
    return (
        statuses.keys() <= trial_ids
        and all(statuses.get(trial_id) == record.status for trial_id, record in unsettled.items())
        and all(row["waveform"].startswith(f"{name}/") for row in rows if row["waveform"])  # or it was renamed
        and current is not None
        and is_ranked_as_now(rows)
        and all(row["current"] == (row["trial_id"] in current) for row in rows if row["role"] == "learned")
    )


def _run_ids(experiment: Folder) -> dict[str, str]:
    """MLflow's, by trial id. They are all that the table has and the trials' folders lack."""
    try:
        return TypeAdapter(dict[str, str]).validate_json(experiment.read(RUN_IDS) or b"")
    except ValueError:
        return run_ids_in(read_rows(experiment, TABLE))


def _trial_ids(experiment: Folder) -> set[str]:
    return {name for name, info in (experiment / "trials").entries().items() if not info.is_file}


def _load(experiment: Folder, trial_ids: set[str]) -> dict[str, Record]:
    def load(trial_id: str, folder: Folder) -> Record | None:
        if (record := Record.load(folder)) and record.point.trial_id != trial_id:
            notes.warning(f"{folder.path}: it is left out, since it is not named by its trial's id.")
            return None
        return record

    return _each(experiment, trial_ids, load)


def _each(experiment: Folder, trial_ids: Collection[str], read: Callable[[str, Folder], T | None]) -> dict[str, T]:
    """What is found in these trials' folders."""
    with ThreadPoolExecutor(1 if experiment.is_local else 16) as pool:  # a bucket is slow to answer, but not busy
        found = pool.map(read, trial_ids, [trial_folder(experiment, trial_id) for trial_id in trial_ids])
        return {trial_id: one for trial_id, one in zip(trial_ids, found, strict=True) if one}


def _columns(rows: list[Row]) -> dict[str, pa.Array]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: _column(name, [row.get(name) for row in rows]) for name in names}


def _column(name: str, values: list[object]) -> pa.Array:
    """A column that has only nulls still gets its type, so that tables can be joined and filtered."""
    if any(value is not None for value in values):
        return pa.array(values)
    is_text = name.endswith(("reason", "against", "method", "waveform", "mlflow_run_id", "worker"))
    return pa.nulls(len(values), pa.string() if is_text else pa.float64())
