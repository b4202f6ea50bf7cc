"""LLRs and soft symbols under circular noise whose variance differs from symbol to symbol. Neither has a gradient."""

import numpy as np
import torch
from numba import float32
from torch import Tensor

from transceiver.kernels.common import Floats, array, exp, kernel
from transceiver.kernels.gaussian_llr import FLOOR, TILE, bit_sums, scratch


def llrs(symbols: Tensor, variance: Tensor, points: Tensor) -> Tensor:
    """[..., K] for symbols and variances [...], and points [point, 2]."""
    return torch.from_numpy(_odds(_planes(symbols, variance), array(points))).log_().view(*symbols.shape, -1)


def means(symbols: Tensor, variance: Tensor, points: Tensor) -> Tensor:
    """The mean point [...] for each."""
    return torch.complex(*torch.from_numpy(_means(_planes(symbols, variance), array(points)))).view(symbols.shape)


def _planes(symbols: Tensor, variance: Tensor) -> Floats:
    return array(torch.stack([symbols.real, symbols.imag, 1 / variance]).flatten(1))


@kernel
def _likelihoods(planes: Floats, first: int, points: Floats, out: Floats, best: Floats) -> int:
    """Fills out [point, symbol] for a tile, scaled so that each symbol's largest is 1. Returns the tile's size."""
    last = first + TILE
    x, y, precision = planes[0, first:last], planes[1, first:last], planes[2, first:last]
    best[:] = -np.inf
    for point in range(len(points)):
        cx, cy = points[point]
        for i in range(len(x)):
            dx, dy = x[i] - cx, y[i] - cy
            metric = -(dx * dx + dy * dy) * precision[i]
            out[point, i], best[i] = metric, max(best[i], metric)
    for point in range(len(points)):
        for i in range(len(x)):
            out[point, i] = exp(max(out[point, i] - best[i], float32(FLOOR)))
    return len(x)


@kernel
def _odds(planes: Floats, points: Floats) -> Floats:
    likelihoods, folded, sums = scratch(len(points))
    odds = np.empty((planes.shape[1], len(sums)), np.float32)
    for first in range(0, len(odds), TILE):
        count = _likelihoods(planes, first, points, likelihoods, folded[0])
        bit_sums(likelihoods, count, folded, sums)
        out = odds[first:]
        for bit in range(len(sums)):
            for i in range(count):
                out[i, bit] = sums[bit, 1, i] / sums[bit, 0, i]
    return odds


@kernel
def _means(planes: Floats, points: Floats) -> Floats:
    likelihoods, best, _ = scratch(len(points))
    sums = np.zeros_like(planes)
    for first in range(0, planes.shape[1], TILE):
        count = _likelihoods(planes, first, points, likelihoods, best[0])
        x, y, total = sums[0, first:], sums[1, first:], sums[2, first:]
        for point in range(len(points)):
            cx, cy = points[point]
            for i in range(count):
                x[i] += likelihoods[point, i] * cx
                y[i] += likelihoods[point, i] * cy
                total[i] += likelihoods[point, i]
    return sums[:2] / sums[2]  # type: ignore[no-any-return]
