"""What to run next: the listed points or the searches, and last what the winners still need."""

import contextlib
import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from sweep.analysis.ranking import front
from sweep.config.experiments import Experiment
from sweep.points import Point, Task, defaults
from sweep.store.gains import Gains
from sweep.store.problems import Problem, problem_of
from sweep.store.records import Record
from sweep.store.results_table import Results
from transceiver.core.errors import SettingError
from transceiver.parts.space import Stage

if TYPE_CHECKING:
    from sweep.running.auto import AutoSearch
    from sweep.running.search import Search

_PRUNED_SHARE = 0.6  # of the time, which a search's trials take if they can be pruned
_USUAL_RIVALS = 2  # of a winner's baselines, so many are measured at the stricter target


class Plan:
    """The work that an experiment has left, given what the store has."""

    def __init__(self, experiment: Experiment, results: Results) -> None:
        self._experiment, self._results = experiment, results
        self._running: dict[str, Search | None] = {}
        self._has_begun = self._closing = self._has_news = False
        self._rivals = set[str]()  # the ids of those that were handed out to be measured at the stricter target
        self.points, self._problems = list[Point](), dict[Problem, list[Point]]()
        for point in results.places.of_all(experiment.points):
            self._list(point)
        self.searches: list[Search] = []
        if experiment.spaces:
            from sweep.running import search  # Optuna is slow to import

            self.searches = [search.Search(space, results) for space in experiment.spaces]
        known = {p.trial_id: p for p in [*self.points, *(p for search in self.searches for p in search.points)]}
        self._known, needs = list(known.values()), results.needs(known)
        self.to_measure = {trial_id for trial_id, need in needs.items() if need == "measuring"}  # finished all the same
        to_train = {p.trial_id for p in self.points if not results.is_finished(p.trial_id)}
        to_train |= needs.keys() - self.to_measure
        stored_ids = {point.effective_id: point.trial_id for point in self.points}
        tasks = [
            Task(point, source=stored_ids.get(point.source_id), twin=results.places.twin(point))
            for trial_id, point in known.items()
            if trial_id in to_train or trial_id in needs
        ]
        sources = {task.source for task in tasks}
        self._queue = deque(sorted(tasks, key=lambda task: (task.point.trial_id not in sources, bool(task.source))))
        self.open = to_train | {point.trial_id for search in self.searches for point in search.unfinished}
        self.total = len(experiment.points) + sum(max(s.space.trials, len(s.points)) for s in self.searches)
        self.left = Counter[str](known[trial_id].role for trial_id in to_train)  # trials that have not ended
        self.left["learned"] += sum(search.left for search in self.searches)
        self.autos: list[AutoSearch] = []
        if experiment.specifications:
            from sweep.running import auto

            self.autos = [auto.AutoSearch(space, experiment, results) for space in experiment.specifications]
        self._rounds = {search.rounds(): set[str]() for search in self.autos}  # with the trials of the present one
        self.news = deque[str]()  # of the rounds that have begun, for the caller to take
        self._advance()
        self._close()

    def begin(self) -> None:
        """Brings the store to this run's link budgets. Until then, nothing has been written."""
        for point in self._known:
            self._results.rebudget(point)
        for search in self.searches:
            search.save()
        self._has_begun = True

    @property
    def is_handed_out(self) -> bool:
        """Whether `next` will never give another task."""
        return self._closing and not (self._queue or self._running)

    @property
    def not_handed_out(self) -> int:
        """The tasks that are known to come."""
        return len(self._queue) + sum(search.left for search in self.searches)

    @property
    def ready(self) -> int:
        """Those of them that could run now."""
        return len(self._queue) + sum(min(search.left, search.width) for search in self.searches)

    def seconds_left(self) -> list[float]:
        """Before the run, about how long each task will take one core."""
        system, usual = self._experiment.system, defaults(self._experiment.system.name)
        if self.autos:
            return [] if self._closing else [one for search in self.autos for one in search.seconds_left()]
        seconds = [
            system.seconds(usual | point.settings, trains=point.trial_id in self.open)
            for point in self.points
            if point.trial_id in self.open or point.trial_id in self.to_measure
        ]
        for search in (search for search in self.searches if search.left):
            designs = list(search.space.extremes())
            typical = median(system.seconds(design.flat()) for design in designs)
            seconds += [typical * (_PRUNED_SHARE if search.space.prune else 1)] * search.left
            with contextlib.suppress(SettingError):  # as for the winner
                seconds += [system.seconds(one.settings) for one in self._experiment.baselines_of(designs[0])]
        return seconds + self.seconds_again()

    def seconds_again(self) -> list[float]:
        """Before the run, about how long each task will take that measures a winner or its rival again."""
        system, listed = self._experiment.system, {point.effective_id for point in self.points}
        tasks = [task for task in self._queue if task.confirm or task.strict]
        for points in [] if self._closing else self._choices:
            if any(point.trial_id in self.open or point.trial_id in self.to_measure for point in points):
                first, strict = points[0], self._is_strict(points[0])
                rivals = min(len(listed.intersection(first.baselines)), _USUAL_RIVALS) if strict else 0
                tasks += [Task(first, confirm=True, strict=strict), *[Task(first, strict=True)] * rivals]

        def seconds(task: Task) -> float:
            own = defaults(system.name) | task.point.settings
            measured = [own] * task.confirm + [own | system.strict_care(own)] * task.strict
            return sum(system.seconds(settings, trains=False) for settings in measured)

        return list(map(seconds, tasks))

    def next(self, slots: int) -> Task | None:
        """A task, if one is ready. A search waits for a free slot, so as to choose from the latest results."""
        if self._queue:
            if task := next((task for task in self._queue if self.open.isdisjoint((task.source, task.twin))), None):
                self._queue.remove(task)
                self._running[task.point.trial_id] = None
            return task
        for search in sorted(self.searches, key=lambda s: -s.left) if len(self._running) < slots else []:
            before = search.left
            if point := search.ask():
                self._results.plan(point)
                self._running[point.trial_id] = search
                self.open.add(point.trial_id)
                return Task(point, scored=search.space.prune, twin=self._results.places.twin(point))
            self.left["learned"] -= before - search.left  # its space is used up
        self._close()
        if self._has_news and not (self._closing or self.searches or self.autos) and len(self._running) < slots:
            self._add_rivals()  # a worker would be idle, and the leader's rivals are likely to be the winner's
        return self.next(slots) if self._queue else None

    def prunes(self, record: Record) -> bool:
        """Whether a trial should end with this record rather than train on."""
        search = self._running[record.point.trial_id]
        return search is not None and search.prunes(record)

    def ended(self, record: Record) -> None:
        """A task is over, and its record is among the results."""
        point = record.point
        if search := self._running.pop(point.trial_id):
            search.tell(record)
        self.to_measure.discard(point.trial_id)
        if point.trial_id in self.open:
            self.open.remove(point.trial_id)
            self.left[point.role] -= 1
        self._has_news = True
        self._advance()
        if self._closing:
            self._add_rivals()

    def _list(self, point: Point) -> None:
        self.points.append(point)
        self._results.plan(point)
        if point.role == "learned":
            self._problems.setdefault(problem_of(point), []).append(point)

    def _advance(self) -> None:
        """Begins the next round of each `search: auto` whose present one has ended."""
        for rounds, trial_ids in self._rounds.items():
            while self.open.isdisjoint(trial_ids) and self.to_measure.isdisjoint(trial_ids):
                if (found := next(rounds, None)) is None:
                    break
                listed, queued = {point.trial_id for point in self.points}, len(self._queue)
                for task in (task for task in found.tasks if task.point.trial_id not in listed):
                    self._list(task.point)
                    self._add(task.point, task.stage)
                    self.total += 1
                trial_ids.update(task.point.trial_id for task in found.tasks)
                self.news += [f"{found.title}: {len(self._queue) - queued} to run."] * (len(self._queue) > queued)

    def _close(self) -> None:
        """Once all else has ended, queues the winners' second measurements and any baselines that they lack."""
        is_busy = self._running.keys() - self._rivals or self._queue or any(search.left for search in self.searches)
        if self._closing or is_busy:
            return
        self._closing, winners, system = True, self._winners(), self._experiment.system
        for winner in winners if self.searches else []:
            with contextlib.suppress(SettingError):  # its settings leave no room for a baseline
                for point in self._experiment.baselines_of(system.settings.stored(winner.settings)):
                    self._add(self._results.places.of(point))
        for winner in winners:
            record, strict = self._results.records[winner.trial_id], self._is_strict(winner)
            if not record.again or (strict and not record.strict):
                self._queue.append(Task(winner, confirm=not record.again, strict=strict))
        self._add_rivals()

    def _add_rivals(self) -> None:
        """Queues those that the winners' gains at the stricter target wait for, as far as they are known by now."""
        self._has_news = False
        if not (winners := list(filter(self._is_strict, self._winners()))):
            return
        planned, unsettled = {point.trial_id: point for point in self._known}, self.open | self.to_measure
        records = {  # until `begin`, the store may have them under another link budget
            trial_id: replace(record, point=planned.get(trial_id, record.point))
            for trial_id, record in self._results.records.items()
            if trial_id not in unsettled
        }
        gains = Gains(list(records.values()))
        for winner in (records[winner.trial_id] for winner in winners if winner.trial_id in records):
            for trial_id in (one for one in gains.to_measure_strictly(winner) if one not in self._rivals):
                self._rivals.add(trial_id)
                self._queue.append(Task(records[trial_id].point, strict=True))

    def _add(self, point: Point, stage: Stage = "final") -> None:
        trial_id = point.trial_id
        if self._has_begun:
            self._results.rebudget(point)
        else:
            self._known.append(point)
        need = self._results.needs([trial_id]).get(trial_id) if self._results.is_finished(trial_id) else "training"
        if stage != "final" and (record := self._results.records.get(trial_id)) and record.status == "pruned":
            need = None
        if not need or trial_id in self.open or trial_id in self.to_measure:
            return
        self._results.plan(point)
        self._queue.append(Task(point, stage=stage, twin=self._results.places.twin(point)))
        (self.open if need == "training" else self.to_measure).add(trial_id)
        self.left[point.role] += need == "training"

    def _is_strict(self, point: Point) -> bool:
        return bool(self._experiment.system.strict_care(defaults(point.system) | point.settings))

    @property
    def _choices(self) -> list[list[Point]]:
        """The listed designs of each problem that has several."""
        return [points for points in self._problems.values() if len(points) > 1]

    def _winners(self) -> list[Point]:
        """The best of each search, or of each problem in which there was a choice."""
        system = self._experiment.system
        fields = [(points, [system.objective(points[0].settings)]) for points in self._choices]
        winners: dict[str, Point] = {}
        for points, objectives in fields + [(search.points, search.space.objectives) for search in self.searches]:
            designs = self._designs(points, objectives)
            means = [np.mean([costs for costs, _ in seeds], 0).tolist() for seeds in designs]
            for index in front(means)[: 1 if len(objectives) == 1 else None]:
                _, point = min(designs[index], key=lambda seed: (seed[0], seed[1].trial_id))
                winners[point.trial_id] = point
        return list(winners.values())

    def _designs(self, points: Sequence[Point], objectives: Sequence[str]) -> list[list[tuple[list[float], Point]]]:
        """Each one's seeds that are feasible and decode, with their costs."""
        metrics, designs = self._experiment.system.metrics, defaultdict(list)
        for point in points:
            measured = record.measured if (record := self._results.records.get(point.trial_id)) else {}
            costs = [metrics[one].cost(measured.get(one)) for one in objectives]
            if measured.get("feasible") and math.inf not in costs:
                designs[point.design_id].append((costs, point))
        return list(designs.values())
