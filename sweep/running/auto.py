"""`search: auto`: many designs are screened, the best are sorted and improved, and a few are trained in full.

Each round follows from the records of those before it. So a run goes on by playing the rounds again, and nothing is
stored but the trials.
"""

import math
from collections import ChainMap
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import TrialState

from sweep.config.experiments import Experiment
from sweep.points import SEED, Point, Role, Task, baseline_points, digest
from sweep.store.records import Record
from sweep.store.results_table import Results
from transceiver.core.errors import InputError, SettingError
from transceiver.core.notes import notes
from transceiver.parts.space import Choices, DesignSpace, Stage

optuna.logging.set_verbosity(optuna.logging.ERROR)

_AT_ONCE = 8  # screenings that are chosen before any of them is known
_ATTEMPTS, _GUIDED_ATTEMPTS = 100, 40  # at finding them
_FINALISTS, _USUAL_SORTINGS = 2, 18  # for each side
_WORTH_DB, _HOPELESS_DB = 0.02, 0.3  # that a change must gain; and behind the leader, at which a design is dropped


class Round(NamedTuple):
    """Tasks that may run at once. The next round waits for all of them."""

    title: str
    tasks: list[Task]


class _Entry(NamedTuple):
    choices: Choices
    task: Task


_Changes = dict[Role, list[Choices]]


