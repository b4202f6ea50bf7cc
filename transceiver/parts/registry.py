"""All the parts that are known: ours, those of installed packages, and those that a user has loaded."""

import importlib
import re
from functools import cache
from importlib import metadata
from typing import TypeVar, get_args

from transceiver.core.errors import InputError, shown
from transceiver.core.registry import DEFAULT_SYSTEM, system_named
from transceiver.parts.kinds import Choice, Code, Demapper, Impairment, Limit, Part, Stage, Tracker, TransmitterStage
from transceiver.parts.source import Source, blaming, source_of
from transceiver.settings.roles import Role, describe

P = TypeVar("P", bound=Part)

ENTRY_POINTS = "wavesweep.parts"

# A new part of ours needs only its line here. Impairments of one stage act, and limits are estimated, in this order.
_OURS = (
    "transceiver.transmitter.peak_reduction",
    "transceiver.impairments.oscillator",
    "transceiver.receiver.demappers.awgn",
    "transceiver.receiver.demappers.low_phase_noise",
    "transceiver.receiver.demappers.high_snr",
    "transceiver.receiver.demappers.neural",
    "transceiver.limits.envelope",
    "transceiver.limits.aclr",
    "transceiver.impairments.amplifier",
    "transceiver.limits.papr",
    "transceiver.limits.peak_se",
    "transceiver.limits.mask",
    "transceiver.limits.costs",
    "transceiver.transmitter.predistortion",
    "transceiver.impairments.converters",
    "transceiver.impairments.iq_imbalance",
    "transceiver.impairments.response",
    "transceiver.link.families.single_carrier",
    "transceiver.link.families.dft_s_ofdm",
    "transceiver.link.families.cp_ofdm",
    "transceiver.receiver.trackers.ptrs",
    "transceiver.receiver.trackers.decision_directed",
    "transceiver.receiver.trackers.trellis",
    "transceiver.codes.nr",
    "transceiver.codes.dvb_s2",
    "transceiver.codes.ieee_802_15_3d",
)
_KINDS = (Code, Demapper, Impairment, Limit, Tracker, TransmitterStage)  # that a plug-in may be

_parts: dict[str, type[Part]] = {}
_sources: dict[type[Part], Source] = {}


def register(part: type[P]) -> type[P]:
    """Makes a part known. One of the same name that is not ours is replaced, as when a notebook's cell runs again."""
    if part.__module__ not in _OURS:
        _check(part)
        _sources[part] = source_of(part)
    _parts[part.key()] = part
    _in_order.cache_clear()
    return part


def registered() -> tuple[type[Part], ...]:
    """Ours in their order, and then the plug-ins' by name."""
    _load_installed()
    return _in_order()


def plugin_source(part: type[Part]) -> Source | None:
    """Where a plug-in's part was written. None for one of ours."""
    return _sources.get(part)


@cache
def ours() -> tuple[type[Part], ...]:
    """The parts that come with wavesweep."""
    for module in _OURS:
        importlib.import_module(module)
    return tuple(part for module in _OURS for part in _parts.values() if part.__module__ == module)


@cache
def _in_order() -> tuple[type[Part], ...]:
    return *ours(), *(_parts[key] for key in sorted(_parts) if _parts[key] in _sources)


@cache
def _load_installed() -> None:
    for entry in metadata.entry_points(group=ENTRY_POINTS):
        with blaming(f"the installed plug-in {entry.value}"):
            entry.load()


def _check(part: type[Part]) -> None:
    """Finds at once what would otherwise go wrong in the middle of a sweep."""
    if not (isinstance(part, type) and issubclass(part, _KINDS)):
        raise InputError(f"a part is a subclass of one of {', '.join(kind.__name__ for kind in _KINDS)}.")
    name = getattr(part, "name", None)
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name)):
        raise InputError(f'{part.__name__} needs a name in lower case, as in name = "my-part". It has {shown(name)}.')
    if part.key() in _taken():
        raise InputError(f"the name {name} is one of wavesweep's own. Choose another.")
    if part.role not in get_args(Role) or not part.grouped:
        raise InputError(f"{name} must keep its settings under its name, with a role of {', '.join(get_args(Role))}.")
    for method in ("build", "sizes", "estimate"):
        if hasattr(part, method) and getattr(part, method).__module__ == Part.__module__:
            raise InputError(f"{name} needs a method {method}.")
    if issubclass(part, Impairment) and getattr(part, "stage", None) not in get_args(Stage):
        raise InputError(f"{name} needs a stage, which is one of {', '.join(get_args(Stage))}.")
    if issubclass(part, Limit) and not re.fullmatch(r"[a-z]\w*", getattr(part, "column", "")):
        raise InputError(f'{name} needs a column for the results table, as in column = "{part.key()}_db".')
    _check_settings(part)


def _check_settings(part: type[Part]) -> None:
    for field, info in part.model_fields.items():
        if info.is_required() or field == "source" or field != field.lower():
            raise InputError(
                f"{part.name}: the setting {field} needs a default, and a lower-case name other than source."
            )
    for key, description in describe(part()).items():
        if not isinstance(description.default, bool | int | float | str | None):
            raise InputError(f"{part.name}: the setting {key} must be one number, word or truth value.")
    if not issubclass(part, Choice) and (not part.model_fields or part().is_on):
        raise InputError(f"{part.name} must be off at its defaults, and have a setting that turns it on.")


def _taken() -> set[str]:
    keys = system_named(DEFAULT_SYSTEM).own_settings.model_fields
    return {*keys, *(part.name.replace("-", "_") for part in ours()), "resources", "system"}
