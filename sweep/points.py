"""Design points: what a trial is asked to do, and how it is known."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, Literal

from transceiver.core.errors import SettingError
from transceiver.core.results import Value
from transceiver.settings.base import Settings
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
    baselines: list[str]  # the trials that must have finished before a gain is stated

    @property
    def brief_settings(self) -> dict[str, Value]:
        """With a file's name and hash in place of its content."""
        return {key: brief(value) for key, value in self.settings.items()}

    @classmethod
    def of(cls, system: System[Any], settings: Settings, role: Role) -> "Point":
        """The point for these settings."""
        try:
            baselines = system.baselines(settings) if role == "learned" else []
        except SettingError:  # these settings leave no room for a baseline, so there is none to wait for
            baselines = []
        contest, conditions = (
            digest(system, {key: value for key, value in part.items() if value != defaults(system.name)[key]})
            for part in (system.contest(settings), system.conditions(settings))
        )
        return cls(
            _trial_id(system.name, settings, role),
            role,
            system.name,
            system.model_version,
            settings.flat(),
            contest,
            conditions,
            baselines=[_trial_id(system.name, baseline, "baseline") for baseline in baselines],
        )


@dataclass(frozen=True)
class Task:
    """What a worker is to do with a point."""

    point: Point
    scored: bool = False  # report scores on the way, by which the trial may be pruned
    confirm: bool = False  # it is finished: measure its waveform again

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
        usual = defaults(system_name)
        varying = _telling({key: [point.settings.get(key, value) for point in group] for key, value in usual.items()})
        for point in group:
            label = system.label(usual | point.settings, varying)
            names[point.trial_id] = f"baseline {label}" if role == "baseline" else label
    return names


def _telling(columns: dict[str, list[Value]]) -> list[str]:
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


@lru_cache(1024)
def _trial_id(system: str, settings: Settings, role: Role) -> str:
    # Leaving out the defaults lets a later version add settings without changing any id.
    return digest(find_system(system), {"role": role, **settings.changed()})


def digest(system: System[Any], values: object) -> str:
    """A short name for plain data, which changes with the system's model."""
    text = json.dumps([system.name, system.model_version, nameless(values)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
