"""A long recording of samples, which is read a piece at a time."""

import re
import warnings
from collections.abc import Callable, Sequence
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
from transceiver.readers.sample_table import SampleTable
from transceiver.readers.signals import rate_in
from transceiver.readers.vectors import read_contents, vector_in
from transceiver.settings.base import Settings

USUAL_NAMES = ("values", "iq", "samples", "data")

_MOST_AT_ONCE = 2**26  # samples of a format that cannot be read in pieces
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SIGNATURES = {  # binary files are known by their first bytes, so that no header is taken for samples
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB \d",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "archive": rb"PK\x03\x04|\x1f\x8b\x08|\xfd7zXZ|BZh\d1AY|.{257}ustar",
    "HDF5": rb"\x89HDF",
    "NI's TDMS": rb"TDSm",
    "Midas BLUE": rb"BLUE(EEEI|IEEE)",
    "Rohde & Schwarz's WV": rb"\{TYPE: ?SMU",
    "Tektronix's WFM or ISF": rb"..:WFM#|:WFMP",
    "Tektronix's SIQ": rb"RSASIQHT",
    "LeCroy's TRC": rb".{0,40}WAVEDESC",
    "Keysight's or Rigol's BIN": rb"(AG|RG)(01|03|10)",
}
_BY_SUFFIX = {
    ".npy": "NumPy",
    ".mat": "MATLAB",
    ".json": "JSON",
    ".sigmf": "archive",
    ".sigmf-collection": "SigMF's collection",
}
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
    """A file or an array. It has a sample rate."""
    if isinstance(capture, str | Path):
        recording = open_file(Path(capture), (*USUAL_NAMES, "y"), options.variable, options.sample_type)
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


def open_file(path: Path, usual: Sequence[str], variable: str | None, sample_type: str | None = None) -> Recording:
    """Of several vectors or columns it takes the `variable`, or else one with a `usual` name."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    if not path.stat().st_size:
        raise InputError(f"{path}: it is empty.")
    kind = _kind(path, is_raw=bool(sample_type))
    if kind == "raw" and not sample_type:
        raise AmbiguousFileError(f"{path}: it is taken as raw samples, whose type is not known.", "sample_type")
    if kind not in ("raw", "SigMF", "archive", "WAV", "NumPy", "MATLAB", "NumPy archive", "JSON", "text"):
        raise InputError(f"{path}: its format is {kind}, which is not read. Save it as CSV, .mat or SigMF.")
    if sample_type and kind not in ("raw", "archive"):
        raise InputError(f"{path}: a {kind} file tells its own sample type. Give one only for raw samples.")
    if kind == "text":
        table = SampleTable(path, usual, variable)
        return Recording(str(path), table.length, table.piece, table.sample_rate_hz, table.notes)
    if kind in ("MATLAB", "NumPy archive", "JSON"):
        return _of_variables(path, usual, variable)
    if variable:
        raise InputError(f"{path}: only .mat and .npz files have variables to choose, and only text files columns.")
    if kind in ("NumPy", "WAV"):
        return _of_npy(path) if kind == "NumPy" else _of_wav(path)
    opened = sigmf.open_archive(path) if kind == "archive" else sigmf.open_file(path, sample_type)
    if sample_type and kind == "archive":
        raise InputError(f"{path}: a SigMF archive tells its own sample type. Give one only for raw samples.")
    rate_hz, captures = opened.get_global_field("core:sample_rate") or 0, len(opened.get_captures())
    notes = [f"Its {captures} captures are taken as one unbroken recording."] if captures > 1 else []
    return Recording(str(path), opened.sample_count, lambda a, b: opened.read_samples(a, b - a), float(rate_hz), notes)


def _kind(path: Path, is_raw: bool) -> str:
    """By its first bytes, or else by its suffix."""
    with path.open("rb") as file:
        head, suffix = file.read(1024), path.suffix.lower()
    if suffix in sigmf.SUFFIXES and not (is_raw and suffix == sigmf.SUFFIXES[1]):
        return "SigMF"
    matching = (name for name, form in _SIGNATURES.items() if re.match(form, head, re.DOTALL))
    if kind := "NumPy archive" if suffix == ".npz" else next(matching, _BY_SUFFIX.get(suffix)):
        return kind
    has_rows = not is_raw and b"\0" not in head and len(re.findall(rb"\d\W?\r?\n", head)) > 8
    return "text" if suffix in _TEXT_SUFFIXES or has_rows else "raw"


def _of_wav(path: Path) -> Recording:
    from scipy.io import wavfile

    def read() -> tuple[float, NDArray[Any]]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of chunks that hold no samples
                rate_hz, samples = wavfile.read(path, mmap=True)
                return float(rate_hz), samples
        except Exception as error:  # what a damaged file raises depends on where the damage is
            raise InputError(f"{path}: it cannot be read as WAV, and may be cut short. {str(error)[:200]}") from None

    (rate_hz, samples), found = read(), _of_array(str(path), lambda: read()[1])
    zero = (128 + 128j if found.is_complex else 128.0) if samples.dtype == np.uint8 else 0
    return replace(found, piece=lambda start, stop: found.piece(start, stop) - zero, sample_rate_hz=rate_hz)


def _of_npy(path: Path) -> Recording:
    def mapped() -> NDArray[Any]:
        """Anew for each piece, or all that has been read would stay in memory."""
        try:
            return np.lib.format.open_memmap(path, "r")
        except (ValueError, EOFError):
            raise InputError(f"{path}: it is cut short, or is no .npy file of plain numbers.") from None

    return _of_array(str(path), mapped)


def _of_variables(path: Path, usual: Sequence[str], variable: str | None) -> Recording:
    is_json = path.suffix.lower() == ".json"
    contents = read_contents(path, is_taps=False) if is_json else arrays.read(path, _MOST_AT_ONCE, 16 * _MOST_AT_ONCE)
    values, beside, notes = vector_in(str(path), contents, usual, variable)
    samples = values if values.imag.any() else values.real
    rate_hz = rate_in((name, x.item()) for name, x in beside.items() if x.size == 1 and x.dtype.kind in "iuf")
    return replace(_of_array(str(path), lambda: samples), sample_rate_hz=rate_hz, notes=notes)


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
