"""PAPR for training: a differentiable estimate from a few thousand symbol patterns.

Among random patterns, one in 100,000 reaches the PAPR. Here the symbols under each tap are drawn with a
bias towards one direction (exponential tilting), so that most patterns are such peaks, and each is weighted
by how much likelier the bias made it. The weights keep the estimate true as points and taps move on.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels import pattern_samples
from transceiver.signal.fir_filter import interpolate
from transceiver.signal.oversampling import oversampled, oversampled_at
from transceiver.signal.power import power_of

_DIRECTIONS = 16  # in the complex plane, towards which patterns are biased
_PIECE = 4000  # symbols that are filtered at once
_TILT_NATS = 9.0  # how unlikely the typical pattern is; this puts it near a probability of 1e-5
_FIRST_TILT, _LARGEST_TILT = 12.0, 200
_TILT_ROUNDS, _TILT_STRIDE = 4, 5  # the tilt is adjusted so many times, on every so many directions
_WINDOW = 1.6  # the quantile is averaged over probabilities from p/_WINDOW to p·_WINDOW


class Patterns(NamedTuple):
    """The labels under a filter's taps, at each of its sampling phases."""

    labels: Tensor  # [phase, pattern, tap]
    weights: Tensor  # [phase, pattern] the probability that each stands for


@torch.no_grad()
def peak_patterns(points: Tensor, taps: Tensor, samples_per_symbol: int, count: int, rng: torch.Generator) -> Patterns:
    """About `count` patterns that peak with these points and real taps."""
    phases = _polyphase(taps, samples_per_symbol)
    each = max(count // (samples_per_symbol * _DIRECTIONS), 1)
    offset = torch.rand(1, generator=rng, device=taps.device)
    turns = (torch.arange(_DIRECTIONS, device=taps.device) + offset) / _DIRECTIONS
    directions = torch.exp(-2j * math.pi * turns)
    along_directions = (directions[:, None] * points).real
    projections = phases[:, None, :, None] * along_directions[:, None]  # [phase, direction, tap, point]

    tilt = _tilt_for(projections)
    scores = tilt * projections
    uniform = torch.rand(*projections.shape[:3], each, generator=rng, device=taps.device)
    labels = torch.searchsorted(scores.softmax(3).cumsum(3), uniform).clamp(max=len(points) - 1)
    labels = labels.transpose(2, 3).flatten(1, 2)
    # Any direction could have drawn a pattern, so its weight is against their mixture.
    log_norms = (scores.logsumexp(3) - math.log(len(points))).sum(2)
    along = (_samples(points, phases, labels)[..., None] * directions).real
    log_ratios = (tilt[..., 0] * along - log_norms[:, None]).logsumexp(2) - math.log(_DIRECTIONS)
    return Patterns(labels, (-log_ratios).exp() / log_ratios.numel())


@torch.no_grad()
def drawn_patterns(points: Tensor, taps: Tensor, samples_per_symbol: int, labels: Tensor, count: int) -> Patterns:
    """The `count` that peak highest in a row of labels. It takes many more symbols, but they may be of any kind."""
    m, span = samples_per_symbol, len(taps) // samples_per_symbol
    pieces = labels.unfold(0, min(_PIECE, len(labels)), _PIECE - span)  # short transforms stay in the cache
    signal = interpolate(points[pieces], taps, m, pieces.shape[1] * m)[:, span * m :]
    power = power_of(signal).reshape(-1, m).T.contiguous()
    top = power.topk(min(count // m, power.shape[1]), sorted=False).indices + span
    patterns = labels[top[..., None] - torch.arange(span, device=top.device)]
    return Patterns(patterns, power.new_full(top.shape, 1 / power.numel()))


def pattern_papr_db(points: Tensor, taps: Tensor, patterns: Patterns, probability: float) -> Tensor:
    """The power over its mean that is exceeded with this probability."""
    samples = _samples(points, _polyphase(taps, len(patterns.labels)), patterns.labels)
    power, order = torch.view_as_real(samples).square().sum(2).flatten().sort(descending=True)
    return _quantile_db(power, patterns.weights.flatten()[order].cumsum(0), probability)


def sampled_papr_db(signal: Tensor, probability: float) -> Tensor:
    """The same from plain samples of a signal, of which it takes hundreds of thousands."""
    power = power_of(signal).flatten()
    top = power.topk(math.ceil(len(power) * probability * _WINDOW)).values / power.mean()
    return _quantile_db(top, torch.arange(1, len(top) + 1, device=top.device) / len(power), probability)


def highest_power_db(signal: Tensor, samples_per_symbol: int, share: float) -> Tensor:
    """The mean level over the mean power of this share of an oversampled signal [1, sample], its highest values."""
    fine = oversampled(signal.detach(), samples_per_symbol)[0]
    places = power_of(fine).topk(math.ceil(len(fine) * share)).indices
    highest = oversampled_at(signal[0], samples_per_symbol, places)
    return 10 * (highest.abs().square() / torch.view_as_real(signal).square().sum(2).mean()).log10().mean()


def _tilt_for(projections: Tensor) -> Tensor:
    """For each phase, the bias under which the labels diverge from fair ones by `_TILT_NATS`."""
    tilt = torch.full((len(projections), 1, 1, 1), _FIRST_TILT, device=projections.device)
    for _ in range(_TILT_ROUNDS):
        log_probabilities = (tilt * projections[:, ::_TILT_STRIDE]).log_softmax(3)
        divergence = log_probabilities.exp() * (log_probabilities + math.log(projections.shape[3]))
        nats = divergence.sum((2, 3), keepdim=True).mean(1, keepdim=True)
        tilt = (tilt * _TILT_NATS / nats.clamp(min=1e-3)).clamp(max=_LARGEST_TILT)
    return tilt


def _polyphase(taps: Tensor, samples_per_symbol: int) -> Tensor:
    """Unit-energy taps as [phase, tap], scaled to give a mean power of 1."""
    padded = nn.functional.pad(taps, (0, -len(taps) % samples_per_symbol))
    return padded.view(-1, samples_per_symbol).T * math.sqrt(samples_per_symbol)


def _samples(points: Tensor, phases: Tensor, labels: Tensor) -> Tensor:
    """The filter's output [phase, pattern]."""
    if phases.is_complex():
        return (points.index_select(0, labels.flatten()).view(labels.shape) @ phases[..., None])[..., 0]
    if kernels.usable(points):
        return pattern_samples.samples(points, phases, labels)
    x, y = (
        part.index_select(0, labels.flatten()).view(labels.shape) @ phases[..., None]
        for part in (points.real, points.imag)
    )
    return torch.complex(x, y)[..., 0]


def _quantile_db(falling_power: Tensor, tail: Tensor, probability: float) -> Tensor:
    """Averages the levels whose tail probability is near the one asked for, which spreads the gradient over them."""
    place = ((tail / probability).log() / math.log(_WINDOW)).clamp(-1, 1)
    place = torch.cat([place.new_full((1,), -1), place[:-1], place.new_ones(1)])
    # The window is 2 wide, so 10 log10 averaged over it has the factor 5.
    return 5 * (place.diff() * falling_power.clamp(min=1e-12).log10()).sum()
