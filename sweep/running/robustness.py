"""Measures a frozen waveform and its frozen baseline over a grid of other hardware."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from functools import cache, partial
from typing import TypeVar

import psutil

from sweep.analysis.robustness import Study
from sweep.config.grid import Axes, place_of
from sweep.points import SEED, Point, baseline_points
from sweep.running.display import Silent
from sweep.running.processes import Processes
from sweep.running.progress import Listener, RunningTrial, Status
from sweep.store.budgets import for_point
from sweep.store.experiment_names import is_name
from sweep.store.folder import Folder
from sweep.store.records import Record, Row, read_waveform, trial_folder
from transceiver.core.errors import InputError, SettingError
from transceiver.core.progress import listening
from transceiver.core.results import Value
from transceiver.parts.design import Design
from transceiver.parts.source import Source
from transceiver.settings.file_values import brief
from transceiver.systems import find_system
from transceiver.systems.advice import note_doubts, note_unused
from transceiver.waveform.file import Waveform

T = TypeVar("T")

MAX_POINTS = 1000
_LOOK_SECONDS = 0.5

Changes = Mapping[str, object]


class Robustness:
    """Making one checks the grid."""

    def __init__(self, waveform: Waveform, axes: Axes) -> None:
        if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
            raise InputError(f"--set: these values make {count:,} points, but the limit is {MAX_POINTS:,}.")
        self._waveform, self._system = waveform, find_system(waveform.system)
        self._own = self._system.settings_of(waveform, {})
        self._grid: dict[Design, Changes] = {}
        for values in itertools.product(*axes.values()):
            nodes = dict(zip(axes, values, strict=True))
            changes = {key: node.plain() for key, node in nodes.items()}
            try:
                settings = self._system.settings_of(waveform, changes)
                self._system.doubts(settings)
            except SettingError as error:
                raise SettingError(f"{place_of(error, nodes, values[0]).place}: {error}") from None
            self._grid[settings] = changes
        self._plugins = frozenset(source for one in (self._own, *self._grid) for source in one.sources().values())
        places = {self._setting(key): values[0].place for key, values in axes.items()}
        note_doubts(self._system, self._grid, places)
        note_unused(self._system, self._grid, places)
        self._keys = list(dict.fromkeys(self._setting(key) for key, values in axes.items() if values[1:])) or [*places]

    def run(self, store: Folder, progress: Callable[[str, float], None]) -> Study:
        """The baseline is taken from the store if it is there, and else trained."""
        with Processes(self._process_count(), shares := _Shares(progress)) as processes:
            baseline = self._baseline(store, processes, shares)
            pairs = [
                (
                    self._submit(processes, _measure, self._waveform, changes),
                    self._submit(processes, _measure, baseline, self._shared(changes)),
                )
                for changes in self._grid.values()
            ]
            shares.wait_for([one for pair in pairs for one in pair], "Measuring")
        rows = [
            self._row(settings, own.result(), other.result())
            for settings, (own, other) in zip(self._grid, pairs, strict=True)
        ]
        return Study(self._keys, self._system.baseline_label(baseline.settings, []), rows)

    def _process_count(self) -> int:
        """One for each core, as far as the memory and the work go."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        in_memory = psutil.virtual_memory().total / 2**30 / max(map(self._system.memory_gib, self._grid))
        return max(min(cores, int(in_memory), 2 * len(self._grid)), 1)

    def _submit(self, processes: Processes, function: Callable[..., T], *arguments: object) -> Future[T]:
        return processes.submit(partial(_as_in_a_trial, self._plugins, partial(function, *arguments)))

    def _baseline(self, store: Folder, processes: Processes, shares: "_Shares") -> Waveform:
        """The strongest that meets the waveform's limits, on the hardware that both were made for."""
        system, design = self._system, self._own.flat()
        care = {key: value for key, value in next(iter(self._grid.values())).items() if key.startswith("evaluation.")}
        found: list[Waveform] = []
        made: list[Future[Waveform]] = []
        for point in baseline_points(system, system.baselines(self._own), [design[SEED]]):
            if stored := _stored(store, point):
                found.append(stored)
            else:
                made.append(self._submit(processes, _make, point, care))
        shares.wait_for(made, "Preparing the baseline")
        found += [future.result() for future in made]
        objective = system.objective(design)
        rivals = [
            one for one in found if system.competes(one.settings | one.measured, self._waveform.measured | design)
        ]
        if not rivals:
            raise InputError("no standard waveform meets this one's limits. `sweep evaluate` measures it alone.")
        return min(rivals, key=lambda one: system.metrics[objective].cost(one.measured.get(objective)))

    def _shared(self, changes: Changes) -> Changes:
        """The changes of the hardware, and not of the design."""
        described = type(self._own).described()
        return {
            key: one for key, one in changes.items() if key == "seed" or described[self._setting(key)].role != "design"
        }

    def _setting(self, key: str) -> str:
        return self._system.settings.compound_of(key) or key

    def _row(self, settings: Design, own: Row, other: Row) -> Row:
        flat = settings.flat()
        objective = self._system.objective(flat)
        metric = self._system.metrics[objective]
        lead = metric.cost(other[objective]) - metric.cost(own[objective])
        is_tie = abs(lead) <= sum(metric.half_interval(objective, one) or 0 for one in (own, other))
        return {
            "system": self._system.name,
            **{key: brief(value) for key, value in flat.items()},
            **own,
            **{f"baseline_{column}": value for column, value in other.items()},
            self._system.gain: lead if math.isfinite(lead) else None,
            "ties_baseline": is_tie,
            "gain_holds": own["feasible"] and lead > 0 and not is_tie,
        }


class _Shares(Silent):
    """Hears from each process how far its measurement is."""

    def __init__(self, progress: Callable[[str, float], None]) -> None:
        self._progress, self._shares = progress, dict[str, float]()

    def show(self, status: Status | None) -> None:
        for process in status.running if status else ():
            self._shares[process.name] = process.done

    def wait_for(self, futures: Sequence[Future[T]], doing: str) -> None:
        """Raises the first error at once."""
        waiting = set(futures)
        while waiting:
            self._progress(doing, (len(futures) - len(waiting) + sum(list(self._shares.values()))) / len(futures))
            ended, waiting = wait(waiting, _LOOK_SECONDS, FIRST_EXCEPTION)
            for future in ended:
                future.result()


def _stored(store: Folder, point: Point) -> Waveform | None:
    for name in filter(is_name, store.entries()):
        folder = trial_folder(store / name, point.trial_id)
        if (record := Record.load(folder)) and not record.need(folder):
            return for_point(read_waveform(folder, record), point)
    return None


def _as_in_a_trial(plugins: frozenset[Source], work: Callable[[], T], listener: Listener) -> T:
    def tell(share: float) -> None:
        listener.show(Status("", (RunningTrial(str(os.getpid()), share, ""),)))

    _prepare(plugins)
    with listening(tell):
        result = work()
    tell(0)  # from now on it counts as ended
    return result


@cache
def _prepare(plugins: frozenset[Source]) -> None:
    import torch

    torch.set_num_threads(1)
    for plugin in plugins:
        plugin.load()


def _make(point: Point, care: Changes) -> Waveform:
    system = find_system(point.system)
    waveform = system.trainer(system.settings.stored(point.settings), "cpu").finish()
    return waveform.model_copy(update={"measured": _measure(waveform, care)})


def _measure(waveform: Waveform, changes: Changes) -> dict[str, Value]:
    system = find_system(waveform.system)
    return system.evaluate(waveform, system.settings_of(waveform, changes), "cpu").scalars
