"""Design points: what a trial is asked to do, and how it is known."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any, Literal

from transceiver.core.errors import SettingError
from transceiver.core.results import Value
from transceiver.parts.design import SOURCE, Design
from transceiver.parts.space import Stage
from transceiver.settings.file_values import brief, nameless
from transceiver.systems import find_system
from transceiver.systems.base import System

Role = Literal["learned", "baseline"]

SEED = "seed"


@dataclass(frozen=True)
class Point:
    """One trial's task, as plain data."""

    trial_id: str
    role: Role
    system: str
    model_version: int
    settings: dict[str, Value]
    contest: str  # the same for points whose results may be compared
    conditions: str  # the same for those on one Pareto front, which may differ in bandwidth or rate
    baselines: list[str]  # the effective ids of the trials that must have finished before a gain is stated
    effective_id: str = ""  # of all the settings that have an effect
    waveform_id: str = ""  # the same without a link budget. A new trial is named by it.
    first_baselines: list[str] = field(default_factory=list)  # the ids that version 0.1.0 stored as its baselines
    former_baselines: list[str] = field(default_factory=list)  # the same, before it could have a `waveform_id`
    source_id: str = ""  # the effective id of the trial whose waveform this one takes a part of
    # So that the table can be made without the plug-ins that the trial uses:
    plugin_defaults: dict[str, Value] = field(default_factory=dict)
    plugin_problem: list[str] = field(default_factory=list)  # the keys that pose the problem

    @property
    def brief_settings(self) -> dict[str, Value]:
        """With a file's name and hash in place of its content."""
        return {key: brief(value) for key, value in self.settings.items()}

    @cached_property
    def design_id(self) -> str:
        """The same for points that differ only in their seed."""
        usual = defaults(self.system)
        changed = {key: value for key, value in self.settings.items() if key != SEED and value != usual.get(key)}
        return digest(find_system(self.system), [self.role, self.model_version, changed])

    @property
    def open_choices(self) -> dict[str, Value]:
        """The settings that the trial decides, as they were asked for."""
        return {key: self.settings[key] for key in find_system(self.system).open_choices(self.settings)}

    @classmethod
    def of(cls, system: System[Any], settings: Design, role: Role) -> "Point":
        """The point for these settings."""
        return cls.for_seeds(system, settings, role, [settings.value(SEED)])[0]

    @classmethod
    def for_seeds(cls, system: System[Any], settings: Design, role: Role, seeds: Iterable[Value]) -> list["Point"]:
        """The same with each of these seeds in place of their own. The points share all that no seed changes."""
        try:
            baselines = system.baselines(settings) if role == "learned" else []
        except SettingError:  # these settings leave no room for a baseline, so there is none to wait for
            baselines = []
        baseline_ids = [_baseline_id(system.name, baseline) for baseline in baselines]
        flat, effective, own = settings.flat(), _in_effect(system, settings), defaults(system.name)
        contest, conditions = (
            _shared_digest(system.name, *[(k, v) for k, v in part.items() if k in effective or v != flat[k]])
            for part in (system.contest(settings), system.conditions(settings))
        )
        of_waveform = effective if (bare := system.without_budget(settings)) is settings else _in_effect(system, bare)
        of_source = _in_effect(system, source) if (source := system.source(settings)) else None
        described, foreign = settings.described(), [key for key in flat if key not in own] if settings.plugins else []
        of_plugins = {key: described[key].default if key in described else None for key in foreign}
        plugin_problem = [key for key in system.problem(settings) if key not in own] if foreign else []

        def point(seed: Value) -> Point:
            trial_id = _trial_id(system, role, of_waveform, seed)
            return cls(
                trial_id,
                role,
                system.name,
                system.model_version,
                flat | {SEED: seed},
                contest,
                conditions,
                baselines=[of_seed(seed) for of_seed in baseline_ids],
                effective_id=trial_id if of_waveform is effective else _trial_id(system, role, effective, seed),
                waveform_id=trial_id,
                source_id="" if of_source is None else _trial_id(system, role, of_source, seed),
                plugin_defaults=of_plugins,
                plugin_problem=plugin_problem,
            )

        return list(map(point, seeds))


def baseline_points(system: System[Any], baselines: Iterable[Design], seeds: Sequence[Value]) -> list[Point]:
    """For designs that have these seeds."""
    return [
        point
        for one in baselines
        for point in Point.for_seeds(system, one, "baseline", seeds if _takes_seeds(system, one) else [one.value(SEED)])
    ]


