"""A long recording of samples, which is read a piece at a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ConfigDict, field_validator

from transceiver.core.errors import AmbiguousFileError, InputError
from transceiver.core.units import shown_hz
from transceiver.readers.formats import arrays, sigmf
from transceiver.readers.frequency_table import SampleRate
from transceiver.readers.iq_record import USUAL_NAMES
from transceiver.readers.sample_table import RATES, SampleTable
from transceiver.readers.vectors import vector_in
from transceiver.settings.base import Settings

_MOST_AT_ONCE = 2**26  # samples of a format that cannot be read in pieces
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SAMPLE_TYPE = re.compile(r"[cr](?:(?:f32|f64|[iu]16|[iu]32)(?:_[lb]e)?|[iu]8)")


class RecordingOptions(Settings):
    """What a file may leave open."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    sample_rate_hz: SampleRate | None = None
    if_hz: SampleRate | None = None
    sample_type: str | None = None
    variable: str | None = None

    @field_validator("if_hz", mode="before")
    @classmethod
    def _baseband(cls, if_hz: object) -> object:
        return None if if_hz in (0, "0") else if_hz

    @field_validator("sample_type")
    @classmethod
    def _as_in_sigmf(cls, name: str | None) -> str | None:
        if name is not None and not _SAMPLE_TYPE.fullmatch(name := name.lower()):
            raise ValueError(
                "write it as SigMF does: c or r for complex or real, then as in cf32, ci16_be, cu8 or ri8."
            )
        return name and (name if "_" in name or name.endswith("8") else f"{name}_le")


@dataclass(frozen=True)
class Recording:
    """Real or complex samples."""

    name: str
    length: int
    piece: Callable[[int, int], NDArray[Any]]  # from one sample up to another
    sample_rate_hz: float = 0  # 0 if the file does not tell
    notes: list[str] = field(default_factory=list)

    @property
    def is_complex(self) -> bool:
        """Whether it has both I and Q."""
        return np.iscomplexobj(self.piece(0, 1))

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Those of these samples that it has, in single precision."""
        start, samples = max(start, 0), self.piece(max(start, 0), min(stop, self.length))
        with np.errstate(over="ignore"):
            samples = samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32, order="C")
        if not (finite := np.isfinite(samples)).all():
            raise InputError(f"{self.name}: sample {start + finite.argmin():,} is not a finite number.")
        return samples


def open_recording(capture: str | Path | ArrayLike, options: RecordingOptions) -> Recording:
    """A file, which is known by its suffix unless it has a `sample_type`, or an array. It has a sample rate."""
    if isinstance(capture, str | Path):
        recording = _of_file(Path(capture), options)
    elif options.sample_type or options.variable:
        raise InputError("sample_type and variable are for files, but the recording is an array.")
    else:
        samples = np.asarray(capture)
        recording = _of_array("the recording", lambda: samples)
    stated_hz, given_hz = recording.sample_rate_hz, options.sample_rate_hz
    if not recording.length:
        raise InputError(f"{recording.name}: it has no samples.")
    if not (stated_hz or given_hz):
        raise AmbiguousFileError(f"{recording.name}: it does not state its sample rate.", "sample_rate_hz")
    if stated_hz and given_hz and abs(stated_hz / given_hz - 1) > 1e-7:
        recording.notes.append(f"It states a sample rate of {shown_hz(stated_hz)}, but the one given is used.")
    return replace(recording, sample_rate_hz=given_hz or stated_hz)


def _of_file(path: Path, options: RecordingOptions) -> Recording:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if not path.stat().st_size:
        raise InputError(f"{path}: it is empty.")
    if options.variable and suffix not in (".mat", ".npz", *_TEXT_SUFFIXES):
        raise InputError(f"{path}: only .mat and .npz files have variables to choose, and only text files columns.")
    if options.sample_type:
        if suffix in (sigmf.SUFFIXES[0], sigmf.ARCHIVE, *arrays.SUFFIXES, *_TEXT_SUFFIXES):
            raise InputError(f"{path}: a {suffix} file tells its own sample type. Give one only for raw samples.")
        return _of_sigmf(path, sigmf.open_raw(path, options.sample_type))
    if suffix in sigmf.SUFFIXES:
        meta, data = (path.with_suffix(one.upper() if path.suffix.isupper() else one) for one in sigmf.SUFFIXES)
        return _of_sigmf(path, sigmf.open_pair(meta, data))
    if suffix == sigmf.ARCHIVE:
        return _of_sigmf(path, sigmf.open_archive(path))
    if suffix == ".npy":
        return _of_npy(path)
    if suffix in arrays.SUFFIXES:
        return _of_variables(path, options.variable)
    if suffix in _TEXT_SUFFIXES:
        table = SampleTable(path, options.variable)
        return Recording(str(path), table.length, table.piece, table.sample_rate_hz, table.notes)
    raise AmbiguousFileError(f"{path}: it is taken as raw samples, whose type is not known.", "sample_type")


def _of_sigmf(path: Path, opened: Any) -> Recording:
    if opened.num_channels != 1:
        raise InputError(f"{path}: it has {opened.num_channels} channels, but must have one.")
    rate_hz = sigmf.sample_rate_hz(opened, path) or 0
    return Recording(
        str(path), opened.sample_count, lambda start, stop: opened.read_samples(start, stop - start), rate_hz
    )


def _of_npy(path: Path) -> Recording:
    def mapped() -> NDArray[Any]:
        """Anew for each piece, or all that has been read would stay in memory."""
        try:
            return np.lib.format.open_memmap(path, "r")
        except (ValueError, EOFError):
            raise InputError(f"{path}: it is cut short, or is no .npy file of plain numbers.") from None

    return _of_array(str(path), mapped)


def _of_variables(path: Path, variable: str | None) -> Recording:
    contents = arrays.read(path, _MOST_AT_ONCE, 16 * _MOST_AT_ONCE)
    values, notes = vector_in(str(path), contents, (*USUAL_NAMES, "y"), variable)
    samples = values if values.imag.any() else values.real
    rates_hz = [
        float(array.item()) ** RATES[name.lower()]
        for name, array in contents.variables.items()
        if name.lower() in RATES and array.size == 1 and array.dtype.kind in "iuf" and 0 < array.item() < 1e15
    ]
    return replace(_of_array(str(path), lambda: samples), sample_rate_hz=next(iter(rates_hz), 0), notes=notes)


def _of_array(name: str, whole: Callable[[], NDArray[Any]]) -> Recording:
    shape, kind = np.squeeze(whole()).shape, whole().dtype.kind
    is_pairs = len(shape) == 2 and 2 in shape and kind != "c"
    if kind not in "iufc" or not (len(shape) == 1 or is_pairs):
        raise InputError(f"{name}: it must be a vector of numbers, or pairs of I and Q, not {whole().dtype} {shape}.")

    def piece(start: int, stop: int) -> NDArray[Any]:
        samples = np.squeeze(whole())
        if not is_pairs:
            return np.array(samples[start:stop])
        i, q = (samples if shape[1] == 2 else samples.T)[start:stop].T
        return np.asarray(i + 1j * q)

    return Recording(name, max(shape), piece)
