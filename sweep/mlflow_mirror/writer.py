"""An experiment as MLflow shows it. Every method first looks at what is there, so it may be repeated."""

import hashlib
import json
import math
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeVar

from sweep.analysis.ranking import rank
from sweep.analysis.verdict import is_current, winner
from sweep.mlflow_mirror import connecting, description, models, series, sqlite_file, views
from sweep.mlflow_mirror.client import Metric, MlflowException, get_artifact_repository, local_folder, storable
from sweep.mlflow_mirror.runs import COMPLETE, Runs, TrialRun, milliseconds
from sweep.mlflow_mirror.uri import damage, database_file, explain, refuses_login
from sweep.points import Point, defaults
from sweep.store.folder import Folder
from sweep.store.last_run import Shortfall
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
from sweep.store.strict import PREFIX, gain_metric, usual_name
from transceiver.systems import find_system

T = TypeVar("T")

_STATUSES = {"finished": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}
_TEXTS = ("chosen", "against", "method", f"{PREFIX}against", f"{PREFIX}reason")
_NOT_METRICS = (*Standing._fields, "model_version", "measurement_version", "resumed_at_step")


class RefusedError(Exception):
    """MLflow works, but one trial could not be written."""

    def __init__(self, trial_id: str, cause: Exception, uri: str) -> None:
        super().__init__(f"trial {trial_id} was not taken: {explain(cause, uri)}")
        if isinstance(cause, MlflowException):
            self.may_pass = cause.error_code not in ("BAD_REQUEST", "INVALID_PARAMETER_VALUE")
        else:
            self.may_pass = isinstance(cause, OSError)


class RunWriter:
    """Writes trials to MLflow. After any error but `RefusedError`, make a new one: this one may be out of date."""

    def __init__(self, uri: str, store: Folder, name: str, scratch: str | None = None) -> None:
        """Temporary files go into `scratch`."""
        self._uri, self._folder, self._scratch = uri, store / name, scratch
        self._file = file = database_file(uri)
        self._client = connecting.to_write(uri, scratch)
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None:
            kind = {"mlflow.experimentKind": "custom_model_development"}  # opens on the runs, not on traces
            artifacts = sqlite_file.artifact_location(file, name) if file else None
            self.experiment_id = self._client.create_experiment(name, artifacts, kind)
        else:
            self.experiment_id = experiment.experiment_id
            if experiment.lifecycle_stage == "deleted":  # it would keep its name for good
                self._client.restore_experiment(self.experiment_id)
        self._runs = Runs(self._client, self.experiment_id)

    def run_ids(self) -> dict[str, str]:
        """By trial id."""
        return {trial_id: run.run_id for trial_id, run in self._runs.known.items()}

    def progress(self, point: Point, name: str, history: list[Row]) -> None:
        """Shows a trial as running, with these rows of its training."""
        self._attempt(point.trial_id, lambda: self._progress(point, name, history))

    def finish(self, record: Record, row: Row) -> bool:
        """Sends whatever MLflow lacks of a trial that has ended. False if it lacked nothing."""
        return self._attempt(record.point.trial_id, lambda: self._finish(record, row))

    def summarise(self, rows: list[Row], final: bool) -> None:
        """Shows how the trials stand against each other. The `final` winners become models, once all have ended."""
        rankings, names = rank(rows), views.run_names({row["trial_id"]: row["name"] for row in rows})
        ranks = {row["trial_id"]: str(row["rank"]) for ranking in rankings for row in ranking.rows()}
        places = views.places(rankings, rows)
        for row in rows:
            key = row["trial_id"]
            tags = {"rank": ranks.get(key), "problem": row["problem"], views.PLACE: places[key]}
            self._attempt(key, partial(self._place, key, names[key], tags))
        current, shortfall = list(filter(is_current, rankings)), Shortfall.of(self._folder.impatient(), rows)
        experiment = self._client.get_experiment(self.experiment_id)
        text = description.of_experiment(current, shortfall, experiment.tags.get(description.NOTE, ""))
        drawn = next((row for row in reversed(rows) if row["current"] and row["waveform"]), rows[-1])
        curves = dict.fromkeys(row["curve"] for row in read_rows(trial_folder(self._folder, drawn["trial_id"]), CURVES))
        view = views.ranking_view((current or rankings)[0], rows, list(curves), experiment.creation_time or 0)
        for tag, value in {description.NOTE: storable(text), views.VIEW + views.RANKING: view}.items():
            if experiment.tags.get(tag) != value:
                self._client.set_experiment_tag(self.experiment_id, tag, value)
        if final:
            winners = [self._winner(best) for best in map(winner, current) if best and not shortfall.unfinished]
            models.publish(self._client, self.experiment_id, list(filter(None, winners)), self._scratch)

    def abandon(self, trial_ids: Iterable[str]) -> None:
        """Marks those of these trials that are shown as running as killed."""
        for trial_id in trial_ids:
            if (run := self._runs.known.get(trial_id)) and run.status == "RUNNING":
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
            self._runs.look_again(trial_id)
            if not again:
                raise RefusedError(trial_id, error, self._uri) from None
        return self._attempt(trial_id, write, again=False)

    def _progress(self, point: Point, name: str, history: list[Row]) -> None:
        run = self._runs.open(point, name)
        if run.status not in ("RUNNING", "FINISHED"):  # another driver may have finished it
            self._client.update_run(run.run_id, "RUNNING")
            run.status = "RUNNING"
        self._runs.send(run, series.of_training(history))

    def _finish(self, record: Record, row: Row) -> bool:
        point, status, numbers = record.point, _STATUSES[record.status], _numbers(record.point, row)
        files = _state_of_files(record)
        state = storable(f"{files} {row['name']} {len(numbers)} {sum(numbers.values())}")
        known = self._runs.known.get(point.trial_id)
        if known and (known.complete, known.status) == (state, status) and not self._lost_artifacts(known):
            return False
        run, folder = self._runs.open(point, row["name"], record.started), trial_folder(self._folder, point.trial_id)
        curves = series.of_curves(read_rows(folder, CURVES), point)
        same_waveform = run.complete.startswith(f"{record.started} ")
        # MLflow cannot take back a curve's points. Those of the same waveform still hold, and so does its run.
        if run.has_stale_params(point) or (not same_waveform and series.contradicts(run.sent or {}, curves)):
            run = self._runs.renew(point, row["name"], record.started)
        self._runs.send(run, series.of_training(read_rows(folder, HISTORY)) | curves)
        self._client.log_batch(run.run_id, _changed_metrics(run, point, numbers))
        tags = _tags(record, row)
        figures = sorted(f"figures/{name}" for name in (folder / "figures").entries() if name.endswith(".png"))
        tags[description.NOTE] = description.of_run(row, run.run_id, figures, run.tags.get(description.NOTE, ""))
        self._runs.retag(run, tags)
        if not run.complete.startswith(f"{files} ") or self._lost_artifacts(run):
            self._upload(run, folder)
        self._client.set_terminated(run.run_id, status, milliseconds(record.started + record.seconds))
        run.status = status
        self._runs.retag(run, {COMPLETE: state})
        run.close()
        return True

    def _place(self, trial_id: str, name: str, tags: dict[str, str | None]) -> None:
        """Gives a whole run what depends on the other trials."""
        if (run := self._runs.known.get(trial_id)) and run.complete:
            self._runs.retag(run, tags)
            self._runs.rename(run, name)

    def _winner(self, row: Row) -> models.Winner | None:
        """None if its run is not whole, or its waveform is damaged."""
        run, folder = self._runs.known.get(row["trial_id"]), trial_folder(self._folder, row["trial_id"])
        if not (run and run.complete):
            return None
        try:
            return models.Winner(row, run.run_id, run.start_time, read_waveform(folder, Record.load(folder)))
        except DamageError:
            return None

    def _artifacts(self, run: TrialRun) -> Path | None:
        """The run's folder, if there is no server to keep it."""
        return local_folder(run.artifact_uri) if self._file else None

    def _lost_artifacts(self, run: TrialRun) -> bool:
        return (path := self._artifacts(run)) is not None and not path.is_dir()

    def _upload(self, run: TrialRun, folder: Folder) -> None:
        if path := self._artifacts(run):  # the client would remember where they were before the store was moved
            _copy_artifacts(folder, path)
        else:
            with tempfile.TemporaryDirectory(dir=self._scratch) as scratch:
                _copy_artifacts(folder, Path(scratch))
                # The client would ask for the run again, and keep a repository for each.
                get_artifact_repository(run.artifact_uri, self._client.tracking_uri).log_artifacts(scratch)


