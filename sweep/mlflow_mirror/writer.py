"""An experiment as MLflow shows it. Every method first looks at what is there, so it may be repeated."""

import math
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from sweep.analysis.ranking import rank
from sweep.analysis.verdict import is_current, winner
from sweep.mlflow_mirror import description, models, sqlite_file, views
from sweep.mlflow_mirror.client import Metric, MlflowClient, MlflowException, Param, Run, RunTag, local_folder, storable
from sweep.mlflow_mirror.uri import damage, database_file, explain, own_database, refuses_login
from sweep.points import Point, defaults
from sweep.store.folder import Folder
from sweep.store.problems import Standing
from sweep.store.records import (
    CURVES,
    HISTORY,
    RECORD,
    DamageError,
    Record,
    Row,
    read_rows,
    read_waveform,
    trial_folder,
)
from transceiver.systems import find_system

T = TypeVar("T")
_Series = dict[tuple[str, int], float]  # by metric and step

_LONGEST_NAME = 250  # MLflow does not check it, but PostgreSQL does
_RUNS_PER_PAGE = 100
_STEPS_PER_DB = 100
_NAME = "mlflow.runName"
_COMPLETE = "wavesweep.complete"  # a tag that is set last, to the state of the row that was sent


class RefusedError(Exception):
    """MLflow works, but one trial could not be written."""

    def __init__(self, trial_id: str, cause: Exception, uri: str) -> None:
        super().__init__(f"trial {trial_id} was not taken: {explain(cause, uri)}")
        if isinstance(cause, MlflowException):
            self.may_pass = cause.error_code not in ("BAD_REQUEST", "INVALID_PARAMETER_VALUE")
        else:
            self.may_pass = isinstance(cause, OSError)


@dataclass
class _Run:
    run_id: str
    status: str
    start_time: int
    artifact_uri: str
    complete: str | None = None
    sent: _Series | None = None  # None until looked up
    latest: dict[str, float] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run) -> "_Run":
        info, tags = run.info, run.data.tags
        return cls(info.run_id, info.status, info.start_time, info.artifact_uri, tags.get(_COMPLETE), tags=tags)


