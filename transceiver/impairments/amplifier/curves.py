"""The setting that describes an amplifier, and its AM/AM and AM/PM curves. Loads no PyTorch."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from transceiver.core.errors import InputError, canonical, shown
from transceiver.core.notes import notes
from transceiver.impairments.amplifier import records
from transceiver.impairments.amplifier.memory import MemoryModel
from transceiver.impairments.amplifier.saturation import Saturation, find_saturation
from transceiver.readers.amplifier import CurveOptions, read_curve
from transceiver.readers.formats.arrays import SUFFIXES as ARRAY_SUFFIXES
from transceiver.readers.formats.sigmf import SUFFIXES as SIGMF_SUFFIXES
from transceiver.readers.table import Table
from transceiver.settings.base import COMPOUND, Number, Settings, split_compound
from transceiver.settings.file_values import brief, content_of, find_file, once_per_file, with_data

Array = NDArray[np.float64]

# The parameters that each model has, with their published values: 802.11ad's CMOS amplifier, a measured one
# at 300 GHz in the same form, and Saleh's tube.
MODELS: dict[str, dict[str, float]] = {
    "none": {},
    "rapp": {"smoothness": 2},
    "modified-rapp": {
        "smoothness": 0.81,
        "gain": 4.65,
        "saturation": 0.58,
        "phase_alpha": 2560,
        "phase_beta": 0.114,
        "phase_q1": 2.4,
        "phase_q2": 2.3,
    },
    "measured-300ghz": {
        "smoothness": 1.00127,
        "gain": 11.2616,
        "saturation": 0.062764,
        "phase_alpha": -62037.5,
        "phase_beta": 0.0159741,
        "phase_q1": 1.73437,
        "phase_q2": 1.89719,
    },
    "saleh": {
        "gain": 2.1587,
        "saturation": 2.1587 / (2 * math.sqrt(1.1517)),
        "phase_alpha": 4.0033,
        "phase_beta": 9.104,
    },
}
PARAMETERS = {name for parameters in MODELS.values() for name in parameters}


class _Measured(Settings):
    input_db: list[Number] = Field(min_length=3)
    output_db: list[Number]
    phase_degrees: list[Number]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if not len(self.input_db) == len(self.output_db) == len(self.phase_degrees) or min(np.diff(self.input_db)) <= 0:
            raise ValueError("the inputs must rise, and each must have an output and a phase.")
        return self

    @cached_property
    def saturation(self) -> Saturation:
        amplitude = 10 ** ((np.array(self.input_db) - self.input_db[-1]) / 20)
        output = 10 ** (np.array(self.output_db) / 20) * np.exp(1j * np.radians(self.phase_degrees))
        return find_saturation(amplitude, output, np.ones_like(amplitude))

    def response(self, amplitude: Array) -> NDArray[np.complex128]:
        from scipy.interpolate import PchipInterpolator

        top_db = max(self.output_db) + self.saturation.headroom_db
        level_db = 20 * np.log10(np.maximum(amplitude, 1e-9)) + top_db
        inside = level_db.clip(0, self.input_db[-1])
        output_db, degrees = PchipInterpolator(self.input_db, [self.output_db, self.phase_degrees], axis=1)(inside)
        output = 10 ** ((output_db + np.minimum(level_db, 0) - top_db) / 20) * np.exp(1j * np.radians(degrees))
        return np.asarray(output * self.saturation.growth(10 ** ((level_db - self.input_db[-1]) / 20)))


@lru_cache
def _measured(setting: str) -> _Measured:
    return _Measured.nested(content_of(setting) or {})


@lru_cache
def memory_of(setting: str) -> MemoryModel | None:
    """None for an amplifier without memory."""
    content = content_of(setting) or {}
    return MemoryModel.nested(content) if "taps" in content else None


def _describe(value: object) -> str:
    main, options = split_compound(value)
    if "input" in options or "output" in options:
        if main is not None:
            raise InputError(f"it is given both as {shown(brief(main))} and as records. Keep one.")
        given, taken = options.pop("input", None), options.pop("output", None)
        return _accepted(records.setting_of(given, taken, records.RecordOptions.nested(options)))
    if not options and canonical(main) in MODELS:
        return canonical(main)
    if options and main is not None and ("table" in options or canonical(main) in MODELS or content_of(main)):
        raise InputError(
            f"{shown(brief(main))} takes no {'table' if 'table' in options else shown(next(iter(options)))}."
        )
    if "table" in options:
        return _from_table(Table.of(options.pop("table"), "table"), "table", CurveOptions.nested(options))
    if isinstance(main, str) and content_of(main):
        return _stored(main)
    return _from_file(find_file(main, MODELS), CurveOptions.nested(options))


def _saturation(setting: str) -> Saturation:
    return (memory_of(setting) or _measured(setting)).saturation


@lru_cache
def _accepted(setting: str) -> str:
    """One that has just been read. Raises `InputError` if it does not tell what back-off counts from."""
    name, saturation = brief(setting).rpartition("#")[0], _saturation(setting)
    if saturation.doubt:
        raise InputError(f"{name}: {saturation.doubt}")
    notes.info(f"{name}: {saturation.remark}")
    return setting


@lru_cache
def _stored(setting: str) -> str:
    """One that carries its data. It is not refused, since the waveforms and trials that have it must open."""
    if doubt := _saturation(setting).doubt:
        notes.warning(f"{brief(setting)}: {doubt} Until then, its back-off and leakage are only a guess.")
    return setting


@once_per_file
def _from_file(path: Path, options: CurveOptions) -> str:
    if path.suffix.lower() in (*ARRAY_SUFFIXES, *SIGMF_SUFFIXES):
        raise InputError(f"{path}: for IQ records, write {{input: FILE, output: FILE, sample_rate_hz: X}}.")
    return _from_table(Table.read(path), path.name, options)


def _from_table(table: Table, name: str, options: CurveOptions) -> str:
    curve, remarks = read_curve(table, options)
    notes.info(
        f"{name}: {len(curve['input_db'])} points, ending {curve['input_db'][-1] - curve['output_db'][-1]:.1f} dB into "
        f"compression with {curve['phase_degrees'][-1]:.1f}° of AM/PM. It is linear below its first point. "
        + " ".join(remarks)
    )
    return _accepted(with_data(name, curve))


def response(model: str, parameters: Mapping[str, float], amplitude: Array) -> NDArray[np.complex128]:
    """The output for these input amplitudes, in units where the small-signal gain and the saturation are 1."""
    if model not in MODELS:
        return _measured(model).response(amplitude)
    p = MODELS[model] | dict(parameters)
    volts = amplitude * p.get("saturation", 1) / p.get("gain", 1)
    if model == "saleh":
        phase = p["phase_alpha"] * volts**2 / (1 + p["phase_beta"] * volts**2)
        return np.asarray(amplitude / (1 + amplitude**2 / 4) * np.exp(1j * phase))
    knee = 2 * p["smoothness"]
    output = amplitude * np.exp(-np.logaddexp(0, knee * np.log(np.maximum(amplitude, 1e-9))) / knee)
    degrees = np.zeros_like(volts)
    if "phase_q1" in p:
        degrees = p["phase_alpha"] * volts ** p["phase_q1"] / (1 + (volts / p["phase_beta"]) ** p["phase_q2"])
    return np.asarray(output * np.exp(1j * np.radians(degrees)))


Model = Annotated[str, BeforeValidator(_describe), COMPOUND]
