"""The base of all settings: reading them as people type them, and saying what is wrong."""

import math
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from operator import attrgetter
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from transceiver.core.errors import (
    AmbiguousFileError,
    InputError,
    SettingError,
    canonical,
    did_you_mean,
    shown,
    suggest,
)
from transceiver.core.registry import SYSTEMS, system_named
from transceiver.core.results import Value
from transceiver.settings.file_values import without_files
from transceiver.settings.roles import Description, describe

COMPOUND = object()  # marks a setting that may be given in parts, as `phase_noise.tx.carrier_ghz`
LIST_PARTS = ("table", "inside", "outside", "offset_hz", "dbc_per_hz", "echoes")  # whose list is one value, not a grid
# Each of these tells the kind.
SOURCE_PARTS = ("file", "table", "offset_hz", "level_db", "linewidth_hz", "loop_bandwidth_hz", "echoes", "input")

_NOTHING = ("none", "null", "auto")
_UNITS = {f"_{unit.lower()}": unit for unit in ("dB", "dBm", "dBi", "GHz", "MHz", "kHz", "Hz")}
_UNITS |= {"_mm_per_h": "mm/h", "_gbps": "Gb/s", "_us": "µs", "_ns": "ns"}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def _number(value: object, info: ValidationInfo) -> float:
    if isinstance(value, str):
        name = info.field_name or ""
        unit = next((unit for end, unit in _UNITS.items() if name.endswith(end)), "")
        text = value.strip().lower().replace("\N{MINUS SIGN}", "-")
        if "," in text:
            raise ValueError("a comma is ambiguous. Write a decimal point, or put a list in [brackets].")
        if text.endswith("%") and not name.endswith("percent"):
            raise ValueError("it must be a number, such as 0.01 for 1 %.")
        try:
            value = float(text.removesuffix(unit.lower()))
        except ValueError:
            raise ValueError(f"it must be a number{unit and f' of {unit}'}.") from None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("it must be a number.")
    if not abs(value) < math.inf or abs(value) > 1e300:
        raise ValueError("it must be a finite number.")
    return value + 0.0  # also turns -0.0, which would hash differently, into 0.0


def _whole_number(value: object, info: ValidationInfo) -> int:
    number = _number(value, info)
    if not number.is_integer():
        raise ValueError("it must be a whole number.")
    return int(number)


def none_if_so_spelt(value: object) -> object:
    """For a setting that may be left without a value."""
    return None if isinstance(value, str) and value.strip().lower() in _NOTHING else value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_whole_number)]
OptionalNumber = Annotated[Number | None, BeforeValidator(none_if_so_spelt)]
OptionalCount = Annotated[Count | None, BeforeValidator(none_if_so_spelt)]


def choice(value: object, choices: Collection[str]) -> str:
    """One of these names, given in any letter case, with hyphens, underscores or spaces."""
    if (name := canonical(value)) not in choices:
        raise ValueError(f"there is no such choice. {suggest(name, choices)}")
    return name


def one_of(choices: Collection[str]) -> BeforeValidator:
    """For a setting that is a `choice`."""
    return BeforeValidator(lambda value: choice(value, choices))


def among(*numbers: int) -> AfterValidator:
    """For a setting that is one of these numbers."""

    def checked(number: int) -> int:
        if number not in numbers:
            raise ValueError(f"it must be {', '.join(map(str, numbers[:-1]))} or {numbers[-1]}.")
        return number

    return AfterValidator(checked)


def split_compound(value: object) -> tuple[object, dict[str, Any]]:
    """A compound setting's name or file, and its other parts."""
    parts = dict(value) if isinstance(value, dict) else {"": value}
    if "" in parts and "file" in parts:
        raise InputError(f"it is given both as {shown(parts[''])} and as the file {shown(parts['file'])}. Keep one.")
    main = parts.pop("file", parts.pop("", None))
    return (None, parts | {"table": main}) if isinstance(main, list | tuple) else (main, parts)