class RunWriter:
    """Writes trials to MLflow. After any error but `RefusedError`, make a new one: this one may be out of date."""

    def __init__(self, uri: str, store: Folder, name: str, scratch: str | None = None) -> None:
        """Temporary files go into `scratch`."""
        self._uri, self._folder, self._scratch = uri, store / name, scratch
        self._file = file = database_file(uri)
        if file:
            with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
                sqlite_file.create(file, lambda: _new_database(folder))
            sqlite_file.check(file)
            sqlite_file.follow_moves(file)
        self._client = MlflowClient(uri)
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None:
            kind = {"mlflow.experimentKind": "custom_model_development"}  # opens on the runs, not on traces
            artifacts = sqlite_file.artifact_location(file, name) if file else None
            self.experiment_id = self._client.create_experiment(name, artifacts, kind)
        else:
            self.experiment_id = experiment.experiment_id
            if experiment.lifecycle_stage == "deleted":  # it would keep its name for good
                self._client.restore_experiment(self.experiment_id)
        self._runs = self._search()

    def run_ids(self) -> dict[str, str]:
        """By trial id."""
        return {trial_id: run.run_id for trial_id, run in self._runs.items()}

    def progress(self, point: Point, name: str, history: list[Row]) -> None:
        """Shows a trial as running, with these rows of its training."""
        self._attempt(point.trial_id, lambda: self._progress(point, name, history))

    def finish(self, record: Record, row: Row) -> bool:
        """Sends whatever MLflow lacks of a trial that has ended. False if it lacked nothing."""
        return self._attempt(record.point.trial_id, lambda: self._finish(record, row))

    def summarise(self, rows: list[Row], final: bool) -> None:
        """Shows how the trials stand against each other. The `final` winners become models."""
        rankings, names = rank(rows), views.run_names({row["trial_id"]: row["name"] for row in rows})
        ranks = {row["trial_id"]: str(row["rank"]) for ranking in rankings for row in ranking.rows()}
        for row in rows:
            key = row["trial_id"]
            if (run := self._runs.get(key)) and run.complete:
                tags = {"rank": ranks.get(key), "problem": storable(row["problem"]), _NAME: _run_name(names[key], key)}
                self._attempt(key, partial(self._retag, key, tags))
        current = list(filter(is_current, rankings))
        experiment = self._client.get_experiment(self.experiment_id)
        text = description.of_experiment(current, experiment.tags.get(description.NOTE, ""))
        drawn = next((row for row in reversed(rows) if row["current"] and row["waveform"]), rows[-1])
        curves = dict.fromkeys(row["curve"] for row in read_rows(trial_folder(self._folder, drawn["trial_id"]), CURVES))
        view = views.ranking_view((current or rankings)[0], rows, list(curves), experiment.creation_time or 0)
        for tag, value in {description.NOTE: storable(text), views.VIEW + views.RANKING: view}.items():
            if experiment.tags.get(tag) != value:
                self._client.set_experiment_tag(self.experiment_id, tag, value)
        if final:
            winners = [self._winner(best) for best in map(winner, current) if best]
            models.publish(self._client, self.experiment_id, list(filter(None, winners)), self._scratch)

    def abandon(self, trial_ids: Iterable[str]) -> None:
        """Marks those of these trials that are shown as running as killed."""
        for trial_id in trial_ids:
            if (run := self._runs.get(trial_id)) and run.status == "RUNNING":
                self._client.set_terminated(run.run_id, "KILLED")
                run.status = "KILLED"

    def _attempt(self, trial_id: str, write: Callable[[], T], again: bool = True) -> T:
        """Tells the trouble of one trial from that of all, by whether MLflow and the store still answer."""
        try:
            return write()
        except Exception as error:  # MLflow lets through those of every database driver
            busy = isinstance(error, MlflowException) and error.error_code == "TEMPORARILY_UNAVAILABLE"
            if busy or refuses_login(error) or damage(error, self._uri):
                raise
            self._folder.impatient().entries()
            if self._client.get_experiment(self.experiment_id).lifecycle_stage == "deleted":
                raise
            self._runs.pop(trial_id, None)  # someone may have deleted it
            self._runs |= self._search(f"tags.trial_id = '{trial_id}'")
            if not again:
                raise RefusedError(trial_id, error, self._uri) from None
        return self._attempt(trial_id, write, again=False)

    def _progress(self, point: Point, name: str, history: list[Row]) -> None:
        run = self._open(point, name)
        if run.status not in ("RUNNING", "FINISHED"):  # another driver may have finished it
            self._client.update_run(run.run_id, "RUNNING")
            run.status = "RUNNING"
        self._send(run, _training(history))

    def _finish(self, record: Record, row: Row) -> bool:
        point = record.point
        skipped = {
            *defaults(point.system),
            *Standing._fields,
            "model_version",
            "measurement_version",
            "resumed_at_step",
        }
        numbers = {
            column: float(value)
            for column, value in row.items()
            if isinstance(value, int | float) and column not in skipped
        }
        files = f"{record.started} v{record.measurement_version}"
        state = storable(f"{files} {row['name']} {len(numbers)} {sum(numbers.values())}")
        status = {"finished": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}[record.status]
        known = self._runs.get(point.trial_id)
        if known and (known.complete, known.status) == (state, status) and not self._lost_artifacts(known):
            return False
        run, folder = self._open(point, row["name"], record.started), trial_folder(self._folder, point.trial_id)
        curves = _curves(read_rows(folder, CURVES), point)
        same_waveform = (run.complete or "").startswith(f"{record.started} ")
        # MLflow cannot take back a curve's points. Those of the same waveform still hold, and so does its run.
        if not same_waveform and _contradicts(run, curves):
            self._client.delete_run(self._runs.pop(point.trial_id).run_id)
            run = self._open(point, row["name"], record.started)
        self._send(run, _training(read_rows(folder, HISTORY)) | curves)
        # A gain changes when a stronger baseline arrives. MLflow shows the newest value.
        now = _milliseconds(time.time())
        changed = [
            Metric(key, value, now if key in run.latest else run.start_time, 0)
            for key, value in numbers.items()
            if run.latest.get(key) != value
        ]
        tags = {
            "device": record.device,
            "code_version": record.code_version,
            "reason": row.get("reason") or "",
            "name": row["name"],
            **{column: row[column] for column in ("chosen", "against") if row.get(column)},
        }
        figures = sorted(f"figures/{name}" for name in (folder / "figures").entries() if name.endswith(".png"))
        if figures and description.NOTE not in run.tags:
            tags[description.NOTE] = description.of_run(run.run_id, figures)
        self._client.log_batch(run.run_id, changed, tags=[RunTag(key, storable(value)) for key, value in tags.items()])
        if not (run.complete or "").startswith(f"{files} ") or self._lost_artifacts(run):
            self._upload(run, folder)
        self._client.set_terminated(run.run_id, status, _milliseconds(record.started + record.seconds))
        self._client.set_tag(run.run_id, _COMPLETE, state)
        self._runs[point.trial_id] = _Run(
            run.run_id, status, run.start_time, run.artifact_uri, state, tags=run.tags | tags
        )
        return True

    def _retag(self, trial_id: str, tags: dict[str, str | None]) -> None:
        """A tag whose value is None is removed."""
        if not (run := self._runs.get(trial_id)):
            return
        if changed := {key: value for key, value in tags.items() if value is not None and run.tags.get(key) != value}:
            self._client.log_batch(run.run_id, tags=[RunTag(*tag) for tag in changed.items()])
            run.tags |= changed
        for key in [key for key, value in tags.items() if value is None and key in run.tags]:
            self._client.delete_tag(run.run_id, key)
            del run.tags[key]

    def _winner(self, row: Row) -> models.Winner | None:
        """None if its run is not whole, or its waveform is damaged."""
        run, folder = self._runs.get(row["trial_id"]), trial_folder(self._folder, row["trial_id"])
        if not (run and run.complete):
            return None
        try:
            return models.Winner(row, run.run_id, run.start_time, read_waveform(folder, Record.load(folder)))
        except DamageError:
            return None

    def _search(self, condition: str = "") -> dict[str, _Run]:
        """The runs by trial id. Where two drivers each made one at the same moment, one is deleted."""
        runs: dict[str, list[_Run]] = {}
        token = None
        while True:
            page = self._client.search_runs(
                [self.experiment_id], condition, max_results=_RUNS_PER_PAGE, page_token=token
            )
            for run in page:
                if "trial_id" in run.data.tags:
                    runs.setdefault(run.data.tags["trial_id"], []).append(_Run.of(run))
            if not (token := page.token):
                break
        oldest = {trial_id: min(same, key=lambda r: (r.start_time, r.run_id)) for trial_id, same in runs.items()}
        for trial_id, same in runs.items():
            for run_id in {run.run_id for run in same} - {oldest[trial_id].run_id}:
                self._client.delete_run(run_id)
        return oldest

    def _open(self, point: Point, name: str, started: float | None = None) -> _Run:
        """The trial's run, with its params sent and its metrics known."""
        if point.trial_id not in self._runs:  # another driver may have made it since we looked
            self._runs |= self._search(f"tags.trial_id = '{point.trial_id}'")
        if point.trial_id not in self._runs:
            tags = {
                "trial_id": point.trial_id,
                "role": point.role,
                "system": point.system,
                "name": storable(name),
                "mlflow.source.name": "sweep",
            }
            start_time = _milliseconds(started or time.time())
            created = self._client.create_run(self.experiment_id, start_time, tags, _run_name(name, point.trial_id))
            self._runs[point.trial_id] = _Run.of(created)
        run = self._runs[point.trial_id]
        if run.sent is None:
            data = self._client.get_run(run.run_id).data
            params = [
                Param(key, "null" if value is None else storable(str(value)))
                for key, value in point.brief_settings.items()
                if key not in data.params
            ]
            self._client.log_batch(run.run_id, params=params)  # the client divides a batch that is too large
            series = [self._client.get_metric_history(run.run_id, key) for key in data.metrics if "/" in key]
            run.sent = {(old.key, old.step): old.value for history in series for old in history}
            run.latest, run.tags = data.metrics, data.tags
        return run

    def _send(self, run: _Run, series: _Series) -> None:
        assert run.sent is not None
        new = {place: value for place, value in series.items() if place not in run.sent}
        # MLflow drops a metric that it has with the very same time. So a repeated request, or a second
        # driver, logs nothing twice.
        metrics = [Metric(key, value, run.start_time, step) for (key, step), value in new.items()]
        self._client.log_batch(run.run_id, metrics)
        run.sent |= new

    def _artifacts(self, run: _Run) -> Path | None:
        """The run's folder, if there is no server to keep it."""
        return local_folder(run.artifact_uri) if self._file else None

    def _lost_artifacts(self, run: _Run) -> bool:
        return (path := self._artifacts(run)) is not None and not path.is_dir()

    def _upload(self, run: _Run, folder: Folder) -> None:
        if path := self._artifacts(run):  # the client would remember where they were before the store was moved
            _copy_artifacts(folder, path)
        else:
            with tempfile.TemporaryDirectory(dir=self._scratch) as scratch:
                _copy_artifacts(folder, Path(scratch))
                self._client.log_artifacts(run.run_id, scratch)


