"""The setting that describes an oscillator: a model's name, a trace's file, a table, or a model's parameters."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from transceiver.core.errors import InputError, canonical, shown, suggest
from transceiver.core.notes import notes
from transceiver.impairments.oscillator.from_trace import spectrum_of
from transceiver.impairments.oscillator.spectra import OSCILLATORS, Pll, PoleZero, Spectrum, Tabulated, Wiener
from transceiver.readers.phase_noise import TraceOptions, read_trace, table_of
from transceiver.readers.table import Table
from transceiver.settings.base import COMPOUND, split_compound
from transceiver.settings.file_values import as_json, content_of, find_file, once_per_file, with_data

# Each kind of parameters is known by a key that only it has.
_KINDS: dict[str, tuple[str, type[Spectrum]]] = {
    "level_db": ("pole-zero", PoleZero),
    "loop_bandwidth_hz": ("pll", Pll),
    "linewidth_hz": ("wiener", Wiener),
    "offset_hz": ("table", Tabulated),
}


@lru_cache
def spectrum(setting: str) -> Spectrum:
    """That of a checked setting."""
    return OSCILLATORS[setting] if setting in OSCILLATORS else _from_parameters(content_of(setting) or {})[1]


def _describe(value: object) -> str:
    main, options = split_compound(value)
    if not options and canonical(main) in OSCILLATORS:
        return canonical(main)
    if not options and isinstance(main, str) and content_of(main):
        spectrum(main)
        return main
    if main is not None:
        if canonical(main) in OSCILLATORS:
            raise InputError(f"{main} is a named model, so it takes no {shown(next(iter(options)))}.")
        path = find_file(main, OSCILLATORS)
        return _read(path, path.name, TraceOptions.nested(options))
    if columns := {key: options.pop(key) for key in ("offset_hz", "dbc_per_hz") if key in options}:
        options["table"] = columns
    if "table" in options:
        return _read(as_json(options.pop("table")), "table", TraceOptions.nested(options))
    name, model = _from_parameters(options)
    return with_data(name, model.model_dump())


def _from_parameters(parameters: Mapping[str, object]) -> tuple[str, Spectrum]:
    for key, (name, kind) in _KINDS.items():
        if key in parameters:
            return name, kind.nested(parameters)
    known = ["file", "table", *_KINDS]
    raise InputError(f"it is not clear what kind of oscillator this is. {suggest(next(iter(parameters), ''), known)}")


@once_per_file
def _read(given: Path | str, name: str, options: TraceOptions) -> str:
    """The setting for a file, or for rows as JSON."""
    table = table_of(given) if isinstance(given, Path) else Table.of(json.loads(given), name)
    trace = read_trace(table, options)
    model, more = spectrum_of(trace, options.floor_dbc_per_hz)
    notes.info(f"{name}: {len(trace.offset_hz)} points at {trace.carrier_ghz:g} GHz. {' '.join(trace.notes + more)}")
    return with_data(name, model.model_dump())


Oscillator = Annotated[str, BeforeValidator(_describe), COMPOUND]
