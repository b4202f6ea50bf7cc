"""The test vector: bits, with the symbols and samples that a correct transmitter makes of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transceiver.exports.csv import table
from transceiver.transmitter.standard_constellations import label_bits
from transceiver.waveform.file import Waveform

_LEAST_SYMBOLS = 256
_STRIDE = 157  # spreads the first labels out; it is odd, so none is lost


class Vector(NamedTuple):
    """Every label at least once, mapped and filtered, with no pilots."""

    bits: NDArray[Any]
    symbols: NDArray[Any]
    samples: NDArray[Any]  # samples_per_symbol for each symbol, so without the filter's tail

    @classmethod
    def of(cls, points: NDArray[Any], taps: NDArray[Any], samples_per_symbol: int) -> "Vector":
        """Exact if the points and taps are whole numbers."""
        bits, symbols = labelled(points, max(len(points), _LEAST_SYMBOLS))
        spaced = np.zeros(len(symbols) * samples_per_symbol, complex)
        spaced[::samples_per_symbol] = symbols
        return cls(bits, symbols, np.convolve(spaced, taps)[: len(spaced)])

    def files(self, folder: str, whole: bool = False) -> dict[str, bytes]:
        """bits.csv, symbols.csv and samples.csv."""
        files = {f"{folder}/bits.csv": table({"bit": self.bits})}
        for name, values in (("symbols", self.symbols), ("samples", self.samples)):
            parts = {"re": values.real, "im": values.imag}
            files[f"{folder}/{name}.csv"] = table({key: x.astype(np.int64) if whole else x for key, x in parts.items()})
        return files


def labelled(points: NDArray[Any], count: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The bits and the points of so many labels."""
    steps = np.arange(count)
    triangular = steps * (steps + 1) // 2  # these visit every residue of a power of two
    labels = triangular * _STRIDE % len(points)
    return label_bits(len(points).bit_length() - 1)[labels].ravel(), points[labels]


def vector_of(waveform: Waveform, samples_per_symbol: int) -> Vector:
    """The test vector in floating point."""
    arrays = waveform.arrays()
    return Vector.of(arrays["constellation"], arrays["tx_taps"], samples_per_symbol)
