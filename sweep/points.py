"""Design points: what a trial is asked to do, and how it is known."""

import contextlib
import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

from transceiver.core.errors import InputError, SettingError
from transceiver.core.results import Value
from transceiver.parts.design import SOURCE, Design
from transceiver.settings.file_values import brief, nameless
from transceiver.systems import find_system
from transceiver.systems.protocol import System

Role = Literal["learned", "baseline"]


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
    effective_id: str = ""  # the trial's id, unless version 0.1.0 stored it: there, unused settings counted too
    first_baselines: list[str] = field(default_factory=list)  # the ids that version 0.1.0 stored as its baselines
    source_id: str = ""  # the effective id of the trial whose waveform this one takes a part of
    # So that the table can be made without the plug-ins that the trial uses:
    plugin_defaults: dict[str, Value] = field(default_factory=dict)
    plugin_problem: list[str] = field(default_factory=list)  # the keys that pose the problem

    @property
    def brief_settings(self) -> dict[str, Value]:
        """With a file's name and hash in place of its content."""
        return {key: brief(value) for key, value in self.settings.items()}

    @property
    def open_choices(self) -> dict[str, Value]:
        """The settings that the trial decides, as they were asked for."""
        return {key: self.settings[key] for key in find_system(self.system).open_choices(self.settings)}

    @classmethod
    def of(cls, system: System[Any], settings: Design, role: Role) -> "Point":
        """The point for these settings."""
        try:
            baselines = system.baselines(settings) if role == "learned" else []
        except SettingError:  # these settings leave no room for a baseline, so there is none to wait for
            baselines = []
        flat, effective, own = settings.flat(), _in_effect(system.name, settings), defaults(system.name)
        contest, conditions = (
            digest(system, {key: effective[key] for key in part if key in effective})
            for part in (system.contest(settings), system.conditions(settings))
        )
        trial_id, described = _trial_id(system.name, settings, role), type(settings).described()
        return cls(
            trial_id,
            role,
            system.name,
            system.model_version,
            flat,
            contest,
            conditions,
            baselines=[_trial_id(system.name, baseline, "baseline") for baseline in baselines],
            effective_id=trial_id,
            source_id=_trial_id(system.name, source, role) if (source := system.source(settings)) else "",
            plugin_defaults={
                key: described[key].default if key in described else None for key in flat if key not in own
            },
            plugin_problem=[key for key in system.problem(settings) if key not in own] if settings.plugins else [],
        )

    def upgraded(self) -> "Point":
        """One that version 0.1.0 stored, with its contest and its baselines as they are known now."""
        if self.effective_id:
            return self
        with contextlib.suppress(InputError):
            if (system := find_system(self.system)).model_version == self.model_version:
                now = Point.of(system, system.settings.stored(self.settings), self.role)
                return replace(now, trial_id=self.trial_id, settings=self.settings, first_baselines=self.baselines)
        return replace(self, effective_id=self.trial_id, first_baselines=self.baselines)


@dataclass(frozen=True)
class Task:
    """What a worker is to do with a point."""

    point: Point
    scored: bool = False  # report scores on the way, by which the trial may be pruned
    confirm: bool = False  # it is finished: measure its waveform again
    source: str | None = None  # the id under which the store has the point's source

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
        varying = telling({key: [point.settings.get(key, value) for point in group] for key, value in usual.items()})
        # A plug-in's hash tells trials apart only if the plug-in has been changed.
        hashes = {key: {point.settings.get(key) for point in group} - {None} for key in varying if key.endswith(SOURCE)}
        varying = [key for key in varying if key not in hashes or len(hashes[key]) > 1]
        for point in group:
            settings = defaults(system_name) | point.settings
            keys = [key for key in varying if key in settings]
            is_baseline = role == "baseline"
            names[point.trial_id] = (
                f"baseline {system.baseline_label(settings, keys)}" if is_baseline else system.label(settings, keys)
            )
    return names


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


@lru_cache(1024)
def _trial_id(system: str, settings: Design, role: Role) -> str:
    return digest(find_system(system), {"role": role, **_in_effect(system, settings)})


@lru_cache(1024)
def _in_effect(system: str, settings: Design) -> dict[str, Value]:
    """Leaving out the defaults lets a later version add settings without changing any id."""
    unused = find_system(system).unused(settings)
    return {key: value for key, value in settings.changed().items() if key not in unused}


def digest(system: System[Any], values: object) -> str:
    """A short name for plain data, which changes with the system's model."""
    text = json.dumps([system.name, system.model_version, nameless(values)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
