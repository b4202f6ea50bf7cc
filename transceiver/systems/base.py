"""What all systems do alike, given their settings' roles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Generic, get_args

from transceiver.core.errors import InputError, SettingError
from transceiver.core.results import Value
from transceiver.limits.rivals import meets_limits
from transceiver.parts.design import SOURCE, Design, keys_by_field
from transceiver.settings.roles import Description, Role
from transceiver.settings.wording import worded
from transceiver.systems.protocol import S

if TYPE_CHECKING:
    from transceiver.training.trainer import Trainer
    from transceiver.waveform.file import Waveform
    from transceiver.waveform.modem import Modem


class BaseSystem(Generic[S]):
    """Part of a `System`."""

    name: str
    measurement_version = 1
    mode_keys: Sequence[str] = ()
    own_settings: type[S]
    title_key: str  # the condition by which a problem is named first
    labels: Mapping[str, str]  # how a setting stands in a trial's name
    always_labelled: tuple[str, ...]

    def __init__(self) -> None:
        for key in (key for key, description in self.own_settings.described().items() if not description.role):
            raise TypeError(f"{key} of {self.name} has no role, so nobody has said whether baselines take it.")

    @property
    def settings(self) -> type[S]:
        return self.own_settings

    def competes(self, baseline: Mapping[str, Any], design: Mapping[str, Any]) -> bool:
        return meets_limits(baseline, design)

    def without_budget(self, settings: S) -> S:
        return settings

    def budgeted(self, waveform: Waveform, settings: S, measured: Mapping[str, Value]) -> dict[str, Value]:
        return dict(measured)

    def is_papers(self, baseline: Mapping[str, Value]) -> bool:
        return False

    def open_choices(self, settings: Mapping[str, Value]) -> Sequence[str]:
        return []

    def contest(self, settings: S) -> dict[str, Value]:
        return self._down_to("contest", settings)

    def problem(self, settings: S) -> dict[str, Value]:
        return self._down_to("problem", settings)

    def conditions(self, settings: S) -> dict[str, Value]:
        return self._down_to("condition", settings)

    def unused(self, settings: S) -> dict[str, str]:
        reasons = settings.unused_by_parts() | self.own_unused(settings)
        members, described = keys_by_field(type(settings)), settings.described()
        for name in reasons.keys() - described.keys():  # a whole group, or a key that this system lacks
            reasons = dict.fromkeys(members.get(name, ()), reasons.pop(name)) | reasons
        return reasons

    def own_unused(self, settings: S) -> dict[str, str]:
        """The same for the settings, or whole groups of them, that belong to no part."""
        raise NotImplementedError

    def doubts(self, settings: S) -> dict[str, str]:
        return {}

    def seconds(self, settings: Mapping[str, Any]) -> float | None:
        return None

    def source(self, settings: S) -> S | None:
        return None

    def follower(self, settings: S, source: Waveform, device: str) -> Trainer:
        raise NotImplementedError

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        wanted = {*self.always_labelled, *keys}
        known = [key for key in self.labels if key in wanted]
        words = []
        for key in known + [key for key in keys if key not in known]:
            value = settings.get(key)
            if key in known and value is None and self._defaults[key] is None:
                continue
            form = self.labels[key] if key in known and value is not None else f"{key.removesuffix('_limit_db')}={{}}"
            words.append(form.format(worded(key, value)))
        return " ".join(words)

    def baseline_label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        return self.label(settings, keys)

    @cached_property
    def _defaults(self) -> dict[str, Value]:
        return self.own_settings().flat()

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> S:
        before = self.settings.stored({**waveform.settings, "bits_per_symbol": waveform.bits_per_symbol})
        return self.revised(before, changes)

    def rough_care(self, settings: S) -> dict[str, Value]:
        return {}

    def left_out(self, settings: S, format_name: str) -> Sequence[str]:
        return []

    def normalised(self, waveform: Waveform) -> Waveform:
        return waveform.normalised()

    def modem(self, waveform: Waveform) -> Modem:
        raise InputError(f"a waveform of the {self.name} system has no modem. Export it, with --format onnx.")

    def revised(self, before: S, changes: Mapping[str, object], also_built_in: Sequence[str] = ()) -> S:
        """A waveform's settings with these changes."""
        replaced = set(map(self.settings.compound_of, changes))
        kept = {key: value for key, value in before.changed().items() if key not in replaced}
        settings = self.settings.parse(kept | dict(changes))
        for key, description in self.settings.described().items():
            if (description.built_in or key in also_built_in) and settings.value(key) != before.value(key):
                raise SettingError(f"{key} is built into the waveform. To change it, train a new one.", key)
        return settings

    def inherited(self, settings: S, own: Mapping[str, object] | None, fixed: Sequence[str] = ()) -> dict[str, object]:
        """What a baseline takes from a design, under the user's `own` settings. Those may not touch the `fixed`."""
        described = self.settings.described()
        for key in own or ():
            description = described.get(self.settings.compound_of(key) or key)
            if key in fixed or (description and _has_role(description, "contest")):
                hint = " It is measured with each analytic one." if key == "demapper" else ""
                raise SettingError(f"{key} is not a baseline's own to set.{hint}", key)
        return {**self._down_to("shared", settings), **(own or {})}

    def _down_to(self, role: Role, settings: S) -> dict[str, Value]:
        """The settings that have this role or a wider one. A plug-in's hash goes with any of its part's settings."""
        flat = settings.flat()
        return {key: flat[key] for key in _keys_down_to(role, type(settings), self.title_key) if key in flat}


@cache
def _keys_down_to(role: Role, kind: type[Design], first: str) -> list[str]:
    keys = [key for key, description in kind.described().items() if _has_role(description, role)]
    hashes = [key.partition(".")[0] + SOURCE for key in keys] if kind.plugins else []
    return sorted([*keys, *hashes], key=first.__ne__)


def _has_role(description: Description, role: Role) -> bool:
    roles = get_args(Role)
    return roles.index(description.role) <= roles.index(role)
