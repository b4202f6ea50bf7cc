"""Soft decisions among Gaussian clouds: LLRs, the loss, or pulls on the phase. No [symbol, point] tensor is stored.

`places` is [block, 2, symbol], of u and v. `clouds` is [block, point, 6], as the fields of `GaussianLikelihoods`.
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

_TILE = 256
_TURN = np.float32(2 * math.pi)


def llrs(places: Tensor, clouds: Tensor, polar: bool) -> Tensor:
    """The LLRs [block, symbol, K], with no gradient."""
    return torch.from_numpy(_odds(array(places), array(clouds), _period(polar))).log_()


def loss(places: Tensor, clouds: Tensor, polar: bool, labels: Tensor) -> Tensor:
    """The cross entropy of the bits sent, in bits a symbol."""
    nats, by_place, by_cloud = _loss(array(places), array(clouds), _period(polar), array(labels))
    return with_gradients(nats, {places: by_place, clouds: by_cloud}) / (labels.numel() * math.log(2))


def phase_gradients(places: Tensor, clouds: Tensor) -> Tensor:
    """The slope [block, symbol] of -log p(symbol) in its angle, for polar clouds without a uv term."""
    result: Tensor = _Pulls.apply(places, clouds)  # type: ignore[no-untyped-call]
    return result


class _Pulls(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, places: Tensor, clouds: Tensor) -> Tensor:
        context.saved = array(places), array(clouds)
        context.saved += _pulls(*context.saved)
        return torch.from_numpy(context.saved[2].copy())

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, ...]:
        places, clouds, means, totals = context.saved
        return tuple(map(torch.from_numpy, _pull_slopes(places, clouds, means, array(outer) / totals)))


def _period(polar: bool) -> np.float32:
    return _TURN if polar else np.float32(0)


@njit(inline="always")
def _wrapped(difference: Any, period: Any) -> Any:
    return difference - period * np.rint(difference * float32(0.5 / math.pi))


@kernel
def _likelihoods(u: Floats, v: Floats, clouds: Floats, period: Any, out: Floats, best: Floats) -> None:
    """Fills out [point, symbol], scaled so that each symbol's largest is 1."""
    best[:] = -np.inf
    for point in range(len(clouds)):
        cu, cv, uu, uv, vv, offset = clouds[point]
        for i in range(len(u)):
            du, dv = u[i] - cu, _wrapped(v[i] - cv, period)
            metric = offset - du * (uu * du + uv * dv) - vv * dv * dv
            out[point, i], best[i] = metric, max(best[i], metric)
    for point in range(len(clouds)):
        for i in range(len(u)):
            out[point, i] = exp(max(out[point, i] - best[i], float32(FLOOR)))


@kernel
def _bit_sums(likelihoods: Floats, count: int, folded: Floats, sums: Floats) -> None:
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
def _scratch(points: int) -> tuple[Floats, Floats, Floats]:
    bits = round(math.log2(points))
    return (
        np.empty((points, _TILE), np.float32),
        np.empty((points, _TILE), np.float32),
        np.empty((bits, 2, _TILE), np.float32),
    )


@kernel
def _odds(places: Floats, clouds: Floats, period: Any) -> Floats:
    likelihoods, folded, sums = _scratch(clouds.shape[1])
    odds = np.empty((len(places), places.shape[2], len(sums)), np.float32)
    for block in range(len(places)):
        for first in range(0, places.shape[2], _TILE):
            u, v = places[block, 0, first : first + _TILE], places[block, 1, first : first + _TILE]
            _likelihoods(u, v, clouds[block], period, likelihoods, folded[0])
            _bit_sums(likelihoods, len(u), folded, sums)
            out = odds[block, first:]
            for bit in range(len(sums)):
                for i in range(len(u)):
                    out[i, bit] = sums[bit, 1, i] / sums[bit, 0, i]
    return odds


