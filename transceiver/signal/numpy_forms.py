"""What several parts' NumPy forms have in common. The reference modem gets the source of those that it needs."""

from typing import Any

import numpy as np
from numpy.fft import fft, ifft

Array = Any  # of NumPy, in whichever version is at hand


def convolve(signal: Array, taps: Array, start: int, count: int) -> Array:
    """`count` samples of the convolution along the last axis, from sample `start` on."""
    size = 1 << (max(signal.shape[-1] + len(taps), start + count) - 1).bit_length()
    result = ifft(fft(signal, size) * fft(taps, size))[..., start : start + count]
    return result if np.iscomplexobj(signal) or np.iscomplexobj(taps) else result.real


def neighbour_sum(values: Array, window: float) -> Array:
    """Over each symbol's neighbours in its block, with weights exp(-distance / window), and none on itself."""
    reach = min(int(8 * window), values.shape[-1])
    distance = abs(np.arange(-reach, reach + 1))
    return convolve(values, np.exp(-distance / window) * (distance > 0), reach, values.shape[-1])


def wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def posteriors(metrics: Array) -> Array:
    """Log-likelihoods [..., point] to probabilities. None is taken as less than exp(-60) of the largest."""
    weights = np.exp(np.maximum(metrics - metrics.max(-1, keepdims=True), -60))
    return weights / weights.sum(-1, keepdims=True)


def bit_llrs(chances: Array, label_bits: Array) -> Array:
    """Probabilities [..., point] to LLRs [..., bit]."""
    return np.log(chances @ label_bits) - np.log(chances @ (1 - label_bits))


def variances(radial: Array, tangential: Array) -> tuple[float, float]:
    """That of the thermal noise in one dimension and that of the phase, from the errors of pilots."""
    noise = max(np.mean(radial**2), 1e-7)
    return noise, max(np.mean(tangential**2) - noise, 0)


def polar_errors(data: Array, points: Array, ahead: Array, noise: float, phase: float) -> Array:
    """-2 log p [symbol, point], for Gaussian errors in magnitude and angle. A symbol is `ahead` of a point's angle."""
    radii, across = abs(points), noise + phase * abs(points) ** 2
    return (abs(data)[:, None] - radii) ** 2 / noise + (ahead * radii) ** 2 / across + np.log(across)
