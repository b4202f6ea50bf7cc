"""The conventional OFDM receiver: LMMSE channel estimation from pilots, and LLRs for each subcarrier by itself."""

import torch
from torch import Tensor

from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.transmitter.constellation import Constellation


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


def channel_modes(covariance: Tensor, count: int) -> Tensor:
    """The strongest shapes [mode, N] that a channel is a random sum of."""
    powers, directions = torch.linalg.eigh(covariance)
    modes: Tensor = (directions * powers.relu().sqrt()).T[-count:]
    return modes


def modal_estimate(modes: Tensor, matched: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
    """The LMMSE channel [grid, N] and its error variance, from each subcarrier's sums of x*·r/σ² and of |x|²/σ²."""
    information = (modes.conj() * precision[:, None]) @ modes.T + torch.eye(len(modes), device=modes.device)
    spread = modes.T @ torch.linalg.inv(information)  # [grid, N, mode]
    channel = spread @ (matched @ modes.mH)[..., None]
    return channel[..., 0], (spread * modes.mH).real.sum(2)