@kernel
def _surprise(labels: NDArray[np.int64], sums: Floats, weights: Floats) -> float:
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
def _loss(places: Floats, clouds: Floats, period: Any, labels: NDArray[np.int64]) -> tuple[float, Floats, Floats]:
    likelihoods, weights, sums = _scratch(clouds.shape[1])
    nats, by_place, by_cloud = 0.0, np.zeros_like(places), np.zeros_like(clouds)
    two, least = float32(2), float32(1.01 * math.exp(FLOOR))
    for block in range(len(places)):
        for first in range(0, places.shape[2], _TILE):
            u, v = places[block, 0, first : first + _TILE], places[block, 1, first : first + _TILE]
            _likelihoods(u, v, clouds[block], period, likelihoods, weights[0])
            _bit_sums(likelihoods, len(u), weights, sums)
            nats += _surprise(labels[block, first : first + _TILE], sums, weights)
            by_u, by_v = by_place[block, 0, first:], by_place[block, 1, first:]
            for point in range(clouds.shape[1]):
                cu, cv, uu, uv, vv, _ = clouds[block, point]
                s = su = sv = suu = suv = svv = float32(0)
                for i in range(len(u)):
                    likelihood = likelihoods[point, i]
                    g = weights[point, i] * (likelihood if likelihood > least else float32(0))
                    du, dv = u[i] - cu, _wrapped(v[i] - cv, period)
                    gu, gv = g * du, g * dv
                    s, su, sv, suu, suv, svv = s + g, su + gu, sv + gv, suu + gu * du, suv + gu * dv, svv + gv * dv
                    by_u[i] -= two * uu * gu + uv * gv
                    by_v[i] -= two * vv * gv + uv * gu
                for field, slope in enumerate((two * uu * su + uv * sv, two * vv * sv + uv * su, -suu, -suv, -svv, s)):
                    by_cloud[block, point, field] += slope
    return nats, by_place, by_cloud


@kernel
def _pulls(places: Floats, clouds: Floats) -> tuple[Floats, Floats]:
    """Also gives the sum of each symbol's likelihoods."""
    likelihoods, best, _ = _scratch(clouds.shape[1])
    sums, totals = np.zeros_like(places[:, 0]), np.zeros_like(places[:, 0])
    for block in range(len(places)):
        for first in range(0, places.shape[2], _TILE):
            u, v = places[block, 0, first : first + _TILE], places[block, 1, first : first + _TILE]
            _likelihoods(u, v, clouds[block], _TURN, likelihoods, best[0])
            pull, total = sums[block, first:], totals[block, first:]
            for point in range(clouds.shape[1]):
                cv, stiffness = clouds[block, point, 1], float32(2) * clouds[block, point, 4]
                for i in range(len(u)):
                    pull[i] += likelihoods[point, i] * stiffness * _wrapped(v[i] - cv, _TURN)
                    total[i] += likelihoods[point, i]
    return sums / totals, totals


@kernel
def _pull_slopes(places: Floats, clouds: Floats, means: Floats, outer: Floats) -> tuple[Floats, Floats]:
    """`outer` is already divided by the sum of the likelihoods."""
    likelihoods, best, _ = _scratch(clouds.shape[1])
    by_place, by_cloud = np.zeros_like(places), np.zeros_like(clouds)
    two, least = float32(2), float32(1.01 * math.exp(FLOOR))
    for block in range(len(places)):
        for first in range(0, places.shape[2], _TILE):
            u, v = places[block, 0, first : first + _TILE], places[block, 1, first : first + _TILE]
            _likelihoods(u, v, clouds[block], _TURN, likelihoods, best[0])
            by_u, by_v = by_place[block, 0, first:], by_place[block, 1, first:]
            mean, weight = means[block, first:], outer[block, first:]
            for point in range(clouds.shape[1]):
                cu, cv, uu, _, vv, _ = clouds[block, point]
                s = su = sv = suu = svv = float32(0)
                for i in range(len(u)):
                    likelihood = likelihoods[point, i]
                    h = weight[i] * (likelihood if likelihood > least else float32(0))  # slope in this point's pull
                    du, dv = u[i] - cu, _wrapped(v[i] - cv, _TURN)
                    g = h * (two * vv * dv - mean[i])  # and in its log-likelihood
                    gu, gv = g * du, g * dv - h
                    s, su, sv, suu, svv = s + g, su + gu, sv + gv, suu + gu * du, svv + (gv - h) * dv
                    by_u[i] -= two * uu * gu
                    by_v[i] -= two * vv * gv
                for field, slope in enumerate((two * uu * su, two * vv * sv, -suu, float32(0), -svv, s)):
                    by_cloud[block, point, field] += slope
    return by_place, by_cloud