def _new_database(folder: str) -> Path:
    MlflowClient(own_database(Folder.at(folder)))
    return Path(folder, sqlite_file.DATABASE)


def _copy_artifacts(folder: Folder, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name, info in folder.entries(recursive=True).items():
        if info.is_file and name != RECORD and not name.endswith((".pt", ".tmp")):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (target / name).unlink(missing_ok=True)  # it may be a hard link to another store's
            (target / name).write_bytes(folder.read(name) or b"")


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)


def _run_name(name: str, trial_id: str) -> str:
    """Long names may differ only in the part that is cut off, so the trial's id takes its place."""
    name, end = storable(name), f"... {trial_id}"
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - len(end)] + end


def _training(history: list[Row]) -> _Series:
    return {(f"train/{key}", row["step"]): value for row in history for key, value in row.items() if key != "step"}


def _curves(rows: list[Row], point: Point) -> _Series:
    """Steps are whole numbers, so they count hundredths of a dB. Charts open with linear axes, hence the logarithms."""
    series = {}
    for row in rows:
        step = round(row["x_db"] * _STEPS_PER_DB)
        series[f"curve/{row['curve']}", step] = row["y"]
        series[views.DB, step] = step / _STEPS_PER_DB
        if row["curve"] in find_system(point.system).log_curves and row["y"] > 0:
            series[f"curve/log10_{row['curve']}", step] = math.log10(row["y"])
    return series


def _contradicts(run: _Run, curves: _Series) -> bool:
    """Whether the run shows a point that these curves do not have."""
    shown = {place: value for place, value in (run.sent or {}).items() if place[0].startswith("curve/")}
    return bool(curves) and any(
        place not in curves or (math.isfinite(curves[place]) and not math.isclose(value, curves[place]))
        for place, value in shown.items()
    )
