"""OFDM without its prefix: the oversampled signal, its leakage, and channel estimation from pilots."""

import torch
from torch import Tensor, nn

from transceiver.measure.spectrum import series_leakage
from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.transmitter.constellation import Constellation


def subcarrier_frequencies(count: int) -> Tensor:
    """In units of the bandwidth, lowest first."""
    return (torch.arange(count) - (count - 1) / 2) / count


def subcarrier_leakage(count: int) -> Tensor:
    """Φ, such that xᴴΦx is the energy of an OFDM symbol outside its `count` subcarrier spacings."""
    return series_leakage(count, count)


def half_period_shift(count: int, device: torch.device) -> Tensor:
    """The subcarriers' values at -T/2."""
    return 1 - 2.0 * ((torch.arange(count, device=device) - count // 2) % 2)


def to_signal(symbols: Tensor, oversampling: int) -> Tensor:
    """Subcarriers [..., N] to samples [..., N · oversampling] of the same mean power, from -T/2 on."""
    count = symbols.shape[-1]
    padded = nn.functional.pad(symbols * half_period_shift(count, symbols.device), (0, count * (oversampling - 1)))
    signal: Tensor = torch.fft.ifft(padded.roll(-(count // 2), -1), norm="forward") / count**0.5
    return signal


def symbols_aclr_db(symbols: Tensor, leakage: Tensor) -> Tensor:
    """Of OFDM symbols [..., N], from `subcarrier_leakage`."""
    parts = torch.view_as_real(symbols).transpose(-1, -2).flatten(0, -2).double()
    outside = ((parts @ leakage) * parts).sum()
    return 10 * torch.log10(outside / (parts.square().sum() - outside))


def channel_covariance(responses: Tensor) -> Tensor:
    """[subcarrier, subcarrier] of channels [channel, subcarrier]."""
    precise = responses.to(torch.complex128)
    return precise.T @ precise.conj() / len(precise)


def lmmse_estimate(ratios: Tensor, pilots: Tensor, covariance: Tensor, noise_variance: float) -> tuple[Tensor, Tensor]:
    """From received over sent [grid, pilot] on these subcarriers: the channel [grid, N], and its error variance [N]."""
    noisy = covariance[pilots][:, pilots] + noise_variance * torch.eye(len(pilots), device=covariance.device)
    weights = torch.linalg.solve(noisy, covariance[pilots])
    error = (covariance - covariance[:, pilots] @ weights).diagonal().real
    return ratios @ weights.conj().to(ratios.dtype), error.float()


def one_tap_llrs(received: Tensor, channel: Tensor, noise_variance: Tensor, constellation: Constellation) -> Tensor:
    """LLRs [..., K], where the noise's variance includes the error of the channel's estimate."""
    matched, precision = channel.conj() * received / noise_variance, channel.abs().square() / noise_variance
    metrics = circular_metrics(torch.view_as_real(matched), precision[..., None], constellation.pairs)
    return bit_llrs(posteriors(metrics), constellation.bits)
