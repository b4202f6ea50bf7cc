"""OFDM as it is sent: each symbol behind its cyclic prefix, and faded into the next by a raised-cosine window."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import matmul_toeplitz
from torch import Tensor

from transceiver.signal.ofdm import to_signal


class SymbolTiming(NamedTuple):
    """A symbol is sent as a ramp of `window` samples, then `prefix` samples, then its body.

    In the ramp it fades in while the symbol before fades out. The ramp takes time of its own, so that the whole
    prefix is left for the echoes.
    """

    subcarriers: int
    oversampling: int
    prefix: int = 0
    window: int = 0

    @classmethod
    def of(cls, subcarriers: int, oversampling: int, prefix_percent: float, window_percent: float) -> "SymbolTiming":
        """With both rounded to whole samples."""
        body = subcarriers * oversampling
        return cls(subcarriers, oversampling, round(body * prefix_percent / 100), round(body * window_percent / 100))

    @property
    def body(self) -> int:
        """The samples that a receiver transforms."""
        return self.subcarriers * self.oversampling

    @property
    def period(self) -> int:
        """The samples from one symbol to the next."""
        return self.window + self.prefix + self.body

    @property
    def is_extended(self) -> bool:
        """Whether anything is sent between the bodies."""
        return self.period > self.body

    def signal(self, symbols: Tensor) -> Tensor:
        """Subcarriers [..., N] to samples [symbol, period]. The last symbol fades into the first, so they loop."""
        bodies = to_signal(symbols, self.oversampling).flatten(0, -2)
        if not self.is_extended:
            return bodies
        start, rise = self.body - self.prefix, raised_cosine(self.window, symbols.device)
        ramps = bodies[:, start - self.window : start] * rise + bodies[:, : self.window].roll(1, 0) * (1 - rise)
        return torch.cat([ramps, bodies[:, start:], bodies], 1)

    def mean_power(self, symbols: Tensor) -> Tensor:
        """That of their signal."""
        return 2 * torch.view_as_real(self.signal(symbols) if self.is_extended else symbols).square().mean()

    def centring(self) -> Tensor:
        """Factors [N] that refer the subcarriers' phases to the middle of the extended symbol."""
        indices = torch.arange(self.subcarriers) - self.subcarriers // 2
        return torch.exp(-1j * torch.pi * indices * (self.prefix + 1) / self.body)


@lru_cache(8)
def centred_leakage(timing: SymbolTiming) -> Tensor:
    """Φ, such that xᴴΦx is a symbol's energy outside the band, if a lone subcarrier has an energy of 1.

    x is the subcarriers times `centring`. The extended symbol is symmetric about its middle, so this Φ is real.
    """
    rise = raised_cosine(timing.window, torch.device("cpu")).double().numpy()
    envelope = np.concatenate([rise, np.ones(timing.prefix + timing.body), 1 - rise])
    lags, indices = np.arange(len(envelope)), np.arange(timing.subcarriers) - timing.subcarriers // 2
    waves = envelope[:, None] * np.exp(2j * np.pi * np.outer(lags - lags.mean(), indices) / timing.body)
    low_pass = np.sinc(lags / timing.oversampling) / timing.oversampling
    outside = waves - matmul_toeplitz((low_pass, low_pass), waves)
    return torch.from_numpy((waves.conj().T @ outside).real / (envelope @ envelope))


def raised_cosine(samples: int, device: torch.device) -> Tensor:
    """The ramp from 0 to 1 by which a symbol fades in."""
    return torch.sin(torch.pi / 2 * (torch.arange(samples, device=device) + 0.5) / samples).square()
