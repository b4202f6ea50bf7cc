"""LLRs, the loss and phase gradients for Gaussian likelihoods. No [symbol, point] tensor is stored.

`coordinates` is [block, 2, symbol], of u and v. `gaussians` is [block, point, 6], the fields of `GaussianLikelihoods`.
An array `by_x` is the gradient with respect to x.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import float32, njit
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.common import Floats, array, exp, kernel, with_gradients

FLOOR = -60.0  # likelihoods stay within e^-60 of the best, which bounds the LLRs and keeps denormals away

TILE = 256
_FULL_TURN = np.float32(2 * math.pi)
_JUST_ABOVE_FLOOR = 1.01 * math.exp(FLOOR)  # a likelihood that was raised to the floor has no gradient


def llrs(coordinates: Tensor, gaussians: Tensor, polar: bool) -> Tensor:
    """The LLRs [block, symbol, K], with no gradient."""
    return torch.from_numpy(_odds(array(coordinates), array(gaussians), _period(polar))).log_()


def loss(coordinates: Tensor, gaussians: Tensor, polar: bool, labels: Tensor) -> Tensor:
    """The cross entropy of the bits sent, in bits a symbol."""
    nats, by_coordinate, by_gaussian = _loss(array(coordinates), array(gaussians), _period(polar), array(labels))
    total = with_gradients(nats, {coordinates: by_coordinate, gaussians: by_gaussian})
    return total / (labels.numel() * math.log(2))


def phase_gradients(coordinates: Tensor, gaussians: Tensor) -> Tensor:
    """The slope [block, symbol] of -log p(symbol) in its angle, for polar Gaussians without a uv term."""
    result: Tensor = _PhaseGradients.apply(coordinates, gaussians)  # type: ignore[no-untyped-call]
    return result


class _PhaseGradients(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, coordinates: Tensor, gaussians: Tensor) -> Tensor:
        inputs = array(coordinates), array(gaussians)
        means, totals = _phase_gradients(*inputs)
        context.saved = *inputs, means, totals
        return torch.from_numpy(means.copy())

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, ...]:
        coordinates, gaussians, means, totals = context.saved
        by_coordinate, by_gaussian = _phase_gradients_backward(coordinates, gaussians, means, array(outer) / totals)
        return torch.from_numpy(by_coordinate), torch.from_numpy(by_gaussian)


def _period(polar: bool) -> np.float32:
    return _FULL_TURN if polar else np.float32(0)


@njit(inline="always")
def _wrapped(difference: Any, period: Any) -> Any:
    return difference - period * np.rint(difference * float32(0.5 / math.pi))


@kernel
def _likelihoods(u: Floats, v: Floats, gaussians: Floats, period: Any, out: Floats, best: Floats) -> None:
    """Fills out [point, symbol], scaled so that each symbol's largest is 1."""
    best[:] = -np.inf
    for point in range(len(gaussians)):
        cu, cv, uu, uv, vv, offset = gaussians[point]
        for i in range(len(u)):
            du, dv = u[i] - cu, _wrapped(v[i] - cv, period)
            metric = offset - du * (uu * du + uv * dv) - vv * dv * dv
            out[point, i], best[i] = metric, max(best[i], metric)
    for point in range(len(gaussians)):
        for i in range(len(u)):
            out[point, i] = exp(max(out[point, i] - best[i], float32(FLOOR)))


@kernel
def bit_sums(likelihoods: Floats, count: int, folded: Floats, sums: Floats) -> None:
    """Fills sums [K, 2, symbol] over the points whose bit is 0 or 1. Each bit done halves the rows left to add."""
    sums[:] = 0
    rows = likelihoods
    for bit in range(len(sums)):
        half = len(likelihoods) >> (bit + 1)
        zeros, ones, target = sums[bit, 0], sums[bit, 1], folded[half:]
        for row in range(half):
            low, high, both = rows[row], rows[row + half], target[row]
            for i in range(count):
                a, b = low[i], high[i]
                zeros[i] += a
                ones[i] += b
                both[i] = a + b
        rows = target


@kernel
def scratch(points: int) -> tuple[Floats, Floats, Floats]:
    bits = round(math.log2(points))
    return (
        np.empty((points, TILE), np.float32),
        np.empty((points, TILE), np.float32),
        np.empty((bits, 2, TILE), np.float32),
    )


@kernel
def _odds(coordinates: Floats, gaussians: Floats, period: Any) -> Floats:
    likelihoods, folded, sums = scratch(gaussians.shape[1])
    odds = np.empty((len(coordinates), coordinates.shape[2], len(sums)), np.float32)
    for block in range(len(coordinates)):
        for first in range(0, coordinates.shape[2], TILE):
            u, v = coordinates[block, 0, first : first + TILE], coordinates[block, 1, first : first + TILE]
            _likelihoods(u, v, gaussians[block], period, likelihoods, folded[0])
            bit_sums(likelihoods, len(u), folded, sums)
            out = odds[block, first:]
            for bit in range(len(sums)):
                for i in range(len(u)):
                    out[i, bit] = sums[bit, 1, i] / sums[bit, 0, i]
    return odds


