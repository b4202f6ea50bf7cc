"""The base of all settings: reading them as people type them, and saying what is wrong."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from transceiver.errors import SettingError, shown, suggest

Value = bool | int | float | str | None

_NOTHING = ("none", "null", "auto")
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def _number(value: object, info: ValidationInfo) -> float:
    if isinstance(value, str):
        unit = (info.field_name or "").rpartition("_")[2]
        text = value.strip().lower().replace("\N{MINUS SIGN}", "-")
        if "," in text:
            raise ValueError("a comma is ambiguous. Write a decimal point, or put a list in [brackets].")
        try:
            value = float(text.removesuffix(unit) if unit in ("db", "ghz", "hz") else text)
        except ValueError:
            raise ValueError("it must be a number.") from None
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


def _none_if_so_spelt(value: object) -> object:
    return None if isinstance(value, str) and value.strip().lower() in _NOTHING else value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_whole_number)]
OptionalNumber = Annotated[Number | None, BeforeValidator(_none_if_so_spelt)]
OptionalCount = Annotated[Count | None, BeforeValidator(_none_if_so_spelt)]


def canonical(name: object) -> str:
    """A name as we spell it: `PND_LPN` is `pnd-lpn`."""
    return "-".join(str(name).lower().replace("_", " ").split())


def one_of(choices: Iterable[str]) -> BeforeValidator:
    """Accepts these names in any letter case, with hyphens, underscores or spaces."""

    def validate(value: object) -> str:
        name = canonical(value)
        if name not in choices:
            raise ValueError(f"there is no such choice. {suggest(name, choices)}")
        return name

    return BeforeValidator(validate)


class Settings(BaseModel):
    """A group of validated settings. Outside Python they travel flat, under dotted keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Self:
        """Settings from dotted keys. Raises `SettingError` for the first thing wrong."""
        known = _keys(cls)
        nested: dict[str, Any] = {}
        for key, value in values.items():
            if key not in known:
                raise SettingError(_unknown(key, known), key)
            *groups, name = key.split(".")
            target = nested
            for group in groups:
                target = target.setdefault(group, {})
            target[name] = value
        try:
            return cls.model_validate(nested)
        except ValidationError as error:
            raise _explain(error.errors()[0], values) from None

    def flat(self) -> dict[str, Value]:
        """Every setting, by dotted key."""
        return flatten(self.model_dump())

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


@cache
def _keys(group: type[Settings]) -> tuple[str, ...]:
    return tuple(group().flat())


def _unknown(key: str, known: Iterable[str]) -> str:
    if members := [name for name in known if name.startswith(f"{key}.")]:
        return f"{key} is a group of settings. Set one of {', '.join(members)}."
    return f"{shown(key)} is not a setting. {suggest(key, known)}"


def _explain(error: ErrorDetails, values: Mapping[str, object]) -> SettingError:
    context = error.get("ctx", {})
    if isinstance(cause := context.get("error"), SettingError):
        return cause
    key = ".".join(map(str, error["loc"]))
    bounds = [f"it must be {words} {context[name]:.10g}." for name, words in _BOUNDS.items() if name in context]
    reason = cause or (bounds[0] if bounds else f"it is not valid: {error['msg']}.")
    return SettingError(f"{key} is {shown(values.get(key))}, but {reason}", key)