class Settings(BaseModel):
    """A group of validated settings. Outside Python they travel flat, under dotted keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Self:
        """Settings from dotted keys. Raises `SettingError` for the first thing wrong."""
        known = cls.described()
        nested: dict[str, Any] = {}
        for key, value in values.items():
            compound = cls.compound_of(key)
            if (leaf := compound or key) not in known:
                raise SettingError(_unknown(key, known), key)
            *groups, name = leaf.split(".")
            target = nested
            for group in groups:
                target = target.setdefault(group, {})
            if compound:
                _add_part(target.setdefault(name, {}), key[len(leaf) + 1 :], value)
            else:
                target[name] = value
        try:
            return cls.model_validate(nested)
        except ValidationError as error:
            raise _explain(error.errors()[0], values) from None

    @classmethod
    def stored(cls, values: Mapping[str, object]) -> Self:
        """The same for settings that were stored. They carry their data, so no file is opened."""
        with without_files():
            return cls.parse(values)

    @classmethod
    def nested(cls, values: Mapping[str, object]) -> Self:
        """The parts of a compound setting, which may hold lists. Raises `InputError` for the first thing wrong."""
        try:
            return cls.model_validate(values)
        except ValidationError as errors:
            # A misspelt key is also a missing one, and the spelling is the better clue.
            error = min(errors.errors(), key=lambda details: details["type"] != "extra_forbidden")
        place = ".".join(map(str, error["loc"]))
        if error["type"] == "extra_forbidden":
            remedy = suggest(place, cls.model_fields) if len(error["loc"]) == 1 else ""
            raise InputError(f"{shown(place)} does not belong here. {remedy}".strip())
        if error["type"] == "missing":
            raise InputError(f"{place} is missing.")
        raise InputError(f"{place} is {shown(error['input'])}, but {_reason(error)}" if place else _reason(error))

    @classmethod
    @lru_cache(1024)
    def compound_of(cls, key: str) -> str | None:
        """The compound setting that this key is, or is a part of."""
        return next((name for name in _compounds(cls) if key == name or key.startswith(f"{name}.")), None)

    @classmethod
    @cache
    def described(cls) -> dict[str, Description]:
        """Every setting, by dotted key."""
        return describe(cls())

    def flat(self) -> dict[str, Value]:
        """Every setting, by dotted key."""
        return flatten(self.model_dump())

    def value(self, key: str) -> Value:
        """That of one setting, by its dotted key."""
        value: Value = attrgetter(key)(self)
        return value

    def changed(self) -> dict[str, Value]:
        """The settings that differ from their defaults, by dotted key."""
        return flatten(self.model_dump(exclude_defaults=True))


def flatten(nested: dict[str, Any]) -> dict[str, Any]:
    """`{"a": {"b": 1}}` as `{"a.b": 1}`."""
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{key}": inner for key, inner in flatten(value).items()}
        else:
            flat[name] = value
    return flat


def _compounds(group: type[Settings]) -> tuple[str, ...]:
    found = []
    for name, field in group.model_fields.items():
        if COMPOUND in field.metadata:
            found.append(name)
        elif isinstance(field.default, Settings):
            found += [f"{name}.{inner}" for inner in _compounds(type(field.default))]
    return tuple(found)


def _add_part(parts: dict[str, Any], key: str, value: object) -> None:
    name, _, inner = key.partition(".")
    if not key and isinstance(value, Mapping):
        parts |= {str(part).lower().replace("-", "_"): content for part, content in value.items()}
    elif inner and isinstance(parts.setdefault(name, {}), dict):  # a mapping that was flattened on its way here
        parts[name] = parts[name] | {inner: value}
    else:
        parts[name] = value


def _unknown(key: str, known: Collection[str]) -> str:
    if members := [name for name in known if name.startswith(f"{key}.")]:
        return f"{key} is a group of settings. Set one of {', '.join(members)}."
    is_of_a_system = "seed" in known
    if is_of_a_system and (systems := [name for name in SYSTEMS if _has(system_named(name).settings, key)]):
        guess = did_you_mean(key, known)
        return f"{shown(key)} is not a setting of this system, but of {', '.join(systems)}. {guess}".rstrip()
    return f"{shown(key)} is not a setting. {suggest(key, known)}"


def _has(settings: type[Settings], key: str) -> bool:
    """As a setting, a group of them, or a part of a compound one."""
    return bool(settings.compound_of(key)) or any(f"{name}.".startswith(f"{key}.") for name in settings.described())


def _explain(error: ErrorDetails, values: Mapping[str, object]) -> SettingError:
    cause, key = error.get("ctx", {}).get("error"), ".".join(map(str, error["loc"]))
    if isinstance(cause, SettingError):
        return cause
    keys = [given for given in values if f"{given}.".startswith(f"{key}.")]
    if isinstance(cause, InputError):  # from a file, or from a compound setting's parts
        remedy = f" Give {key}.{cause.option}." if isinstance(cause, AmbiguousFileError) else ""
        return SettingError(f"{key}: {cause}{remedy}", *keys)
    return SettingError(f"{key} is {shown(values.get(key, values.get(f'{key}.file')))}, but {_reason(error)}", *keys)


def _reason(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    bounds = [f"it must be {words} {context[name]:.10g}." for name, words in _BOUNDS.items() if name in context]
    return str(context.get("error") or (bounds[0] if bounds else f"it is not valid: {error['msg']}."))
