"""Soft decisions for receivers that iterate. Symbols and points are real pairs here, and all of it exports to ONNX."""

import math

from torch import Tensor, nn

_FLOOR = -60.0  # nats below the likeliest point; further down, products would be denormal and slow


def posteriors(metrics: Tensor) -> Tensor:
    """Log-likelihoods [..., point] to probabilities."""
    return (metrics - metrics.detach().amax(-1, keepdim=True)).clamp(min=_FLOOR).softmax(-1)


def circular_metrics(matched: Tensor, precision: Tensor, points: Tensor) -> Tensor:
    """For r = h·c + n, from h*·r/σ² [..., 2] and |h|²/σ² [..., 1]. Points are [point, 2]."""
    return 2 * matched @ points.T - precision * points.square().sum(1)


def bit_llrs(chances: Tensor, bits: Tensor) -> Tensor:
    """Probabilities [..., point] to LLRs [..., K], for labels' bits [point, K]."""
    return (chances @ bits).log() - (chances @ (1 - bits)).log()


def entropies(llrs: Tensor, bits: Tensor) -> Tensor:
    """The cross entropy [...] in bits of each symbol's LLRs [..., K]. K less its mean is the rate."""
    return nn.functional.binary_cross_entropy_with_logits(llrs, bits, reduction="none").sum(-1) / math.log(2)
