"""Design points: what a trial is asked to do, and how it is known."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from transceiver.errors import SettingError
from transceiver.settings import Settings, Value
from transceiver.system import System
from transceiver.systems import find_system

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
    baselines: list[str]  # the trials that must have finished before a gain is stated

    @classmethod
    def of(cls, system: System[Any], settings: Settings, role: Role) -> "Point":
        """The point for these settings."""
        try:
            baselines = system.baselines(settings) if role == "learned" else []
        except SettingError:  # these settings leave no room for a baseline, so there is none to wait for
            baselines = []
        defaults = _defaults(system.name)
        problem = {key: value for key, value in system.contest(settings).items() if value != defaults[key]}
        return cls(
            _trial_id(system.name, settings, role),
            role,
            system.name,
            system.model_version,
            settings.flat(),
            contest=_digest(system, problem),
            baselines=[_trial_id(system.name, baseline, "baseline") for baseline in baselines],
        )


def name_points(points: Iterable[Point]) -> dict[str, str]:
    """A name for each trial id, made of the settings that vary among the points of its system and role."""
    groups: dict[tuple[str, Role], list[Point]] = {}
    for point in points:
        groups.setdefault((point.system, point.role), []).append(point)
    names = {}
    for (system_name, role), group in groups.items():
        system = find_system(system_name)
        defaults = _defaults(system.name)
        varying = [key for key, usual in defaults.items() if len({p.settings.get(key, usual) for p in group}) > 1]
        for point in group:
            label = system.label(defaults | point.settings, varying)
            names[point.trial_id] = f"baseline {label}" if role == "baseline" else label
    return names


@lru_cache
def _defaults(system: str) -> dict[str, Value]:
    return dict(find_system(system).settings().flat())


@lru_cache(1024)
def _trial_id(system: str, settings: Settings, role: Role) -> str:
    # Leaving out the defaults lets a later version add settings without changing any id.
    return _digest(find_system(system), {"role": role, **settings.changed()})


def _digest(system: System[Any], values: Mapping[str, Value]) -> str:
    text = json.dumps([system.name, system.model_version, values], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
