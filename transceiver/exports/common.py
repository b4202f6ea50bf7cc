"""What goes with every export: waveform.json, the note on conventions, and the test vector."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transceiver.systems import find_system
from transceiver.transmitter.standard_constellations import label_bits
from transceiver.waveform.file import Waveform

_LEAST_SYMBOLS = 256


class Vector(NamedTuple):
    """Every label at least once, mapped and filtered, with no pilots."""

    bits: NDArray[Any]
    symbols: NDArray[Any]
    samples: NDArray[Any]  # samples_per_symbol for each symbol, so without the filter's tail

    @classmethod
    def of(cls, points: NDArray[Any], taps: NDArray[Any], samples_per_symbol: int) -> "Vector":
        """Exact if the points and taps are whole numbers."""
        count = max(len(points), _LEAST_SYMBOLS)
        steps = np.arange(count)
        labels = (steps * (steps + 1) // 2 * 157 % count) % len(points)  # triangular numbers visit every residue
        spaced = np.zeros(count * samples_per_symbol, complex)
        spaced[::samples_per_symbol] = points[labels]
        bits = label_bits(len(points).bit_length() - 1)[labels].ravel()
        return cls(bits, points[labels], np.convolve(spaced, taps)[: len(spaced)])

    def files(self, folder: str, whole: bool = False) -> dict[str, bytes]:
        """bits.csv, symbols.csv and samples.csv."""
        files = {f"{folder}/bits.csv": table({"bit": self.bits})}
        for name, values in (("symbols", self.symbols), ("samples", self.samples)):
            parts = {"re": values.real, "im": values.imag}
            files[f"{folder}/{name}.csv"] = table({key: x.astype(np.int64) if whole else x for key, x in parts.items()})
        return files


def settings_of(waveform: Waveform) -> Any:
    """With the defaults for whatever the waveform does not say."""
    return find_system(waveform.system).settings_of(waveform, {})


def vector_of(waveform: Waveform) -> Vector:
    """The test vector in floating point."""
    arrays = waveform.arrays()
    return Vector.of(arrays["constellation"], arrays["tx_taps"], settings_of(waveform).samples_per_symbol)


def table(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """CSV with a heading, and numbers that read back exactly."""
    rows = [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def note(name: str, text: str) -> dict[str, bytes]:
    """A format's own note."""
    return {f"README-{name}.txt": (textwrap.dedent(text).strip() + "\n\nREADME.txt has the conventions.\n").encode()}


def readme(waveform: Waveform, conventions: str) -> dict[str, bytes]:
    """waveform.json and README.txt. They are the same whichever formats are chosen, so more can be added later."""
    bits = waveform.bits_per_symbol
    text = f"""\
        A waveform from wavesweep's {waveform.system} system, with 2^{bits} points.
        waveform.json has all of it, with its settings and measurements.

        Labels    A point's index is its label. Of each {bits} bits, the first is the most significant.
        Scale     Use all values as they are. Turn off any normalisation in your tool.
        LLR       log P(1)/P(0): positive means 1.
        """
    text = textwrap.dedent(text) + textwrap.dedent(conventions).strip() + "\n"
    return {"waveform.json": waveform.to_json().encode(), "README.txt": text.encode()}