@kernel
def _cross_entropy(labels: NDArray[np.int64], sums: Floats, weights: Floats) -> float:
    """The loss, Σ_k log(total / sum of the side sent). Fills `weights` with its slope in each likelihood."""
    bits, count = len(sums), len(labels)
    product = np.ones(count)
    for i in range(count):
        weights[0, i] = float32(bits) / (sums[0, 0, i] + sums[0, 1, i])
    for level in range(bits):  # from the last bit, doubling the rows
        zeros, ones = sums[bits - 1 - level, 0], sums[bits - 1 - level, 1]
        for i in range(count):
            zero, one, is_one = zeros[i], ones[i], labels[i] >> level & 1
            slope = float32(1) / (one if is_one else zero)
            product[i] *= (zero + one) * slope
            zeros[i], ones[i] = float32(0) if is_one else slope, slope if is_one else float32(0)
        for row in range(1 << level):
            low, high = weights[row], weights[row + (1 << level)]
            for i in range(count):
                weight = low[i]
                low[i], high[i] = weight - zeros[i], weight - ones[i]
    return np.log(product).sum()  # type: ignore[no-any-return]


@kernel
def _loss(
    coordinates: Floats, gaussians: Floats, period: Any, labels: NDArray[np.int64]
) -> tuple[float, Floats, Floats]:
    likelihoods, weights, sums = scratch(gaussians.shape[1])
    nats, by_coordinate, by_gaussian = 0.0, np.zeros_like(coordinates), np.zeros_like(gaussians)
    two, least = float32(2), float32(_JUST_ABOVE_FLOOR)
    for block in range(len(coordinates)):
        for first in range(0, coordinates.shape[2], TILE):
            u, v = coordinates[block, 0, first : first + TILE], coordinates[block, 1, first : first + TILE]
            _likelihoods(u, v, gaussians[block], period, likelihoods, weights[0])
            bit_sums(likelihoods, len(u), weights, sums)
            nats += _cross_entropy(labels[block, first : first + TILE], sums, weights)
            by_u, by_v = by_coordinate[block, 0, first:], by_coordinate[block, 1, first:]
            for point in range(gaussians.shape[1]):
                cu, cv, uu, uv, vv, _ = gaussians[block, point]
                s = su = sv = suu = suv = svv = float32(0)  # sums of g, g·du, g·dv, g·du² and so on
                for i in range(len(u)):
                    likelihood = likelihoods[point, i]
                    g = weights[point, i] * (likelihood if likelihood > least else float32(0))  # slope in its logarithm
                    du, dv = u[i] - cu, _wrapped(v[i] - cv, period)
                    gu, gv = g * du, g * dv
                    s, su, sv, suu, suv, svv = s + g, su + gu, sv + gv, suu + gu * du, suv + gu * dv, svv + gv * dv
                    by_u[i] -= two * uu * gu + uv * gv
                    by_v[i] -= two * vv * gv + uv * gu
                for field, slope in enumerate((two * uu * su + uv * sv, two * vv * sv + uv * su, -suu, -suv, -svv, s)):
                    by_gaussian[block, point, field] += slope
    return nats, by_coordinate, by_gaussian


@kernel
def _phase_gradients(coordinates: Floats, gaussians: Floats) -> tuple[Floats, Floats]:
    """Also gives the sum of each symbol's likelihoods."""
    likelihoods, best, _ = scratch(gaussians.shape[1])
    sums, totals = np.zeros_like(coordinates[:, 0]), np.zeros_like(coordinates[:, 0])
    for block in range(len(coordinates)):
        for first in range(0, coordinates.shape[2], TILE):
            u, v = coordinates[block, 0, first : first + TILE], coordinates[block, 1, first : first + TILE]
            _likelihoods(u, v, gaussians[block], _FULL_TURN, likelihoods, best[0])
            gradient, total = sums[block, first:], totals[block, first:]
            for point in range(gaussians.shape[1]):
                cv, precision = gaussians[block, point, 1], float32(2) * gaussians[block, point, 4]
                for i in range(len(u)):
                    gradient[i] += likelihoods[point, i] * precision * _wrapped(v[i] - cv, _FULL_TURN)
                    total[i] += likelihoods[point, i]
    return sums / totals, totals


@kernel
def _phase_gradients_backward(
    coordinates: Floats, gaussians: Floats, means: Floats, outer: Floats
) -> tuple[Floats, Floats]:
    """`outer` is already divided by the sum of the likelihoods."""
    likelihoods, best, _ = scratch(gaussians.shape[1])
    by_coordinate, by_gaussian = np.zeros_like(coordinates), np.zeros_like(gaussians)
    two, least = float32(2), float32(_JUST_ABOVE_FLOOR)
    for block in range(len(coordinates)):
        for first in range(0, coordinates.shape[2], TILE):
            u, v = coordinates[block, 0, first : first + TILE], coordinates[block, 1, first : first + TILE]
            _likelihoods(u, v, gaussians[block], _FULL_TURN, likelihoods, best[0])
            by_u, by_v = by_coordinate[block, 0, first:], by_coordinate[block, 1, first:]
            mean, weight = means[block, first:], outer[block, first:]
            for point in range(gaussians.shape[1]):
                cu, cv, uu, _, vv, _ = gaussians[block, point]
                s = su = sv = suu = svv = float32(0)
                for i in range(len(u)):
                    likelihood = likelihoods[point, i]
                    h = weight[i] * (likelihood if likelihood > least else float32(0))  # slope in this point's term
                    du, dv = u[i] - cu, _wrapped(v[i] - cv, _FULL_TURN)
                    g = h * (two * vv * dv - mean[i])  # and in its log-likelihood
                    gu, gv = g * du, g * dv - h
                    s, su, sv, suu, svv = s + g, su + gu, sv + gv, suu + gu * du, svv + (gv - h) * dv
                    by_u[i] -= two * uu * gu
                    by_v[i] -= two * vv * gv
                for field, slope in enumerate((two * uu * su, two * vv * sv, -suu, float32(0), -svv, s)):
                    by_gaussian[block, point, field] += slope
    return by_coordinate, by_gaussian
