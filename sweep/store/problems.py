"""The problems that an experiment's trials solve, and which of the trials belong to its last run."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from sweep.points import Point, defaults
from sweep.store.folder import Folder
from sweep.store.last_run import SEARCHES, LastRun, asked, searched_trials
from sweep.store.records import Record
from transceiver.core.results import Value
from transceiver.parts.design import SOURCE
from transceiver.settings.file_values import nameless
from transceiver.settings.wording import worded
from transceiver.systems import find_system

_SEARCHED = "any"

Problem = tuple[tuple[str, object], ...]  # the system, the objective and the settings that pose it


class Standing(NamedTuple):
    """A trial's columns on its place in the experiment."""

    current: bool
    problem: str
    problem_number: int


class Problems:
    """Sorts the trials of one experiment."""

    def __init__(self) -> None:
        self._last_run: LastRun | None = None
        self._searches: dict[str, list[str]] = {}
        self._dimensions: dict[str, list[str]] = {}

    def refresh(self, experiment: Folder) -> None:
        """Reads what the last run and the searches asked for."""
        self._last_run, self._searches = LastRun.load(experiment), searched_trials(experiment)
        for search_id in self._searches.keys() - self._dimensions.keys():
            if first := next(asked(experiment / SEARCHES / search_id), None):
                self._dimensions[search_id] = list(first[1])

    def current(self) -> dict[str, list[str]] | None:
        """The last run's trials in order, each with the settings that were searched. None if that is not known."""
        if self._last_run is None:
            return None
        return {trial_id: [] for trial_id in self._last_run.trials} | self._searched(self._last_run.searches)

    def standings(self, records: Sequence[Record]) -> dict[str, Standing]:
        """For records in the order in which they were begun. Problems are numbered in the last run's order."""
        points = {record.point.trial_id: record.point for record in records}
        searched, current = self._searched(self._searches), self.current()
        if current is None:  # all of the system that ran last
            current = {key: searched.get(key, []) for key in points if points[key].system == records[-1].point.system}
        ordered = [points[key] for key in dict.fromkeys([*current, *points]) if key in points]
        searched |= current

        # A baseline goes with the designs that it is measured for, which a search does not list.
        problems: dict[str, Problem] = {}
        distinct: dict[Problem, Problem] = {}  # each is large, and most trials share theirs
        rivals: dict[str, Point] = {}
        for point in sorted(ordered, key=lambda point: (point.trial_id not in current, point.role != "learned")):
            rival = rivals.setdefault(point.contest, point)
            own = point if point.role == "learned" else rival
            problem = problem_of(own, searched.get(own.trial_id, ()))
            problems[point.trial_id] = distinct.setdefault(problem, problem)
        examples = {problem: points[key] for key, problem in reversed(problems.items())}
        names = _names({problem: examples[problem] for problem in problems.values()})
        numbers = {problem: number for number, problem in enumerate(names, 1)}

        def is_current(point: Point) -> bool:
            rival = rivals[point.contest].trial_id
            return point.trial_id in current or (point.role == "baseline" and bool(current.get(rival)))

        return {key: Standing(is_current(points[key]), names[one], numbers[one]) for key, one in problems.items()}

    def _searched(self, search_ids: Collection[str]) -> dict[str, list[str]]:
        return {key: self._dimensions.get(one, []) for one in search_ids for key in self._searches.get(one, [])}


def problem_of(point: Point, searched: Collection[str] = ()) -> Problem:
    """What a search varies is left to the designer's choice, so it poses no problem. A target always does."""
    system, usual = find_system(point.system), defaults(point.system)
    keys = [*_keys(point.system), *point.plugin_problem]
    values = {key: nameless(point.settings.get(key, usual.get(key))) for key in keys}
    free = *system.free_keys(point.settings), *searched
    values |= {key: _SEARCHED for key in free if key in values and key not in system.target_keys}
    return ("system", point.system), ("objective", system.objective(point.settings)), *values.items()


def describe(settings: Mapping[str, Value]) -> str:
    """As in `carrier_ghz=220 code.rate=0.5`."""
    return " ".join(f"{key}={worded(key, value, 10)}" for key, value in settings.items() if value is not None)


@cache
def _keys(system_name: str) -> list[str]:
    system = find_system(system_name)
    return list(system.problem(system.settings()))


def _names(examples: dict[Problem, Point]) -> dict[Problem, str]:
    """Each is named by its system's first setting, and by what differs among that system's problems."""
    seen: dict[tuple[str, str], set[object]] = {}
    for problem, point in examples.items():
        for key, value in problem:
            seen.setdefault((point.system, key), set()).add(value)
    several = len({point.system for point in examples.values()}) > 1
    shared = set.intersection(*(set(point.plugin_problem) for point in examples.values())) if examples else set()

    def name(problem: Problem, point: Point) -> str:
        keys, posed, settings = _keys(point.system), dict(problem), defaults(point.system) | point.settings
        telling = [key for key in keys if key == keys[0] or len(seen[point.system, key]) > 1]
        # A plug-in's part that only some problems have is named by the settings that turn it on.
        turned_on = [key for key in point.plugin_problem if settings[key] != point.plugin_defaults[key]]
        telling += [
            key
            for key in point.plugin_problem
            if len(seen[point.system, key]) > 1 or (key in turned_on and key not in shared and not key.endswith(SOURCE))
        ]
        values: dict[str, Value] = {"system": point.system} if several else {}
        values |= {key: _SEARCHED if posed[key] == _SEARCHED else settings[key] for key in telling}
        return describe(values)

    # A search can hide the setting that decides the objective.
    names = {problem: name(problem, point) for problem, point in examples.items()}
    uses = Counter(names.values())
    return {
        one: text if uses[text] == 1 else f"{text} objective={dict(one)['objective']}" for one, text in names.items()
    }
