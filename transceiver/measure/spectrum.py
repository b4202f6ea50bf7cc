"""Leakage and bandwidth of a filter that is driven by independent symbols. Frequencies are in symbol rates."""

import torch
from scipy.optimize import brentq
from torch import Tensor


def leakage_matrix(length: int, bandwidth: float, samples_per_symbol: int) -> Tensor:
    """Φ [tap, tap], such that gᴴΦg is the energy of taps g outside ±bandwidth/2."""
    share = bandwidth / samples_per_symbol
    lags = torch.arange(length, dtype=torch.float64)
    return torch.eye(length, dtype=torch.float64) - share * torch.sinc(share * (lags[:, None] - lags))


def aclr_db(taps: Tensor, leakage: Tensor) -> Tensor:
    """The energy outside the band of `leakage`, over that inside."""
    outside = _share_outside(taps, leakage).clamp(1e-15, 1 - 1e-15)
    return 10 * torch.log10(outside / (1 - outside))


def occupied_bandwidth(taps: Tensor, samples_per_symbol: int, share: float = 0.999) -> float:
    """The width of the band around the carrier that holds this share of the energy."""

    def excess(bandwidth: float) -> float:
        return float(_share_outside(taps, leakage_matrix(len(taps), bandwidth, samples_per_symbol))) - (1 - share)

    return float(brentq(excess, 0, samples_per_symbol, xtol=1e-7))


def _share_outside(taps: Tensor, leakage: Tensor) -> Tensor:
    # In single precision the rounding of this sum is as large as a leakage of -70 dB.
    parts = (torch.view_as_real(taps) if taps.is_complex() else taps[:, None]).double()
    return (parts * (leakage @ parts)).sum() / parts.square().sum()
