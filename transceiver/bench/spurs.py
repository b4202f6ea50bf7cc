"""Finding a tone in what the known signal leaves unexplained, where it stands out far more than in the spectrum."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch

from transceiver.core.units import to_db

_BINS, _SPREAD = 256, 3  # over the symbol rate, and to either side of a tone that the window and phase noise widen
_LEAST_REST = 0.03  # of the noise; a smaller difference of two estimates says nothing
_FAINT = 1e-5  # of the signal's power; no constellation notices less
_HEIGHT = 3  # by which a tone stands above the median


class Spur(NamedTuple):
    """The strongest tone in the band."""

    hz: list[float]  # in the recording; near the band's edge, two frequencies give the same symbols
    share: float  # of the power
    cost_db: float  # by which it lowers the SNR

    def __str__(self) -> str:
        places = " or ".join(f"{hz / 1e9:.2f}" for hz in self.hz)
        return f"a tone at {places} GHz (with {100 * self.share:.2g} % of the power)"


class SpurMeter:
    """At one sample a symbol."""

    def __init__(self) -> None:
        self._error, self._signal = np.zeros(_BINS), 0.0

    def add(self, error: NDArray[Any], expected: NDArray[Any]) -> None:
        """One frame's symbols."""
        self._error += welch(error, nperseg=_BINS, detrend=False, return_onesided=False)[1] / _BINS
        self._signal += float(np.mean(np.abs(expected) ** 2))

    def strongest(self, centre_hz: float, symbol_rate_hz: float, excess_bandwidth: float, noise: float) -> Spur | None:
        """A negative symbol rate stands for a mirrored spectrum. The `noise` is over the signal, and holds the tone."""
        peak, floor = int(self._error.argmax()), float(np.median(self._error))
        if self._error[peak] <= _HEIGHT * floor:
            return None
        near = np.arange(peak - _SPREAD, peak + _SPREAD + 1)
        excess = (self._error[near % _BINS] - floor).clip(0)
        cycles, power = float(near @ excess / excess.sum()) / _BINS, float(excess.sum())
        if power < _FAINT * self._signal:
            return None
        inside = [one for one in sorted((cycles - 1, cycles), key=abs) if abs(one) <= (1 + excess_bandwidth) / 2]
        hz, total = [centre_hz + one * symbol_rate_hz for one in inside], float(self._error.sum())
        return Spur(hz, power / (self._signal + total), -to_db(max(1 - power / self._signal / noise, _LEAST_REST)))
