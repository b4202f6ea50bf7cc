"""The settings that give a constellation or taps: by a name, or by the user's own file."""

import re
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from transceiver.core.errors import InputError, canonical, shown
from transceiver.core.notes import notes
from transceiver.readers.source import Contents
from transceiver.readers.vectors import VectorOptions, choose_vector, from_halves, read_contents
from transceiver.settings.base import COMPOUND, Settings, split_compound
from transceiver.settings.file_values import beside, brief, content_of, find_file, once_per_file, with_data
from transceiver.transmitter.standard_constellations import STARTS, Points
from transceiver.waveform.file import MAX_TAPS, Pair, Real

BEST_STANDARD = "best-standard"  # a trial chooses among APSK and the kinds of QAM
LEAST_SQUARES = "least-squares"  # filters that are designed to meet the limits

_VARIABLES = {
    "constellation": ("constellation", "const", "points"),
    "tx_taps": ("tx_taps", "taps"),
    "rx_taps": ("rx_taps", "taps"),
}
_HALF = re.compile(r"(?i)_(re|im)(?=\.(coe|mif)$)")  # a memory holds only real numbers
_OTHER_HALF = str.maketrans("reimREIM", "imreIMRE")

_read = once_per_file(read_contents)


class _OwnPoints(Settings):
    points: list[Pair] = Field(min_length=2, max_length=1024)


class _OwnTaps(Settings):
    taps: list[Real] = Field(min_length=2, max_length=MAX_TAPS)
    samples_per_symbol: int | None = None


class OwnTaps(NamedTuple):
    """Taps from a file, and what is known of their rate."""

    taps: NDArray[np.float64]
    samples_per_symbol: int | None  # if the file says
    likely_samples_per_symbol: float  # by the width at which the spectrum has fallen by 3 dB


@lru_cache
def own_points(setting: str) -> Points | None:
    """None for a constellation that has a name."""
    if (content := content_of(setting)) is None:
        return None
    points = np.array(_OwnPoints.nested(content).points) @ np.array([1, 1j])
    if len(points) & (len(points) - 1) or len(np.unique(points)) < len(points):
        raise InputError(f"it has {len(points)} points, but they must be a power of two in number, and all different.")
    return np.asarray(points)


@lru_cache
def own_taps(setting: str) -> OwnTaps | None:
    """None for a filter that has a name."""
    if (content := content_of(setting)) is None:
        return None
    own = _OwnTaps.nested(content)
    density = np.abs(np.fft.fft(own.taps, 8192)) ** 2
    if not density.any():
        raise InputError("its taps are all zero.")
    return OwnTaps(np.array(own.taps), own.samples_per_symbol, 8192 / np.sum(density >= density.max() / 2))


def _describe(kind: str, names: tuple[str, ...], value: object) -> str:
    main, options = split_compound(value)
    if not options and canonical(main) in names:
        return canonical(main)
    if main is None or isinstance(main, list | dict):
        raise InputError(f"it takes a file, as in {{file: ours.mat, variable: x}}, or one of {', '.join(names)}.")
    if options and (canonical(main) in names or content_of(main)):
        raise InputError(f"{shown(brief(main))} is not a file, so it takes no {shown(next(iter(options)))}.")
    if not content_of(main):
        paths = _find_files(main, names)
        parts = (_read(path, kind != "constellation") for path in paths)
        main = _from_files(paths[0], kind, VectorOptions.nested(options), *parts)
    (own_points if kind == "constellation" else own_taps)(main)
    return str(main)


def _find_files(text: object, names: tuple[str, ...]) -> list[Path]:
    """The one that is named or, for `x_re.coe` or `x_im.coe`, both of these."""
    path = find_file(text, names)
    if not (isinstance(text, str) and (half := _HALF.search(text))):
        return [path]
    other = beside(text, text[: half.start()] + half[0].translate(_OTHER_HALF) + text[half.end() :])
    try:
        return [path, find_file(other)] if half[1].lower() == "re" else [find_file(other), path]
    except ValueError:
        name = shown(Path(other).name)
        raise InputError(f"{path}: it has only one part of each value. Put {name} beside it.") from None


@lru_cache
def _from_files(path: Path, kind: str, options: VectorOptions, *parts: Contents) -> str:
    contents = from_halves(str(path), *parts) if len(parts) == 2 else parts[0]
    values, samples_per_symbol, remarks = choose_vector(str(path), contents, _VARIABLES[kind], options)
    if len(values) > (most := 1024 if kind == "constellation" else MAX_TAPS):
        raise InputError(f"{path}: it has {len(values):,} values, but the limit is {most:,}.")
    # Rounded at one scale, so that the id does not depend on how the file was saved.
    values = np.round(values / np.sqrt(np.mean(np.abs(values) ** 2)), 7) + 0.0
    if kind != "constellation" and values.imag.any():
        remedy = "To measure complex ones, write them into a waveform.json as [re, im] pairs."
        raise InputError(
            " ".join([f"{path}: its taps are complex, but {kind} takes only real ones.", *remarks, remedy])
        )
    notes.info(" ".join([f"{path.name}: {len(values)} {'points' if kind == 'constellation' else kind}.", *remarks]))
    if kind == "constellation":
        return with_data(path.name, {"points": np.stack([values.real, values.imag], 1).tolist()})
    return with_data(path.name, {"taps": values.real.tolist(), "samples_per_symbol": samples_per_symbol})


Start = Annotated[str, BeforeValidator(partial(_describe, "constellation", (*STARTS, BEST_STANDARD))), COMPOUND]
TxTaps = Annotated[str, BeforeValidator(partial(_describe, "tx_taps", ("rrc", LEAST_SQUARES))), COMPOUND]
RxTaps = Annotated[str, BeforeValidator(partial(_describe, "rx_taps", ("matched",))), COMPOUND]
