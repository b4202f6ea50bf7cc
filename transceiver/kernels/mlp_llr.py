"""The neural demapper: LLRs, or the loss and its gradients, with the activations never leaving the cache."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
import torch
from numba import float32
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController
from torch import Tensor

from transceiver.kernels.common import Floats, array, exp, kernel, with_gradients

Layers = tuple[Floats, ...]

_TILE = 256
_LOWEST_EXPONENT = -40  # keeps denormals away


def llrs(inputs: Tensor, weights: Sequence[Tensor], biases: Sequence[Tensor]) -> Tensor:
    """Inputs [symbol, 2] to LLRs [symbol, K], with no gradient."""
    with _one_thread():
        return torch.from_numpy(_llrs(array(inputs), tuple(map(array, weights)), tuple(map(array, biases))))


def loss(inputs: Tensor, weights: Sequence[Tensor], biases: Sequence[Tensor], labels: Tensor) -> Tensor:
    """The cross entropy of the bits of labels [symbol], in bits a symbol."""
    layers = tuple(map(array, weights)), tuple(map(array, biases))
    by_weight, by_bias = (tuple(map(np.zeros_like, arrays)) for arrays in layers)
    with _one_thread():
        nats, by_input = _loss(array(inputs), *layers, array(labels), by_weight, by_bias)
    gradients = dict(zip([inputs, *weights, *biases], [by_input, *by_weight, *by_bias], strict=True))
    return with_gradients(nats, gradients) / (len(labels) * math.log(2))


def _one_thread() -> AbstractContextManager[object]:
    """A tile's products are too small to share out, and on a busy machine the waiting makes them five times slower."""
    limit: AbstractContextManager[object] = _blas().limit(limits=1)
    return limit


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads the BLAS that Numba calls

    return ThreadpoolController().select(internal_api="openblas")


@kernel
def _buffers(weights: Layers) -> list[Floats]:
    """[unit, symbol] for the input, and for each layer's output."""
    return [np.zeros((2, _TILE), np.float32)] + [np.zeros((len(w), _TILE), np.float32) for w in weights]


@kernel
def _forward(inputs: Floats, weights: Layers, biases: Layers, values: list[Floats]) -> None:
    first = values[0]
    for i in range(len(inputs)):
        first[0, i], first[1, i] = inputs[i, 0], inputs[i, 1]
    for layer in range(len(weights)):
        out, least = values[layer + 1], float32(0 if layer + 1 < len(weights) else -np.inf)
        np.dot(weights[layer], values[layer], out)
        for unit, bias in enumerate(biases[layer]):
            for i in range(_TILE):
                value = out[unit, i] + bias
                out[unit, i] = least if value < least else value


@kernel
def _llrs(inputs: Floats, weights: Layers, biases: Layers) -> Floats:
    values = _buffers(weights)
    last = values[-1]
    result = np.empty((len(inputs), len(last)), np.float32)
    for first in range(0, len(inputs), _TILE):
        _forward(inputs[first : first + _TILE], weights, biases, values)
        out = result[first : first + _TILE]
        for bit in range(len(last)):
            for i in range(len(out)):
                out[i, bit] = last[bit, i]
    return result


@kernel
def _cross_entropy(llrs: Floats, labels: NDArray[np.int64], slopes: Floats) -> float:
    """The loss of LLRs [K, symbol], Σ softplus(LLR against the bit sent). Fills `slopes` with its gradient."""
    slopes[:] = 0
    linear, product = float32(0), np.ones(len(labels), np.float32)
    for bit in range(len(llrs)):
        shift = len(llrs) - 1 - bit
        for i in range(len(labels)):
            sign = float32(-1) if labels[i] >> shift & 1 else float32(1)
            against = sign * llrs[bit, i]
            small = exp(max(-abs(against), float32(_LOWEST_EXPONENT)))
            linear += float32(0.5) * (against + abs(against))
            product[i] *= float32(1) + small
            slopes[bit, i] = sign * (float32(1) if against > 0 else small) / (float32(1) + small)
    return float(linear + np.log(product).sum())


@kernel
def _loss(
    inputs: Floats, weights: Layers, biases: Layers, labels: NDArray[np.int64], by_weight: Layers, by_bias: Layers
) -> tuple[float, Floats]:
    values, slopes = _buffers(weights), _buffers(weights)
    nats, by_input = 0.0, np.empty_like(inputs)
    for first in range(0, len(inputs), _TILE):
        _forward(inputs[first : first + _TILE], weights, biases, values)
        nats += _cross_entropy(values[-1], labels[first : first + _TILE], slopes[-1])
        for layer in range(len(weights) - 1, -1, -1):
            slope, out = slopes[layer + 1], values[layer + 1]
            least = float32(0 if layer + 1 < len(weights) else -np.inf)  # the last layer has no ReLU
            for unit in range(len(slope)):
                total = float32(0)
                for i in range(_TILE):
                    passed = slope[unit, i] * (float32(1) if out[unit, i] > least else float32(0))
                    slope[unit, i] = passed
                    total += passed
                by_bias[layer][unit] += total
            np.add(by_weight[layer], np.dot(slope, values[layer].T), by_weight[layer])
            np.dot(weights[layer].T, slope, slopes[layer])
        out, slope = by_input[first : first + _TILE], slopes[0]
        for i in range(len(out)):
            out[i, 0], out[i, 1] = slope[0, i], slope[1, i]
    return nats, by_input
