"""From the files of an amplifier's input and output to its setting. Loads no PyTorch."""

from pathlib import Path

import numpy as np
from pydantic import ConfigDict

from transceiver.core.errors import AmbiguousFileError, InputError, shown
from transceiver.core.notes import notes
from transceiver.core.units import shown_hz
from transceiver.impairments.amplifier.memory import Fit, fit_records
from transceiver.readers.formats.sigmf import SUFFIXES as SIGMF_SUFFIXES
from transceiver.readers.frequency_table import SampleRate
from transceiver.readers.recording import USUAL_NAMES, Recording, open_file
from transceiver.readers.source import MOST_VALUES
from transceiver.settings.base import Settings
from transceiver.settings.file_values import beside, find_file, once_per_file, with_data


class RecordOptions(Settings):
    """What the files may leave open."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    sample_rate_hz: SampleRate | None = None
    input_variable: str | None = None
    output_variable: str | None = None


def fit_files(given: object, taken: object, options: RecordOptions) -> tuple[Fit, list[str]]:
    """With what was assumed of the files."""
    return _fit(_find(given, "input"), _find(taken, "output"), options)


def setting_of(given: object, taken: object, options: RecordOptions) -> str:
    """The value of `amplifier.model` for these files."""
    (fit, remarks), name = fit_files(given, taken, options), Path(str(taken)).name
    low_hz, high_hz = fit.model.band_hz
    notes.info(
        f"{name}: {len(fit.input):,} samples over {shown_hz(max(high_hz - low_hz, 1))}, fitted to an NMSE of "
        f"{fit.nmse_db:.1f} dB. {' '.join(remarks)}".strip()
    )
    for doubt in fit.doubts:
        notes.warning(f"{name}: {doubt}")
    return with_data(name, fit.model.model_dump())


def _find(text: object, end: str) -> tuple[Path, ...]:
    """The file that is named, or both of a SigMF pair."""
    if text is None:
        raise InputError(f"{end} is missing. Write {{input: FILE, output: FILE, sample_rate_hz: X}}.")
    stem, dot, suffix = str(text).rpartition(".")
    names = [beside(text, stem + one) for one in SIGMF_SUFFIXES] if dot + suffix.lower() in SIGMF_SUFFIXES else [text]
    paths = []
    for name in names:
        try:
            paths.append(find_file(name))
        except ValueError as error:
            raise InputError(f"{shown(name)}: {error}") from None
    return tuple(paths)


@once_per_file
def _fit(given: tuple[Path, ...], taken: tuple[Path, ...], options: RecordOptions) -> tuple[Fit, list[str]]:
    records = [_read(given[0], options.input_variable, "input"), _read(taken[0], options.output_variable, "output")]
    names = f"{given[0]} and {taken[0]}"
    samples = [one.piece(0, one.length).astype(complex) for one in records]
    if not all(np.isfinite(one).all() and one.any() for one in samples):
        raise InputError(f"{names}: their samples must be finite, and not all zero.")
    if np.array_equal(samples[0], samples[1]):
        raise AmbiguousFileError(f"{names}: the input and the output are the same samples.", "output_variable")
    rates = sorted({rate for rate in (options.sample_rate_hz, *(one.sample_rate_hz for one in records)) if rate})
    if not rates:
        raise AmbiguousFileError(f"{names}: their sample rate is not stated.", "sample_rate_hz")
    if not 1e3 <= rates[0] <= 1e13:
        raise InputError(f"{names}: their sample rate is {rates[0]:g}, but it must be in Hz, from 1e3 to 1e13.")
    if rates[-1] > rates[0] * 1.0001:
        raise InputError(f"{names}: they need one sample rate, but have {' and '.join(f'{r:g}' for r in rates)} Hz.")
    try:
        fit = fit_records(samples[0], samples[1], options.sample_rate_hz or rates[0])
    except InputError as error:
        raise InputError(f"{names}: {error}") from None
    return fit, [f"{end}: {note}" for end, one in zip(("Input", "Output"), records, strict=True) for note in one.notes]


def _read(path: Path, variable: str | None, end: str) -> Recording:
    try:
        record = open_file(path, (*USUAL_NAMES, end, end.removesuffix("put")), variable)
    except AmbiguousFileError as error:
        if error.option != "variable":
            raise InputError(f"{path}: it is not a table, nor a .npy, .npz, .mat, WAV or SigMF file.") from None
        raise AmbiguousFileError(str(error), f"{end}_variable") from None
    if record.length > MOST_VALUES:
        raise InputError(f"{path}: it holds more than the limit of {MOST_VALUES:,} samples. A fit needs far fewer.")
    if not (record.length and record.is_complex):
        raise InputError(f"{path}: its samples are real, but an IQ record has both I and Q.")
    return record