@dataclass(frozen=True)
class Task:
    """What a worker is to do with a point."""

    point: Point
    scored: bool = False  # report scores on the way, by which the trial may be pruned
    stage: Stage = "final"  # of `search: auto`; at an earlier one it ends with a forecast
    confirm: bool = False  # it is finished: measure its waveform again
    strict: bool = False  # it is finished: measure it at its system's stricter target
    source: str | None = None  # the id under which the store has the point's source
    twin: str | None = None  # the id of a trial that has the same waveform, under another link budget

    def to_json(self) -> str:
        """As `from_json` reads it."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Task":
        """Tune would take a task's mappings apart, so it travels as text."""
        content = json.loads(text)
        return cls(**content | {"point": Point(**content["point"])})


def name_points(points: Iterable[Point]) -> dict[str, str]:
    """A name for each trial id, made of the settings that vary among the points of its system and role."""
    groups: dict[tuple[str, Role], list[Point]] = {}
    for point in points:
        groups.setdefault((point.system, point.role), []).append(point)
    names = {}
    for (system_name, role), group in groups.items():
        system = find_system(system_name)
        usual = defaults(system_name) | plugin_defaults(group)
        varying = telling(_varying(group, usual))
        # A plug-in's hash tells trials apart only if the plug-in has been changed.
        hashes = {key: {point.settings.get(key) for point in group} - {None} for key in varying if key.endswith(SOURCE)}
        varying = [key for key in varying if key not in hashes or len(hashes[key]) > 1]
        for point in group:
            settings = defaults(system_name) | point.settings
            is_baseline = role == "baseline"
            has_one_seed = is_baseline and not system.is_trained(settings) and settings[SEED] == usual[SEED]
            keys = [key for key in varying if key in settings and not (key == SEED and has_one_seed)]
            names[point.trial_id] = (
                f"baseline {system.baseline_label(settings, keys)}" if is_baseline else system.label(settings, keys)
            )
    return names


def _varying(points: list[Point], usual: dict[str, Value]) -> dict[str, list[Value]]:
    """The columns of the settings that vary. Few do, so the others' are never made."""
    alike = usual | points[0].settings
    for point in points:
        if not alike.items() <= point.settings.items():
            alike = {key: value for key, value in alike.items() if point.settings.get(key, usual.get(key)) == value}
    return {key: [point.settings.get(key, usual[key]) for point in points] for key in usual if key not in alike}


def telling(columns: dict[str, list[Value]]) -> list[str]:
    """The settings that vary, but for those that only follow another, as a pilot count may follow the carrier."""
    kept: dict[str, int] = {}  # with their counts of values
    for key, values in columns.items():
        shared = [other for other, count in kept.items() if 3 * count <= len(values)]
        pairs = ((other, set(zip(columns[other], values, strict=True))) for other in shared)
        if len(set(values)) > 1 and all(len(found) > kept[other] for other, found in pairs):
            kept[key] = len(set(values))
    return list(kept)


@lru_cache
def defaults(system: str) -> dict[str, Value]:
    """Every setting of a system, at its default."""
    return dict(find_system(system).settings().flat())


def plugin_defaults(points: Iterable[Point]) -> dict[str, Value]:
    """The same for the plug-ins' parts that any of these points uses."""
    return {key: value for point in points for key, value in point.plugin_defaults.items()}


def _trial_id(system: System[Any], role: Role, effective: dict[str, Value], seed: Value) -> str:
    values = {"role": role, **effective, SEED: seed}
    if seed == defaults(system.name)[SEED]:
        del values[SEED]
    return digest(system, values)


def _takes_seeds(system: System[Any], baseline: Design) -> bool:
    """One that is trained has as many chances as its design, unless the user gave it a seed of its own."""
    return system.is_trained(baseline.flat()) and SEED not in baseline.changed()


@lru_cache(4096)
def _baseline_id(system_name: str, settings: Design) -> Callable[[Value], str]:
    """From a design's seed. Most designs of a grid have the same baselines."""
    system = find_system(system_name)
    of_seed = partial(_trial_id, system, "baseline", _in_effect(system, settings))
    own = of_seed(settings.value(SEED))
    return lru_cache(of_seed) if _takes_seeds(system, settings) else lambda _: own


@lru_cache(1024)
def _shared_digest(system: str, *values: tuple[str, Value]) -> str:
    """Of a contest or of conditions, which many points have in common."""
    return digest(find_system(system), dict(values))


def _in_effect(system: System[Any], settings: Design) -> dict[str, Value]:
    """Leaving out the defaults lets a later version add settings without changing any id."""
    unused = system.unused(settings)
    return {key: value for key, value in settings.changed().items() if key not in unused}


def digest(system: System[Any], values: object) -> str:
    """A short name for plain data, which changes with the system's model."""
    text = json.dumps([system.name, system.model_version, nameless(values)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
