"""Leakage and bandwidth of a filter that is driven by independent symbols. Frequencies are in symbol rates."""

import math

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import sici
from torch import Tensor

from transceiver.signal.power import power_of


def leakage_matrix(length: int, bandwidth: float, samples_per_symbol: int) -> Tensor:
    """Φ [tap, tap], such that gᴴΦg is the energy of taps g outside ±bandwidth/2."""
    share = bandwidth / samples_per_symbol
    lags = torch.arange(length, dtype=torch.float64)
    return torch.eye(length, dtype=torch.float64) - share * torch.sinc(share * (lags[:, None] - lags))


def series_leakage(count: int, bandwidth: float) -> Tensor:
    """The same for the coefficients of one period of a Fourier series, whose spectra are sinc(f - s).

    Its `count` harmonics are centred on the band, and `bandwidth` is in units of their spacing.
    """
    places = np.arange(count) - (count - 1) / 2
    distances = np.array([[-bandwidth / 2], [bandwidth / 2]]) - places  # from each harmonic to each edge
    angles = 2 * math.pi * np.maximum(np.abs(distances), 1e-12)
    sine, cosine = sici(angles)
    # By partial fractions, the product of two sincs integrates to a difference of cosine integrals.
    [logs], apart = np.diff(np.log(angles) - cosine, axis=0), places[:, None] - places
    inside = np.cos(math.pi * apart) * (logs[:, None] - logs) / (2 * math.pi**2 * (apart + np.eye(count)))
    own = np.sign(distances) * sine / math.pi - distances * np.sinc(distances) ** 2
    return torch.from_numpy(np.eye(count) - inside - np.diag(own[1] - own[0]))


def subcarrier_leakage(count: int) -> Tensor:
    """Φ, such that xᴴΦx is the energy of an OFDM symbol outside its `count` subcarrier spacings."""
    return series_leakage(count, count)


def within_leakage(shapes: Tensor, leakage: Tensor, limit_db: float) -> Tensor:
    """What is nearest to these shapes [coefficient, shape], and together leaks no more than the limit."""
    shares, directions = torch.linalg.eigh(leakage)
    parts, allowed = directions.T.to(shapes.dtype) @ shapes, 1 / (1 + 10 ** (-limit_db / 10))
    for strength in torch.logspace(-3, 14, 341):
        damped = parts / (1 + strength * shares.relu())[:, None]
        if (energies := damped.abs().square().sum(1)) @ shares <= allowed * energies.sum():
            break
    nearest: Tensor = directions.to(shapes.dtype) @ damped
    return nearest


def aclr_db(taps: Tensor, leakage: Tensor) -> Tensor:
    """The energy outside the band of `leakage`, over that inside."""
    outside = _share_outside(taps, leakage).clamp(1e-15, 1 - 1e-15)
    return 10 * torch.log10(outside / (1 - outside))


def symbols_aclr_db(symbols: Tensor, leakage: Tensor) -> Tensor:
    """Of OFDM symbols [..., N], from `subcarrier_leakage`."""
    parts = torch.view_as_real(symbols).transpose(-1, -2).flatten(0, -2).double()
    outside = ((parts @ leakage) * parts).sum()
    return 10 * torch.log10(outside / (parts.square().sum() - outside))


def looped_leakage(signals: Tensor, oversampling: int) -> Tensor:
    """The ACLR as a ratio, of signals [piece, sample] that each loop, so that their transforms need no window.

    The band is 1 / `oversampling` of the sample rate.
    """
    density, size = power_of(torch.fft.fft(signals)).sum(0), signals.shape[1]
    bins = torch.fft.fftfreq(size, 1 / size, device=signals.device).abs()
    outside = (bins - size / oversampling / 2 + 0.5).clamp(0, 1)  # half of a bin on the band's edge
    ratio: Tensor = density @ outside / (density @ (1 - outside))
    return ratio


def occupied_bandwidth(taps: Tensor, samples_per_symbol: int, share: float = 0.999) -> float:
    """The width of the band around the carrier that holds this share of the energy."""

    def excess(bandwidth: float) -> float:
        return float(_share_outside(taps, leakage_matrix(len(taps), bandwidth, samples_per_symbol))) - (1 - share)

    return float(brentq(excess, 0, samples_per_symbol, xtol=1e-7))


def _share_outside(taps: Tensor, leakage: Tensor) -> Tensor:
    # In single precision the rounding of this sum is as large as a leakage of -70 dB.
    parts = (torch.view_as_real(taps) if taps.is_complex() else taps[:, None]).double()
    return (parts * (leakage @ parts)).sum() / parts.square().sum()
