"""A system's settings, as a choice of parts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, ClassVar, Self, TypeVar

from pydantic import create_model

from transceiver.core.errors import SettingError, canonical, shown
from transceiver.core.notes import notes
from transceiver.core.results import Value
from transceiver.parts.kinds import Choice, Part
from transceiver.parts.registry import ours, plugin_source
from transceiver.parts.source import Source
from transceiver.settings.base import Settings

P = TypeVar("P", bound=Part)
C = TypeVar("C", bound=Choice)

SOURCE = ".source"  # ends the key under which a plug-in's hash stands among the settings


class MissingPartError(SettingError):
    """Stored settings name a plug-in's part that is not loaded."""


class Design(Settings):
    """Of the plug-ins, only the parts in use show among its flat settings, each with the hash of its source.

    So that hash counts wherever the part's settings do, and a waveform needs no plug-in that it does not use.
    """

    plugins: ClassVar[tuple[type[Part], ...]] = ()

    @classmethod
    def known_parts(cls, kind: type[P]) -> Sequence[type[P]]:
        """All of this kind."""
        return [part for part in ours() + cls.plugins if issubclass(part, kind)]

    @classmethod
    def choices(cls, kind: type[C]) -> Mapping[str, type[C]]:
        """The same by the names that choose them."""
        return _by_name(kind, cls)

    @classmethod
    @cache
    def extended(cls, parts: tuple[type[Part], ...]) -> type[Self]:
        """These settings, with a group for each of these parts that they do not have yet."""
        fields: dict[str, Any] = {p.key(): (p, p()) for p in parts if p.grouped and p.key() not in cls.model_fields}
        if not fields:
            return cls
        extended = create_model(cls.__name__, __base__=cls, **fields)
        extended.plugins = tuple(filter(plugin_source, parts))
        return extended

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Self:
        sources = {part.key() + SOURCE: source for part in cls.plugins if (source := plugin_source(part))}
        hashes = [key for key in values if key.endswith(SOURCE) and key.count(".") == 1]
        if lacking := [key for key in hashes if key not in sources]:
            raise MissingPartError(missing([key.removesuffix(SOURCE) for key in lacking]), *lacking)
        for key in (key for key in hashes if values[key] != sources[key].digest):
            notes.warning(f"The part {key.removesuffix(SOURCE)} has been changed since this waveform was made with it.")
        return super().parse({key: value for key, value in values.items() if key not in sources})

    def parts(self, kind: type[P]) -> list[P]:
        """Those of this kind that the design uses. One whose settings are the system's own always counts."""
        found = [part for known in self.known_parts(kind) if (part := known.of(self)) is not None]
        return [part for part in found if self._uses(part)]

    def chosen(self, kind: type[C]) -> C:
        """The one of this kind that the design names."""
        part = self.choices(kind)[str(self.name_chosen_by(kind.chosen_by))].of(self)
        assert part is not None
        return part

    def name_chosen_by(self, key: str) -> str | None:
        """None if the system has no such choice."""
        return None

    def sources(self) -> dict[str, Source]:
        """Of the plug-ins' parts that it uses, by their keys."""
        used = [known for known in self.plugins if self._uses(getattr(self, known.key()))]
        return {known.key(): source for known in used if (source := plugin_source(known))}

    def unused_by_parts(self) -> dict[str, str]:
        """The settings of parts that change nothing, each with the reason."""
        found = dict(_of_other_choices(type(self), *map(self.name_chosen_by, _choosing_keys())))
        for known in _may_have_unused(type(self)):
            if (part := known.of(self)) is not None:
                is_off = known in self.plugins and not part.is_on
                found |= _unused_when_off(part) if is_off else part.unused()
        return found

    def flat(self) -> dict[str, Value]:
        flat = dict(zip(self.described(), _values_of(type(self))(self), strict=True))
        if not self.plugins:
            return flat
        idle = {part.key() for part in self.plugins} - self.sources().keys()
        return {key: value for key, value in flat.items() if key.partition(".")[0] not in idle} | self._hashes()

    def changed(self) -> dict[str, Value]:
        return super().changed() | self._hashes()

    def _uses(self, part: Part) -> bool:
        if isinstance(part, Choice):
            return canonical(part.name) == self.name_chosen_by(part.chosen_by)
        return part.is_on or not part.grouped

    def _hashes(self) -> dict[str, Value]:
        return {key + SOURCE: source.digest for key, source in self.sources().items()}


@cache
def _values_of(kind: type[Design]) -> Callable[[Design], tuple[Value, ...]]:
    """A grid asks for these often, and this is five times as quick as `model_dump`."""
    return attrgetter(*kind.described())


@cache
def keys_by_field(kind: type[Design]) -> dict[str, list[str]]:
    """The dotted keys of each group of settings, and of each single setting."""
    return {name: [key for key in kind.described() if key.partition(".")[0] == name] for name in kind.model_fields}


@cache
def _may_have_unused(kind: type[Design]) -> list[type[Part]]:
    return [part for part in kind.known_parts(Part) if part in kind.plugins or part.unused is not Part.unused]


@cache
def _choosing_keys() -> list[str]:
    return list(dict.fromkeys(part.chosen_by for part in ours() if issubclass(part, Choice)))


@cache
def _by_name(kind: type[Choice], design: type[Design]) -> dict[str, Any]:
    return {canonical(part.name): part for part in design.known_parts(kind)}


@cache
def _of_other_choices(design: type[Design], *chosen: str | None) -> dict[str, str]:
    names = dict(zip(_choosing_keys(), chosen, strict=True))
    readers: dict[str, list[type[Choice]]] = {}  # by the key of a setting
    for part in (part for part in design.known_parts(Choice) if names[part.chosen_by]):
        for key in part.setting_keys():
            readers.setdefault(key, []).append(part)
    return {
        key: f"{parts[0].chosen_by} is not {' or '.join(part.name for part in parts)}"
        for key, parts in readers.items()
        if not any(canonical(part.name) == names[part.chosen_by] for part in parts)
    }


def _unused_when_off(part: Part) -> dict[str, str]:
    """A setting at a default of 0, null or false may be the very one that turns the part off."""
    hint = "" if "is_on" in vars(type(part)) else " at its defaults. If it should act there, give it a property is_on"
    names = [name for name, value in part.flat().items() if value or name in part.changed()]
    return {f"{part.key()}.{name}": f"{part.name} is off{hint}" for name in names}


def missing(keys: Sequence[str]) -> str:
    """What to say of parts that are not loaded."""
    names = ", ".join(map(shown, keys))
    parts = f"the parts {names}, which are" if keys[1:] else f"the part {names}, which is"
    return (
        f"the waveform needs {parts} not loaded. List the plug-in under plugins in experiments.yaml, or in another "
        "YAML file that --file names, or install its package. In Python, import it first."
    )
