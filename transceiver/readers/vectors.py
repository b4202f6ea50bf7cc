"""A user's own constellation or taps: which reader a file gets, and which of its variables is meant."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from transceiver.core.errors import InputError, shown
from transceiver.core.text import read_text
from transceiver.readers import vector_table
from transceiver.readers.cells import listed, plain
from transceiver.readers.formats import arrays, c_header, coe, fcf, ftr, gnuradio, grc, mif
from transceiver.readers.labels import find_labels, is_bits, labels_in
from transceiver.readers.signals import choose_signal
from transceiver.readers.source import Contents, Source
from transceiver.readers.table import MAX_BYTES, Table, check_size, json_in
from transceiver.settings.base import OptionalCount, Settings
from transceiver.waveform.file import Waveform

_FORMATS = (coe, mif, fcf, ftr, c_header, grc, gnuradio)
_RATES = ("samples_per_symbol", "sps")
_LONGEST_WORD = 53  # a float holds no more

Variables = dict[str, NDArray[Any]]


class VectorOptions(Settings):
    """What a file may leave open."""

    variable: str | None = None
    labels: str | None = None
    word_length: OptionalCount = Field(default=None, ge=2, le=_LONGEST_WORD)


class Vector(NamedTuple):
    """Taps, or points in the order of their labels."""

    values: NDArray[np.complex128]
    samples_per_symbol: int | None  # if the file tells
    notes: list[str]  # what was assumed or left out


def read_contents(path: Path, is_taps: bool) -> Contents:
    """By the reader of its format, or else as a plain table."""
    if path.suffix.lower() in arrays.SUFFIXES:
        return arrays.read(path)
    if path.suffix.lower() == ".json" and '"constellation"' in read_text(path, 8 * MAX_BYTES):
        waveform = Waveform.load(path)
        return Contents(waveform.arrays() | {"samples_per_symbol": np.array(waveform.samples_per_symbol or 0)})
    source = Source(str(path), plain(read_text(path, MAX_BYTES)))
    check_size(source.text, source.name)
    for known in _FORMATS:
        if known.SIGNATURE.search(source.text):
            contents: Contents = known.read(source)
            return contents
    if variables := arrays.in_json(json_in(source.text, source.name)):
        return Contents(variables)
    if vector_table.COMPLEX.search(source.text):
        return vector_table.read_complex(source)
    table = Table.parse(source.text, source.name, least_columns=1 if is_taps else 2)
    return vector_table.read_taps(table) if is_taps else vector_table.read_points(table)


def from_halves(source: str, real: Contents, imaginary: Contents) -> Contents:
    """The complex values of which two memories hold the parts."""
    first, second = (half.variables.get("values", np.zeros(0)) for half in (real, imaginary))
    alike = (real.are_words, real.word_length) == (imaginary.are_words, imaginary.word_length)
    if not (alike and len(first) == len(second) > 0):
        raise InputError(f"{source}: its _re and _im files must have the same number of values, in the same format.")
    notes = ["It is put together from its _re and _im files.", *real.notes, *imaginary.notes]
    return Contents({"values": first + 1j * second}, notes, are_words=real.are_words, word_length=real.word_length)


def choose_vector(source: str, contents: Contents, names: Sequence[str], options: VectorOptions) -> Vector:
    """Of several vectors it takes the `variable` of the options, else the first that is there of `names`."""
    is_taps, wanted = "taps" in names, options.variable
    if wanted in names and wanted not in contents.variables and contents.variables.keys() & {"values", "taps"}:
        wanted = None  # the one vector of a text file also goes by the name of its setting
    name, values, others = _choose(source, contents, ["values", *names] if contents.are_columns else names, wanted)
    variables, notes = others if contents.are_columns else _beside(name, others), list(contents.notes)
    if contents.are_words or options.word_length:
        values, remarks = _signed(source, values, options.word_length or contents.word_length, is_taps)
        if options.word_length and not remarks:
            remarks = ["Its values have their signs already, so word_length is not used."]
        notes += remarks

    if is_taps and options.labels:
        raise InputError(f"{source}: taps have no labels.")
    if not is_taps:
        labelled = "in their order"
        if found := find_labels(source, variables, len(values), options.labels, contents.are_columns):
            values, as_bits = values[found[1].argsort()], is_bits(labels := variables[found[0]])
            others = {other: array for other, array in others.items() if array is not labels}
            labelled = f"by {shown(found[0])}" + (", with the most significant bit first" if as_bits else "")
        notes.append(f"They are labelled {labelled}" + ("." if values.imag.any() else ", and all are real."))
    rate = _rate(source, variables) if is_taps else None
    return Vector(values, rate, _left_out(contents, name, others) + notes)


def vector_in(
    source: str, contents: Contents, names: Sequence[str], variable: str | None
) -> tuple[NDArray[np.complex128], Variables, list[str]]:
    """The same for plain samples, with the variables beside them, and a note of what is left out."""
    name, values, others = _choose(source, contents, names, variable)
    return values, _beside(name, others), _left_out(contents, name, others)


def _choose(
    source: str, contents: Contents, usual: Sequence[str], wanted: str | None
) -> tuple[str, NDArray[np.complex128], Variables]:
    """The vector's name and values, and the other variables."""
    others = dict(contents.variables)
    vectors = [name for name, array in others.items() if array.size > 1 and array.dtype.kind in "iufc"]
    if not vectors:
        raise InputError(f"{source}: it has no vector of two or more numbers. Those in a cell are not read.")
    unlikely = [name for name in vectors if labels_in(others[name], max(others[name].shape)) is not None]
    if not wanted and any(not _struct(name) and name not in unlikely for name in vectors):
        vectors = [name for name in vectors if not _struct(name)]  # a struct beside a vector holds its parameters
    name, parts = choose_signal(source, vectors, usual, wanted, unlikely)
    first, *second = (np.squeeze(others.pop(part)) for part in parts)
    if second and (first.shape != second[0].shape or np.iscomplexobj([first, *second])):
        raise InputError(f"{source}: {listed(parts)} must be real and of one length, to be the two parts of a vector.")
    return name, _values(source, name, first + 1j * second[0] if second else first), others


