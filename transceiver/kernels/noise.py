"""Gaussian noise and phasors, of which the coded link needs millions."""

import math

import numpy as np
import torch
from numba import float32
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.common import Floats, array, cos_sin, kernel, log

_STEP = np.float32(2.0**-31)
_HALF_TURN = np.float32(math.pi)


def normals(shape: tuple[int, ...], rng: torch.Generator) -> Tensor:
    """Pairs [..., 2] of independent standard normals. Their radius reaches 6.6, where `torch.randn`'s ends at 5.8."""
    source = np.random.SFC64(int(torch.randint(2**62, (), generator=rng)))
    return torch.from_numpy(_box_muller(source.random_raw(math.prod(shape)).view(np.int32)).reshape(*shape, 2))


def phasors(phase: Tensor) -> Tensor:
    """exp(j · phase), with no gradient."""
    return torch.from_numpy(_phasors(array(phase).ravel()).view(np.complex64).reshape(phase.shape))


@kernel
def _box_muller(words: NDArray[np.int32]) -> Floats:
    """The first half of the words give the radii, and the second half the angles."""
    count = len(words) // 2
    for_radius, for_angle, pairs = words[:count], words[count:], np.empty(2 * count, np.float32)
    for i in range(count):
        uniform = (float32(np.int32(for_radius[i] & 0x7FFFFFFF)) + float32(0.5)) * _STEP
        radius = np.sqrt(float32(2) * abs(log(uniform)))
        cos, sin = cos_sin(float32(for_angle[i]) * _STEP * _HALF_TURN)
        pairs[2 * i], pairs[2 * i + 1] = radius * cos, radius * sin
    return pairs


@kernel
def _phasors(phase: Floats) -> Floats:
    pairs = np.empty(2 * len(phase), np.float32)
    for i in range(len(phase)):
        pairs[2 * i], pairs[2 * i + 1] = cos_sin(phase[i])
    return pairs
