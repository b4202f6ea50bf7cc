"""The PTRS tracker in one pass, and its gradient in another."""

import math
from typing import Any

import numpy as np
import torch
from numba import float32
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.common import Complexes, Floats, array, cos_sin, kernel

Indices = NDArray[np.int64]


def track(blocks: Tensor, gain: Tensor, ptrs: Tensor, ptrs_index: Tensor, before: Tensor, share: Tensor) -> Tensor:
    """`PtrsTracker.forward`, given its buffers and its frame's."""
    result: Tensor = _Track.apply(blocks, gain, ptrs, ptrs_index, before, share)  # type: ignore[no-untyped-call]
    return result


class _Track(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, blocks: Tensor, gain: Tensor, *layout: Tensor) -> Tensor:
        inputs: tuple[Any, ...] = array(blocks), np.float32((1 / gain).item()), *map(array, layout)
        tracked, sums, factors = _forward(*inputs)
        context.saved = *inputs, sums, factors
        return torch.from_numpy(tracked)

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor | None, ...]:
        blocks, scale, ptrs, ptrs_index, before, share, sums, factors = context.saved
        by_symbol, by_log_scale = _backward(blocks, ptrs, ptrs_index, before, share, sums, factors, array(outer))
        return torch.from_numpy(by_symbol), torch.tensor(-scale * float32(by_log_scale)), None, None, None, None


@kernel
def _forward(
    blocks: Complexes, scale: Any, ptrs: Complexes, ptrs_index: Indices, before: Indices, share: Floats
) -> tuple[Complexes, Complexes, Complexes]:
    """Also gives each group's sum of pilots over what was sent, and the factor on each symbol."""
    sums, factors = np.zeros((len(blocks), len(ptrs)), np.complex64), np.empty_like(blocks)
    steps, phase = np.zeros(len(ptrs), np.float32), np.empty(len(before), np.float32)
    for block in range(len(blocks)):
        for group, pilot in np.ndindex(ptrs.shape):
            sums[block, group] += blocks[block, ptrs_index[group, pilot]] * ptrs[group, pilot].conjugate()
        measured = np.angle(sums[block])
        steps[:-1] = (np.diff(measured) + math.pi) % (2 * math.pi) - math.pi
        for i in range(len(phase)):
            group = np.uint64(before[i])
            phase[i] = measured[group] + share[i] * steps[group]
        pairs = factors[block].view(np.float32)
        for i in range(len(phase)):
            cos, sin = cos_sin(phase[i])
            pairs[2 * i], pairs[2 * i + 1] = scale * cos, -scale * sin
    return blocks * factors, sums, factors


@kernel
def _backward(
    blocks: Complexes,
    ptrs: Complexes,
    ptrs_index: Indices,
    before: Indices,
    share: Floats,
    sums: Complexes,
    factors: Complexes,
    outer: Complexes,
) -> tuple[Complexes, float]:
    """The gradient in the symbols, and in the logarithm of the scale."""
    by_symbol, by_log_scale = outer * np.conj(factors), 0.0
    for block in range(len(blocks)):
        by_measured = np.zeros(len(ptrs) + 1)  # beyond the last group, the share is 0
        for i in range(len(before)):
            change = by_symbol[block, i].conjugate() * blocks[block, i]
            by_log_scale += change.real
            by_measured[before[i]] += (1 - share[i]) * change.imag
            by_measured[before[i] + 1] += share[i] * change.imag
        for group, pilot in np.ndindex(ptrs.shape):
            if sums[block, group]:
                by_sum = 1j * by_measured[group] / sums[block, group].conjugate()
                by_symbol[block, ptrs_index[group, pilot]] += by_sum * ptrs[group, pilot]
    return by_symbol, by_log_scale