def _struct(name: str) -> str:
    """That of which this is a field, as in `capture.`, if any."""
    return found[0] if (found := re.match(r"(?i)([a-z]\w*\.)+(?=[a-z])", name)) else ""


def _beside(name: str, variables: Variables) -> Variables:
    """Those in the same struct, by the names of their fields, and those in none."""
    own = _struct(name)
    return {one.removeprefix(own): array for one, array in variables.items() if _struct(one) in ("", own)}


def _left_out(contents: Contents, name: str, others: Variables) -> list[str]:
    used = "" if contents.are_columns else f"Its variable {shown(name)} is used. "
    return [f"{used}Left out: {listed(left)}."] if (left := [one for one in others if others[one].size > 1]) else []


def _values(source: str, name: str, array: NDArray[Any]) -> NDArray[np.complex128]:
    array = np.squeeze(array)
    if array.ndim == 2 and 2 in array.shape and not np.iscomplexobj(array):
        array = (array if array.shape[1] == 2 else array.T) @ np.array([1, 1j])
    if array.ndim != 1:
        raise InputError(f"{source}: {shown(name)} has the shape {array.shape}, but it must be a vector, or pairs.")
    if not np.isfinite(array).all() or not 0 < np.abs(array).max() < 1e30:
        raise InputError(f"{source}: its values must be finite, and not all zero.")
    return array.astype(complex)


def _signed(
    source: str, words: NDArray[np.complex128], word_length: int | None, is_taps: bool
) -> tuple[NDArray[np.complex128], list[str]]:
    """Undoes two's complement, and says what was assumed. Without a `word_length`, the largest word tells it."""
    parts = np.stack([words.real, words.imag])
    if (parts < 0).any() or (parts % 1).any():  # they have their signs already
        return words, []
    needed = int(parts.max()).bit_length()
    if needed > _LONGEST_WORD or not 2 <= (word_length or 2) <= _LONGEST_WORD:
        raise InputError(f"{source}: its words must have 2 to {_LONGEST_WORD} bits.")
    if needed > (bits := word_length or needed):
        raise InputError(f"{source}: the word {int(parts.max()):#x} does not fit in {bits} bits.")
    values = np.array([1, 1j]) @ np.where(parts >= 2 ** (bits - 1), parts - 2**bits, parts)
    # A pulse at several samples a symbol is smooth, but jumps across the whole range if its signs are misread.
    if is_taps and np.linalg.norm(np.diff(words)) < np.linalg.norm(np.diff(values)):
        return words, ["Its words are taken as unsigned, since in two's complement the pulse would be jagged."]
    remedy = "" if word_length else " If they are longer, give word_length."
    return values, [f"Its words are taken as two's complement in {bits} bits.{remedy}"]


def _rate(source: str, variables: dict[str, NDArray[Any]]) -> int | None:
    for name in _RATES:
        if name in variables and variables[name].size and variables[name].dtype.kind in "iufc":
            if (rate := float(np.nan_to_num(variables[name].real.flat[0]))) % 1:
                raise InputError(f"{source}: {name} is {rate:g}, but it must be a whole number.")
            return int(rate) or None
    return None
