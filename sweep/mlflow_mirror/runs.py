"""One run for each trial, with its settings and its name. What a user has added to a run stays."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from sweep.mlflow_mirror.client import Metric, MlflowClient, Param, Run, RunTag, storable
from sweep.mlflow_mirror.description import NOTE
from sweep.mlflow_mirror.series import Series
from sweep.mlflow_mirror.views import PLACE, is_tag
from sweep.points import Point, defaults

COMPLETE = "wavesweep.complete"  # a tag that is set last, to the state of the row that was sent

_NAME = "mlflow.runName"
_OUR_NAME = "wavesweep.runName"  # a run whose name differs from this tag was renamed by a user
_KEPT = ("trial_id", "name", "rank", "problem", PLACE, COMPLETE, _NAME, _OUR_NAME)  # of a closed run's tags
_LONGEST_NAME = 250  # MLflow does not check it, but PostgreSQL does
_RUNS_PER_PAGE = 100


@dataclass
class TrialRun:
    """What MLflow has of a trial, as far as we know."""

    run_id: str
    status: str
    start_time: int
    artifact_uri: str
    tags: dict[str, str]
    sent: Series | None = None  # None unless it is open
    latest: dict[str, float] = field(default_factory=dict)
    params: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run) -> "TrialRun":
        """Not yet open."""
        return cls(run.info.run_id, run.info.status, run.info.start_time, run.info.artifact_uri, run.data.tags)

    @property
    def complete(self) -> str:
        """The state of the row that was sent whole, if any was."""
        return self.tags.get(COMPLETE, "")

    def close(self) -> None:
        """Forgets what a large sweep has no room for."""
        self.sent, self.latest, self.params = None, {}, {}
        self.tags = {key: self.tags[key] for key in _KEPT if key in self.tags}

    def has_stale_params(self, point: Point) -> bool:
        """An earlier version logged the link budget as params, which MLflow cannot change."""
        settings = defaults(point.system) | point.brief_settings
        return any(self.params.get(key) not in (None, _param(settings[key])) for key in filter(is_tag, settings))


class Runs:
    """Those of one experiment."""

    def __init__(self, client: MlflowClient, experiment_id: str) -> None:
        self._client, self._experiment_id = client, experiment_id
        self.known = self._search()  # by trial id

    def look_again(self, trial_id: str) -> None:
        """Someone may have deleted its run, or another driver may have made one."""
        self.known.pop(trial_id, None)
        self.known |= self._search(f"tags.trial_id = '{trial_id}'")

    def open(self, point: Point, name: str, started: float | None = None) -> TrialRun:
        """The trial's run, with its settings sent and its metrics known."""
        if point.trial_id not in self.known:
            self.look_again(point.trial_id)
        if point.trial_id not in self.known:
            tags = {
                "trial_id": point.trial_id,
                "role": point.role,
                "system": point.system,
                "name": storable(name),
                "mlflow.source.name": "sweep",
                **dict.fromkeys((_NAME, _OUR_NAME), _run_name(name, point.trial_id)),
            }
            self._create(tags, started or time.time())
        run = self.known[point.trial_id]
        if run.sent is None:
            data = self._client.get_run(run.run_id).data
            params = [
                Param(key, _param(value))
                for key, value in point.brief_settings.items()
                if key not in data.params and not is_tag(key)
            ]
            self._client.log_batch(run.run_id, params=params)  # the client divides a batch that is too large
            series = [self._client.get_metric_history(run.run_id, key) for key in data.metrics if "/" in key]
            run.sent = {(old.key, old.step): old.value for history in series for old in history}
            run.latest, run.tags, run.params = data.metrics, data.tags, data.params
            self.retag(run, {_OUR_NAME: _our_name(run.tags)})  # before the tag `name` changes
        return run

    def renew(self, point: Point, name: str, started: float) -> TrialRun:
        """Replaces a run that shows what MLflow cannot take back. The new one has its name, notes and tags."""
        old = self.known[point.trial_id]
        tags = {key: value for key, value in self._client.get_run(old.run_id).data.tags.items() if key != COMPLETE}
        new = self._create(tags, started)
        if NOTE in tags:  # it shows the figures by the run's id
            self.retag(new, {NOTE: tags[NOTE].replace(old.run_id, new.run_id)})
        self._client.delete_run(old.run_id)
        return self.open(point, name, started)

    def send(self, run: TrialRun, series: Series) -> None:
        """Those points that an open run lacks."""
        assert run.sent is not None
        new = {place: value for place, value in series.items() if place not in run.sent}
        # MLflow drops a metric that it has with the very same time. So a repeated request, or a second
        # driver, logs nothing twice.
        metrics = [Metric(key, value, run.start_time, step) for (key, step), value in new.items()]
        self._client.log_batch(run.run_id, metrics)
        run.sent |= new

    def retag(self, run: TrialRun, tags: Mapping[str, str | None]) -> None:
        """A tag whose value is None is removed."""
        wanted = {key: storable(value) for key, value in tags.items() if value is not None}
        if changed := {key: value for key, value in wanted.items() if run.tags.get(key) != value}:
            self._client.log_batch(run.run_id, tags=[RunTag(*tag) for tag in changed.items()])
            run.tags |= changed
        for key in (tags.keys() - wanted.keys()) & run.tags.keys():
            self._client.delete_tag(run.run_id, key)
            del run.tags[key]

    def rename(self, run: TrialRun, name: str) -> None:
        """Unless a user has."""
        name = _run_name(name, run.tags["trial_id"])
        if name != _our_name(run.tags):
            run.tags = self._client.get_run(run.run_id).data.tags  # they may have done so a moment ago
            is_ours = run.tags.get(_NAME) == _our_name(run.tags)
            self.retag(run, {_OUR_NAME: name, _NAME: name} if is_ours else {_OUR_NAME: name})

    def _create(self, tags: dict[str, str], started: float) -> TrialRun:
        created = self._client.create_run(self._experiment_id, milliseconds(started), tags, tags.get(_NAME))
        run = self.known[tags["trial_id"]] = TrialRun.of(created)
        return run

    def _search(self, condition: str = "") -> dict[str, TrialRun]:
        """Where two drivers each made a run for a trial at the same moment, one is deleted."""
        runs: dict[str, list[TrialRun]] = {}
        token = None
        while True:
            page = self._client.search_runs(
                [self._experiment_id], condition, max_results=_RUNS_PER_PAGE, page_token=token
            )
            for run in page:
                if "trial_id" in run.data.tags:
                    runs.setdefault(run.data.tags["trial_id"], []).append(TrialRun.of(run))
            if not (token := page.token):
                break
        oldest = {trial_id: min(same, key=lambda r: (r.start_time, r.run_id)) for trial_id, same in runs.items()}
        for trial_id, same in runs.items():
            for run_id in {run.run_id for run in same} - {oldest[trial_id].run_id}:
                self._client.delete_run(run_id)
        return oldest


def milliseconds(seconds: float) -> int:
    """As MLflow counts time."""
    return int(seconds * 1000)


def _param(value: object) -> str:
    return "null" if value is None else storable(str(value))


def _run_name(name: str, trial_id: str) -> str:
    """Long names may differ only in the part that is cut off, so the trial's id takes its place."""
    name, end = storable(name), f"... {trial_id}"
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - len(end)] + end


def _our_name(tags: Mapping[str, str]) -> str:
    """The name that we last gave a run. An earlier version kept no tag of it, but used the words of the tag `name`."""
    if _OUR_NAME in tags:
        return tags[_OUR_NAME]
    shown = tags.get(_NAME, "")
    name = tags.get("name", shown)
    is_ours = sorted(shown.split()) == sorted(name.split()) or shown.endswith(f"... {tags['trial_id']}")
    return shown if is_ours else name
