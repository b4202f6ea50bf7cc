"""A search by Optuna. The store keeps what was asked and how it ended, so the study is rebuilt and never saved."""

import contextlib
import json
import math
import time
import warnings
from collections import deque

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from sweep.config.search_space import Range, Space
from sweep.points import Point
from sweep.store.last_run import SEARCHES, asked
from sweep.store.records import FORMAT, Record
from sweep.store.results_table import Results
from transceiver.core.errors import SettingError
from transceiver.core.results import Value

optuna.logging.set_verbosity(optuna.logging.ERROR)

_RANDOM_FIRST = 8  # trials, before the sampler trusts its model
_ATTEMPTS = 300  # at a point that is valid and new, after which the space counts as used up


class Search:
    """Suggests the points of one space, and learns from their records."""

    def __init__(self, space: Space, results: Results) -> None:
        self.space, self.points = space, list[Point]()
        self.unfinished = deque[Point]()  # asked for by an earlier run
        self._folder = results.folder / SEARCHES / space.space_id
        self._open: dict[str, optuna.Trial] = {}
        self._used_up, self._placed = False, results.places.of
        self._unsaved: dict[str, tuple[float, dict[str, Value]]] = {}  # by trial id
        self._distributions = {key: _distribution(values) for key, values in space.dimensions.items()}

        own = list(asked(self._folder))
        earlier = sorted(own or _under_another_budget(space, results), key=lambda entry: entry[0])
        seed = (int(space.space_id, 16) + len(earlier)) % 2**32  # a resumed search must not draw its first points again
        self._random = optuna.samplers.RandomSampler(seed)
        tpe = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_FIRST, multivariate=True)
        self._sampler = tpe if space.sampler == "tpe" else self._random
        halving = optuna.pruners.SuccessiveHalvingPruner(min_resource=1, reduction_factor=2)
        self._study = optuna.create_study(directions=["minimize"] * len(space.objectives), pruner=halving)
        saved, known = self._folder.entries(), set[str]()
        for when, values in earlier:
            try:
                point = self._placed(space.point(values))
            except SettingError:  # its file is damaged
                continue
            if point.trial_id in known:
                continue
            known.add(point.trial_id)
            if f"{point.trial_id}.json" not in saved:
                self._unsaved[point.trial_id] = when, values
            self._study.enqueue_trial(values)
            self._take(self._study.ask(self._distributions), point)
            if (record := results.records.get(point.trial_id)) and record.status != "failed":
                self.tell(record)
            else:
                self.unfinished.append(point)

    @property
    def left(self) -> int:
        """How many points are still to be handed out."""
        return len(self.unfinished) + (0 if self._used_up else max(self.space.trials - len(self.points), 0))

    @property
    def width(self) -> int:
        """The most that run at once, since each is chosen by those that have ended."""
        return max(self.space.trials // 4, 2)

    def save(self) -> None:
        """Writes down the points that it has taken on."""
        while self._unsaved:
            trial_id, (when, values) = self._unsaved.popitem()
            entry = {"format": FORMAT, "time": when, "values": values}
            self._folder.write(f"{trial_id}.json", json.dumps(entry).encode())

    def ask(self) -> Point | None:
        """The next point. None if there is none left, or if more must end first for the next to be well chosen."""
        if self.unfinished:
            return self.unfinished.popleft()
        if not self.left or len(self._open) >= self.width:
            return None
        known = {point.trial_id for point in self.points}
        for attempt in range(_ATTEMPTS):
            self._study.sampler = self._sampler if attempt < 3 else self._random  # TPE can insist on its favourite
            trial = self._study.ask(self._distributions)
            values = {key: _rounded(self.space.dimensions[key], value) for key, value in trial.params.items()}
            try:
                if (point := self._placed(self.space.point(values))).trial_id not in known:
                    self._unsaved[point.trial_id] = time.time(), values
                    self.save()
                    return self._take(trial, point)
            except SettingError:
                pass
            self._study.tell(trial, state=TrialState.FAIL)
        self._used_up = True
        return None

    def prunes(self, record: Record) -> bool:
        """Whether a trial's scores so far put it in the worse half of those that have come as far (ASHA)."""
        trial, worse = self._open[record.point.trial_id], False
        with warnings.catch_warnings(action="ignore"):  # about the scores that it has already
            for rung, score in enumerate(record.scores if self.space.prune else []):
                trial.report(score, 2**rung)
                worse = trial.should_prune()
        return worse

    def tell(self, record: Record) -> None:
        """A trial has ended. Breaking a limit ranks it below all that did not, and failing ranks it last."""
        self.prunes(record)
        trial = self._open.pop(record.point.trial_id)
        if record.status == "pruned":
            self._study.tell(trial, state=TrialState.PRUNED)
            return
        margins = [float(value or 0) for column, value in record.measured.items() if "_margin" in column]
        trial.set_constraint("limits", sum(max(-m, 0) for m in margins) if record.status == "finished" else math.inf)
        metrics = self.space.system.metrics
        self._study.tell(trial, [metrics[column].cost(record.measured.get(column)) for column in self.space.objectives])

    def _take(self, trial: optuna.Trial, point: Point) -> Point:
        self._open[point.trial_id] = trial
        self.points.append(point)
        return point


def _under_another_budget(space: Space, results: Results) -> list[tuple[float, dict[str, Value]]]:
    """What the longest search asked for that this one could have been, but for a link budget."""
    stored = [record.point for record in results.records.values()]
    trained = {point.waveform_id for point in stored}
    budgeted = {point.waveform_id for point in stored if point.effective_id != point.waveform_id}

    def is_taken_over(values: dict[str, Value]) -> bool:
        with contextlib.suppress(SettingError):
            if space.holds(values) and (point := space.point(values)).waveform_id in trained:
                return point.effective_id != point.waveform_id or point.waveform_id in budgeted
        return False

    searches = results.folder / SEARCHES
    found = [[entry for entry in asked(searches / name) if is_taken_over(entry[1])] for name in searches.entries()]
    return max(found, key=len, default=[])


def _distribution(values: Range | list[Value]) -> BaseDistribution:
    if not isinstance(values, Range):
        return CategoricalDistribution(values)
    with warnings.catch_warnings(action="ignore"):  # about a last step that stops short of `high`
        if isinstance(values.low, int):
            return IntDistribution(values.low, int(values.high), values.log, int(values.step or 1))
        return FloatDistribution(values.low, values.high, values.log, values.step)


def _rounded(values: Range | list[Value], value: float) -> Value:
    return values.rounded(value) if isinstance(values, Range) else value