def _copy_artifacts(folder: Folder, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name, info in folder.entries(recursive=True).items():
        if info.is_file and name != RECORD and not name.endswith((".pt", ".tmp")):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (target / name).unlink(missing_ok=True)  # it may be a hard link to another store's
            (target / name).write_bytes(folder.read(name) or b"")


def _state_of_files(record: Record) -> str:
    """It changes with the trial's files, also when a link budget restates them."""
    stated = json.dumps([record.point.settings, record.measured], sort_keys=True)
    return f"{record.started} v{record.measurement_version} {hashlib.sha256(stated.encode()).hexdigest()[:12]}"


def _numbers(point: Point, row: Row) -> dict[str, float]:
    skipped = {*defaults(point.system), *point.settings, *_NOT_METRICS}
    return {key: float(value) for key, value in row.items() if isinstance(value, int | float) and key not in skipped}


def _changed_metrics(run: TrialRun, point: Point, numbers: dict[str, float]) -> list[Metric]:
    """A gain or a range may change, or cease to be. MLflow shows the newest value and deletes none, hence NaN."""
    system, now = find_system(point.system), milliseconds(time.time())
    metrics = [*system.metrics.values(), gain_metric(point.system)]
    ours = {*system.metrics, *(end for metric in metrics for end in metric.interval or ())}
    gone = [key for key, value in run.latest.items() if usual_name(key) in ours and not math.isnan(value)]
    return [
        Metric(key, value, now if key in run.latest else run.start_time, 0)
        for key, value in (dict.fromkeys(gone, math.nan) | numbers).items()
        if run.latest.get(key) != value
    ]


def _tags(record: Record, row: Row) -> dict[str, str | None]:
    settings = defaults(record.point.system) | record.point.brief_settings
    return {
        "device": record.device,
        "code_version": record.code_version,
        "reason": row.get("reason") or "",
        "name": row["name"],
        **{column: row.get(column) or None for column in _TEXTS},
        **{key: None if value is None else str(value) for key, value in settings.items() if views.is_tag(key)},
    }
