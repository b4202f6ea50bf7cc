"""A frequency response in the signal chain, applied by FFT."""

import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.core.randomness import complex_noise
from transceiver.impairments.response.description import Echoes, Measured
from transceiver.parts import LinkInfo
from transceiver.signal.power import gain_to_match

_RIPPLE_SYMBOLS = 4  # a ripple's echoes come after 1 to this many symbols


class ResponseBlock(nn.Module):
    """Each call draws one ripple for all its blocks, as if they went through one unit of a production run.

    What a block's end leaves behind wraps round into its prefix, as the block before it would.
    """

    def __init__(self, response: Measured | Echoes | None, ripple_db: float, link: LinkInfo) -> None:
        super().__init__()
        self._response, self._ripple_db, self._link = response, ripple_db, link
        self._known: dict[tuple[int, torch.device], tuple[Tensor, Tensor, Tensor]] = {}

    def forward(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        size = next_fast_len(signal.shape[1] + self._link.filter_taps, real=True)
        response, waves, waves_in_band = self._at(size, signal.device)
        if self._ripple_db:  # the logarithm of a minimum-phase response has only late terms
            weights = complex_noise((_RIPPLE_SYMBOLS,), rng, signal.device)
            low, high = (weights @ waves_in_band).real.aminmax()
            response = response * (weights * (self._ripple_db * math.log(10) / 20 / (high - low)) @ waves).exp()
        filtered: Tensor = torch.fft.ifft(torch.fft.fft(signal, size) * response)[:, : signal.shape[1]]
        return filtered * gain_to_match(signal, filtered)

    def _at(self, size: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
        """The fixed response [bin], and the waves [delay, bin] of a ripple, also on a grid over the band."""
        if (size, device) not in self._known:
            link, delays = self._link, np.arange(1, _RIPPLE_SYMBOLS + 1)[:, None]
            cycles = np.fft.fftfreq(size, 1 / link.samples_per_symbol)
            fixed = self._response.at(cycles * link.symbol_rate_hz, link) if self._response else np.ones(size)
            in_band = np.linspace(-0.5, 0.5, 256) * (1 + link.excess_bandwidth)
            response, waves, waves_in_band = (
                torch.tensor(one, dtype=torch.complex64, device=device)
                for one in (fixed, np.exp(-2j * np.pi * delays * cycles), np.exp(-2j * np.pi * delays * in_band))
            )
            self._known[size, device] = response, waves, waves_in_band
        return self._known[size, device]
