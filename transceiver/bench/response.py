"""The frequency response between the generator's samples and the recording."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft, ifft
from scipy.linalg import solve_toeplitz

from transceiver.bench.layout import Layout
from transceiver.core.units import from_db
from transceiver.receiver.equaliser import Estimate

_WEAKEST_ECHO_DB = -45
_SURE = 10  # a tap's power over its noise
_MARGIN_SYMBOLS, _LONGEST_SYMBOLS = 12, 1024
_WEAKEST_DB = -13  # of the transmit filter, below which the response is held and not measured


class TapFit:
    """The taps at these lags that turn what was sent into what was received, with the least squared error."""

    def __init__(self, lags: range, ridge: float = 1e-9) -> None:
        self.lags, self._ridge = lags, ridge
        self._own, self._cross = np.zeros((2, len(lags)), complex)

    def add(self, received: NDArray[Any], sent: NDArray[Any]) -> None:
        """One period of each. It may have a phase of its own."""
        spectrum = fft(sent)
        cross = ifft(fft(received) * spectrum.conj())[self.lags]
        self._own += ifft(np.abs(spectrum) ** 2)[: len(self.lags)]
        self._cross += cross * np.exp(1j * np.angle(np.vdot(cross, self._cross)))

    def taps(self) -> NDArray[Any]:
        """[lag]."""
        own = np.r_[self._own[0] * (1 + self._ridge), self._own[1:]]
        return np.asarray(solve_toeplitz((own, own.conj()), self._cross))


def lags_of(estimate: Estimate) -> range:
    """Those in symbols that a preamble shows to matter."""
    power = estimate.taps.abs().square().numpy()
    least = max(power.max() * from_db(_WEAKEST_ECHO_DB), _SURE * float(estimate.noise_variance) / len(power))
    lags = np.fft.fftfreq(len(power), 1 / len(power))[power > least]
    lags = lags[np.abs(lags) <= _LONGEST_SYMBOLS]
    return range(int(lags.min(initial=0)) - _MARGIN_SYMBOLS, int(lags.max(initial=0)) + _MARGIN_SYMBOLS + 1)


def response_of(fit: TapFit, layout: Layout) -> tuple[NDArray[Any], NDArray[Any]]:
    """From taps at two samples a symbol: frequencies in symbol rates over the band, and a response of mean power 1."""
    half_band = (1 + layout.settings.excess_bandwidth) / 2 * 1.001
    cycles = np.linspace(-half_band, half_band, 4 * len(fit.lags) + 1)
    sent = np.abs(layout.loop.response("tx", cycles)) ** 2
    seen = cycles[sent > sent.max() * from_db(_WEAKEST_DB)]
    delay = np.exp(-1j * np.pi * np.clip(cycles, seen[0], seen[-1]))  # of one tap
    response = np.polyval(fit.taps()[::-1], delay) * delay ** fit.lags[0]
    level = np.sqrt(np.average(np.abs(response) ** 2, weights=sent))
    return cycles, response / level * np.exp(-1j * np.angle(response @ sent))
