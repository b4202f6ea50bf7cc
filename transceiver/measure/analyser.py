"""A spectrum analyser, and the room that its trace leaves under a mask."""

import math
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from scipy.signal.windows import blackmanharris
from torch import Tensor, nn

_NOISE_BINS = 2.0044  # the window's noise bandwidth
_LOBE_BINS = 4  # to each side of a tone
_SOFTNESS_DB = 0.3  # bins this near the worst one share its gradient


def level_db(density: Tensor) -> Tensor:
    """Finite also where there is nothing."""
    return 10 * density.clamp(min=1e-20).log10()


class Analyser(nn.Module):
    """Welch's estimate under a Blackman-Harris window, whose side lobes are 92 dB down.

    The spectrum's peak is looked for beside the carrier, or a leaking one would raise the whole mask. Where the mask
    is at 0 dBr or above it cannot be broken, and so says nothing about the room.
    """

    window: Tensor
    limited: Tensor  # the bins where the mask is below 0 dBr
    limits_db: Tensor  # there
    beside_carrier: Tensor  # bins

    def __init__(
        self, mask_db: Callable[[NDArray[np.float64]], NDArray[np.float64]], sample_rate_hz: float, rbw_hz: float
    ) -> None:
        super().__init__()
        self.size = next_fast_len(round(_NOISE_BINS * sample_rate_hz / rbw_hz), real=True)
        self.offset_hz = np.fft.fftfreq(self.size, 1 / sample_rate_hz).astype(np.float64)
        limits_db = mask_db(self.offset_hz)
        for name, tensor in {
            "window": torch.tensor(blackmanharris(self.size, sym=False)).float(),
            "limited": torch.tensor(np.flatnonzero(limits_db < 0)),
            "limits_db": torch.tensor(limits_db[limits_db < 0]).float(),
            "beside_carrier": torch.arange(_LOBE_BINS, self.size - _LOBE_BINS + 1),
        }.items():
            self.register_buffer(name, tensor, persistent=False)

    def density(self, signal: Tensor) -> Tensor:
        """[bin] of steady samples [block, sample], in no particular unit."""
        spectra = torch.fft.fft(signal.unfold(1, self.size, math.ceil(self.size / 3)) * self.window)
        return torch.view_as_real(spectra).square().mean((0, 1)).sum(1)

    def peak_db(self, density: Tensor) -> Tensor:
        """It has no gradient, or training would grow a spike just to raise the mask."""
        return level_db(density.detach().index_select(0, self.beside_carrier).max())

    def trace_db(self, density: Tensor) -> Tensor:
        """[bin] against its peak."""
        return level_db(density) - self.peak_db(density)

    def margin_db(self, density: Tensor, elsewhere_db: Tensor | None = None) -> Tensor:
        """The least room under the mask. It is negative if the mask is broken.

        `elsewhere_db` is the most by which the mask is exceeded where the analyser does not see.
        """
        excess_db = self.trace_db(density).index_select(0, self.limited) - self.limits_db
        if elsewhere_db is not None:
            excess_db = torch.cat([excess_db, elsewhere_db[None]])
        soft_db = _SOFTNESS_DB * (excess_db / _SOFTNESS_DB).logsumexp(0)
        return -soft_db - (excess_db.max() - soft_db).detach()
