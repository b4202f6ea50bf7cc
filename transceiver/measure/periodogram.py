"""Leakage and bandwidth from a signal's samples, for where no closed form holds. Frequencies are in symbol rates."""

import torch
from scipy.optimize import brentq
from torch import Tensor

_SYMBOLS = 1024  # in a segment
_KAISER_BETA = 14  # its side lobes are over 100 dB down


class Periodogram:
    """Welch's estimate of the spectrum, with its gradient."""

    def __init__(self, signal: Tensor, samples_per_symbol: int) -> None:
        size = _SYMBOLS * samples_per_symbol
        window = torch.kaiser_window(size, periodic=True, beta=_KAISER_BETA, device=signal.device)
        spectra = torch.fft.fft(signal.flatten().unfold(0, size, size // 4) * window)
        self._density = (spectra.real.square() + spectra.imag.square()).sum(0).double()
        self._bins = torch.fft.fftfreq(size, 1 / size, device=signal.device).abs().double()
        self._samples_per_symbol = samples_per_symbol

    def aclr_db(self, bandwidth: float) -> Tensor:
        """The energy outside this band around the carrier, over that inside."""
        outside = self._share_outside(bandwidth).clamp(1e-15, 1 - 1e-15)
        return 10 * torch.log10(outside / (1 - outside))

    def occupied_bandwidth(self, share: float = 0.999) -> float:
        """The width of the band around the carrier that holds this share of the energy."""
        widest = self._samples_per_symbol + 1
        return float(brentq(lambda width: float(self._share_outside(width)) - (1 - share), -1, widest, xtol=1e-7))

    def _share_outside(self, bandwidth: float) -> Tensor:
        beyond = (self._bins + 0.5 - bandwidth / 2 * _SYMBOLS).clamp(0, 1)  # the band's edge cuts through a bin
        share: Tensor = self._density @ beyond / self._density.sum()
        return share
