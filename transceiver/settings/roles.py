"""What a setting says of itself: its meaning, and whether baselines and rivals must share it."""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

from transceiver.core.results import Value

# From the widest to the narrowest: what is said of `problem` holds for a `condition` too, and so on.
Role = Literal[
    "condition",  # the designer cannot choose it; a Pareto front is drawn among designs that share it
    "problem",  # designs that share it are ranked against each other
    "contest",  # a baseline must share it for a gain to be stated
    "shared",  # a baseline takes it from the design, unless it is given its own
    "design",  # the designer's answer, which no baseline takes
]


class Description(NamedTuple):
    """One setting."""

    default: Value
    meaning: str
    role: Role | None  # None in groups that are no system's settings
    built_in: bool  # a finished waveform cannot follow a change of it


def about(meaning: str = "", *, role: Role | None = None, built_in: bool = False, **field: Any) -> Any:
    """For the annotation of a setting whose default differs from system to system."""
    extra: dict[str, Any] = {"role": role, "built_in": built_in}
    return Field(description=meaning, json_schema_extra=extra, **field)


def setting(
    default: Any, meaning: str = "", *, role: Role | None = None, built_in: bool = False, **bounds: float
) -> Any:
    """A setting with its default and its meaning. `ge`, `gt`, `le` and `lt` bound a number."""
    return about(meaning, role=role, built_in=built_in, default=default, **bounds)


def describe(group: BaseModel, role: Role | None = None, built_in: bool = False) -> dict[str, Description]:
    """Each setting of a group at its defaults, by dotted key. A member has its group's role unless it has its own."""
    found: dict[str, Description] = {}
    role, built_in = getattr(group, "role", role), built_in or getattr(group, "built_in", False)
    for name, field in type(group).model_fields.items():
        extra: Any = field.json_schema_extra or {}
        value, own = getattr(group, name), (extra.get("role") or role, built_in or bool(extra.get("built_in")))
        if isinstance(value, BaseModel):
            found |= {f"{name}.{key}": member for key, member in describe(value, *own).items()}
        else:
            found[name] = Description(value, field.description or "", *own)
    return found