class AutoSearch:
    """That of one specification. The standard designs go through the same rounds as the learned ones."""

    def __init__(self, space: DesignSpace, experiment: Experiment, results: Results) -> None:
        self._space, self._experiment, self._results = space, experiment, results
        self._roles: list[Role] = ["learned", "baseline"] if None in experiment.baselines else ["learned"]
        self._screened: dict[str, _Entry] = {}  # by trial id
        self._sorted: dict[Role, dict[str, _Entry]] = {role: {} for role in self._roles}
        self.refusal: InputError | None = None

    def rounds(self) -> Iterator[Round]:
        """Each is to be asked for when all of the one before have their records."""
        yield from self._screen()
        if not any(map(self._is_promising, self._screened.values())):
            return self._refuse()
        yield self._screen_kinds(min(self._screened.values(), key=self._score).choices)
        frames = self._best_of_each_kind(self._screened.values())
        yield self._sort("Sorting the best frames", {role: [one.choices for one in frames] for role in self._roles})
        helped = yield from self._improve(None)
        yield from self._improve(helped)
        yield Round("Training and measuring the finalists", self._finals())

    def seconds_left(self) -> list[float]:
        """About how long each trial will take one core that has not ended."""
        sides, ended = len(self._roles), self._results.records.keys()
        screenings = self._space.screenings - len(self._screened.keys() & ended)
        sortings = sides * _USUAL_SORTINGS - sum(len(entries.keys() & ended) for entries in self._sorted.values())
        counts: dict[Stage, int] = {"screen": screenings, "sort": sortings, "final": sides * _FINALISTS}
        return [seconds for stage, count in counts.items() for seconds in [self._space.seconds(stage)] * count]

    def _screen(self) -> Iterator[Round]:
        """Optuna's sampler is told each value's place in its list, since neighbours are alike."""
        screened = self._space.screened
        places: dict[str, BaseDistribution] = {
            key: IntDistribution(0, len(values) - 1) if values[2:] else CategoricalDistribution(range(len(values)))
            for key, values in screened.items()
        }
        tpe = optuna.samplers.TPESampler(seed=0, n_startup_trials=4, multivariate=True)
        study, random = optuna.create_study(), optuna.samplers.RandomSampler(0)
        for start in self._space.starts:
            study.enqueue_trial({key: screened[key].index(value) for key, value in start.items()})
        while (wanted := min(self._space.screenings - len(self._screened), _AT_ONCE)) > 0:
            asked: list[tuple[optuna.Trial, _Entry]] = []
            for attempt in range(_ATTEMPTS):
                study.sampler = tpe if attempt < _GUIDED_ATTEMPTS else random  # TPE can insist on its favourite
                trial = study.ask(places)
                entry = self._entry({key: screened[key][at] for key, at in trial.params.items()}, "screen", "baseline")
                if entry and self._screened.setdefault(entry.task.point.trial_id, entry) is entry:
                    asked.append((trial, entry))
                else:
                    study.tell(trial, state=TrialState.FAIL)
                if len(asked) == wanted:
                    break
            if not asked:
                return
            yield Round("Screening frames", [entry.task for _, entry in asked])
            for trial, entry in asked:
                study.tell(trial, self._score(entry))

    def _screen_kinds(self, best: Choices) -> Round:
        """The sampler spends most on one kind, so the others get its best frame too."""
        kind = self._space.kind
        entries = [self._entry({**best, kind: one}, "screen", "baseline") for one in self._space.screened.get(kind, ())]
        self._screened |= {entry.task.point.trial_id: entry for entry in entries if entry}
        return Round("Screening frames", [entry.task for entry in entries if entry])

    def _improve(self, earlier: _Changes | None) -> Generator[Round, None, _Changes]:
        """Tries single changes on each leader, and then all of them together that helped. Returns those.

        The `earlier` ones get another turn, since together they may have broken a limit.
        """
        leaders = {role: self._ranked(role)[0] for role in self._roles if self._sorted[role]}
        changes = {
            role: self._space.changes(leader.choices, role == "baseline", not earlier) + (earlier or {}).get(role, [])
            for role, leader in leaders.items()
        }
        singly = {role: [{**leaders[role].choices, **one} for one in changes[role]] for role in leaders}
        yield self._sort("Trying changes on the leaders", singly)
        helped = {role: self._helpful(role, leaders[role], changes[role]) for role in leaders}
        joined = [dict(ChainMap(*map(dict, [*helped[role], leaders[role].choices]))) for role in leaders]
        yield self._sort("Joining the changes that helped", dict.fromkeys(leaders, joined))  # each tries the other's
        return helped

    def _helpful(self, role: Role, leader: _Entry, changes: Sequence[Choices]) -> list[Choices]:
        """The best first."""

        def score(change: Choices) -> float:
            entry = self._entry({**leader.choices, **change}, "sort", role)
            return self._score(entry) if entry else math.inf

        return sorted((one for one in changes if score(one) < self._score(leader) - _WORTH_DB), key=score)

    def _sort(self, title: str, wanted: Mapping[Role, Sequence[Choices]]) -> Round:
        tasks = []
        for role, some in wanted.items():
            for entry in filter(None, (self._entry(choices, "sort", role) for choices in some)):
                if self._sorted[role].setdefault(entry.task.point.trial_id, entry) is entry:
                    tasks.append(entry.task)
        return Round(title, tasks)

    def _finals(self) -> list[Task]:
        """The leaders, and the best of another kind where that is close. The user's baselines go with the leader."""
        system, finals = self._experiment.system, dict[Role, list[Any]]()
        for role in self._roles:
            best = self._best_of_each_kind(ranked := self._ranked(role)) or ranked[:1]  # one says why none decodes
            close = [one for one in best if self._score(one) <= self._score(best[0]) + _HOPELESS_DB]
            finals[role] = [self._space.design(one.choices, "final", role == "baseline") for one in close[:_FINALISTS]]
        standards = finals.get("baseline", [])
        for own in filter(None, self._experiment.baselines if finals["learned"] else []):
            try:
                standards += system.baselines(finals["learned"][0], own)
            except SettingError as error:
                notes.warning(f"One of your baselines is left out, as it does not fit the leader's frame: {error}")
        rivals = baseline_points(system, standards, [design.value(SEED) for design in finals["learned"][:1]] or [0])
        ids = [point.effective_id for point in rivals]
        learned = [Point.of(system, design, "learned") for design in finals["learned"]]
        points = [*(replace(point, baselines=ids or point.baselines) for point in learned), *rivals]
        return [Task(self._results.places.of(point)) for point in points]

    def _entry(self, choices: Choices, stage: Stage, role: Role) -> _Entry | None:
        """None if the choices do not go together. A short trial never has the id of a whole one."""
        system = self._experiment.system
        try:
            point = Point.of(system, self._space.design(choices, stage, role == "baseline"), role)
        except SettingError:
            return None
        effective_id, waveform_id = (digest(system, [one, stage]) for one in (point.effective_id, point.waveform_id))
        point = replace(point, trial_id=waveform_id, effective_id=effective_id, waveform_id=waveform_id)
        return _Entry(choices, Task(self._results.places.of(point), stage=stage))

    def _score(self, entry: _Entry) -> float:
        record = self._results.records.get(entry.task.point.trial_id)
        return record.scores[-1] if record and record.scores else math.inf

    def _is_promising(self, entry: _Entry) -> bool:
        """It decodes, and breaks no limit that longer training could not mend."""
        record = self._results.records.get(entry.task.point.trial_id)
        margins = [value for column, value in record.measured.items() if "_margin" in column] if record else []
        return self._score(entry) < math.inf and all(float(margin or 0) >= 0 for margin in margins)

    def _ranked(self, role: Role) -> list[_Entry]:
        return sorted(self._sorted[role].values(), key=self._score)

    def _best_of_each_kind(self, entries: Iterable[_Entry]) -> list[_Entry]:
        """Of those that decode, best first."""
        best: dict[object, _Entry] = {}
        for entry in sorted(entries, key=self._score):
            if self._score(entry) < math.inf:
                best.setdefault(entry.choices.get(self._space.kind), entry)
        return list(best.values())

    def _refuse(self) -> None:
        def distance(record: Record) -> tuple[float, float]:
            return min(record.scores, default=math.inf), -float(record.measured.get("most_gbps") or 0)

        records = filter(None, map(self._results.records.get, self._screened))
        if pruned := [record for record in records if record.status == "pruned"]:
            nearest = min(pruned, key=distance)
            self.refusal = InputError(
                f"{self._experiment.name}: none of the {len(pruned)} screened designs meets the specification "
                f"with a target_gbps of {nearest.point.settings['target_gbps']:g}. "
                f"In the nearest, {nearest.point.trial_id}, {nearest.measured['reason']}."
            )
