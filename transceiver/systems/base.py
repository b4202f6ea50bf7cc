"""What all systems do alike, given tables of their settings' roles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Generic

from transceiver.core.errors import InputError, SettingError
from transceiver.core.results import Value
from transceiver.settings.base import Settings, flatten
from transceiver.settings.file_values import brief
from transceiver.systems.protocol import S
from transceiver.waveform.modem import Modem

if TYPE_CHECKING:
    from transceiver.waveform.file import Waveform


class BaseSystem(Generic[S]):
    """Part of a `System`. Each table names settings, or whole groups of them."""

    name: str
    measurement_version = 1
    settings: type[S]
    condition_keys: tuple[str, ...]  # what a designer cannot choose; the first titles a report's section
    problem_keys: tuple[str, ...]  # those, and what else sets the contest; the rest is the designer's answer
    shared_keys: tuple[str, ...]  # a baseline takes these from the design too
    built_in_keys: tuple[str, ...]  # a finished waveform cannot follow a change of these
    labels: Mapping[str, str]  # how a setting stands in a trial's name
    always_labelled: tuple[str, ...]

    def contest(self, settings: S) -> dict[str, Value]:
        return only(settings, self.problem_keys)

    def problem(self, settings: S) -> dict[str, Value]:
        return self.contest(settings)

    def conditions(self, settings: S) -> dict[str, Value]:
        return only(settings, self.condition_keys)

    def doubts(self, settings: S) -> dict[str, str]:
        return {}

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        known = [key for key in self.labels if key in (*self.always_labelled, *keys)]
        words = []
        for key in known + [key for key in keys if key not in known]:
            value = brief(settings[key])
            if key in known and value is None and self._defaults[key] is None:
                continue
            form = self.labels[key] if key in known and value is not None else f"{key.removesuffix('_limit_db')}={{}}"
            words.append(form.format(f"{value:g}" if isinstance(value, float) else str(value).replace("None", "null")))
        return " ".join(words)

    @cached_property
    def _defaults(self) -> dict[str, Value]:
        return self.settings().flat()

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> S:
        before = self.settings.stored({**waveform.settings, "bits_per_symbol": waveform.bits_per_symbol})
        return self.revised(before, changes, self.built_in_keys)

    def normalised(self, waveform: Waveform) -> Waveform:
        return waveform.normalised()

    def modem(self, waveform: Waveform) -> Modem:
        raise InputError(f"a waveform of the {self.name} system has no modem. Export it, with --format onnx.")

    def revised(self, before: S, changes: Mapping[str, object], built_in: Sequence[str]) -> S:
        """A waveform's settings with these changes."""
        replaced = set(map(self.settings.compound_of, changes))
        kept = {key: value for key, value in before.changed().items() if key not in replaced}
        settings = self.settings.parse(kept | dict(changes))
        for key, value in only(before, built_in).items():
            if settings.flat()[key] != value:
                raise SettingError(f"{key} is built into the waveform. To change it, train a new one.", key)
        return settings

    def inherited(self, settings: S, own: Mapping[str, object] | None, fixed: Sequence[str] = ()) -> dict[str, object]:
        """What a baseline takes from a design, under the user's `own` settings. Those may not touch the `fixed`."""
        for key in own or ():
            if key.partition(".")[0] in (*self.problem_keys, *fixed):
                raise SettingError(f"{key} is not a baseline's own to set.", key)
        return {**only(settings, self.problem_keys + self.shared_keys), **(own or {})}


def only(settings: Settings, names: Sequence[str]) -> dict[str, Value]:
    """These settings and groups of settings, by dotted key, in this order."""
    values = settings.model_dump(include=set(names))
    return flatten({name: values[name] for name in names})
