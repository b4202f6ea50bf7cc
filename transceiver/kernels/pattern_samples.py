"""A real filter's output for patterns of labels, without storing their points."""

from typing import Any

import numpy as np
import torch
from numba import float32
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.common import Complexes, Floats, array, kernel


def samples(points: Tensor, phases: Tensor, labels: Tensor) -> Tensor:
    """Taps [phase, tap] on the points of labels [phase, pattern, tap], as [phase, pattern]."""
    result: Tensor = _Samples.apply(points, phases, labels)  # type: ignore[no-untyped-call]
    return result


class _Samples(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        context.saved = list(map(array, inputs))
        return torch.from_numpy(_forward(*context.saved))

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor | None, ...]:
        points, phases, labels = context.saved
        return *map(torch.from_numpy, _backward(points, phases, labels, array(outer))), None


@kernel
def _forward(points: Complexes, phases: Floats, labels: NDArray[np.int64]) -> Complexes:
    out = np.empty((len(labels), labels.shape[1]), np.complex64)
    for phase, pattern in np.ndindex(out.shape):
        x = y = float32(0)
        for tap in range(phases.shape[1]):
            point = points[np.uint64(labels[phase, pattern, tap])]
            x, y = x + phases[phase, tap] * point.real, y + phases[phase, tap] * point.imag
        out[phase, pattern] = complex(x, y)
    return out


@kernel
def _backward(
    points: Complexes, phases: Floats, labels: NDArray[np.int64], outer: Complexes
) -> tuple[Complexes, Floats]:
    by_point, by_tap = np.zeros_like(points), np.zeros_like(phases)
    for phase, pattern in np.ndindex(outer.shape):
        slope = outer[phase, pattern]
        if slope != 0:  # only the few patterns near the quantile have one
            for tap in range(phases.shape[1]):
                label = labels[phase, pattern, tap]
                by_point[label] += slope * phases[phase, tap]
                by_tap[phase, tap] += (slope * points[label].conjugate()).real
    return by_point, by_tap
