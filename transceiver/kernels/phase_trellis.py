"""The recursions of the trellis tracker, for one block.

The likelihoods of symbol k under each of the grid's turns are `table[starts[k]:][:size]`. In a step, the turn moves by
`stride` places to either side, each with the probability `chance`.
"""

import math
from typing import Any

import numpy as np
from numba import float32, njit, uint64
from numpy.typing import NDArray

from transceiver.kernels.common import Floats, kernel

Starts = NDArray[np.int32]

JUMP = 1e-12  # the probability of going to any other turn, which also keeps denormals away
STEP, LONG_STEP = 4, 8  # symbols that share a turn. The loops below are written out for these.


@njit(inline="always")
def _four(starts: Starts, first: int) -> tuple[Any, Any, Any, Any]:
    return uint64(starts[first]), uint64(starts[first + 1]), uint64(starts[first + 2]), uint64(starts[first + 3])


@njit(inline="always")
def _move(weights: Floats, total: Any, stride: Any, chance: Any, out: Floats) -> None:
    """The next step's probabilities. `weights` has room for `stride` more at either end, to close the circle."""
    size = uint64(len(out))
    for i in range(stride):
        weights[i], weights[stride + size + i] = weights[size + i], weights[stride + i]
    side = chance / total
    middle = float32(1) / total - side - side
    for i in range(size):
        out[i] = middle * weights[stride + i] + side * (weights[i] + weights[stride + stride + i]) + float32(JUMP)


@kernel
def log_likelihood(table: Floats, starts: Starts, size: int, stride: int, chance: float) -> float:
    """Of the whole block, in long steps."""
    reach, moving = uint64(stride), float32(chance)
    weights, before = np.empty(size + 2 * stride, np.float32), np.full(size, 1 / size, np.float32)
    nats, product = 0.0, 1.0
    for step in range(len(starts) // LONG_STEP):
        a, b, c, d = _four(starts, LONG_STEP * step)
        e, f, g, h = _four(starts, LONG_STEP * step + 4)
        total = float32(0)
        for i in range(uint64(size)):
            weight = before[i] * table[a + i] * table[b + i] * table[c + i] * table[d + i]
            weight *= table[e + i] * table[f + i] * table[g + i] * table[h + i]
            weights[reach + i] = weight
            total += weight
        _move(weights, total, reach, moving, before)
        product *= float(total)
        if not 1e-200 < product < 1e200:
            nats, product = nats + math.log(product), 1.0
    return nats + math.log(product)


@kernel
def mean_turns(table: Floats, starts: Starts, circle: Floats, stride: int, chance: float) -> Floats:
    """Each symbol's mean phasor [2, symbol] given all the others, to any scale. `circle` is [2, turn]."""
    steps, size, reach, moving = len(starts) // STEP, len(circle[0]), uint64(stride), float32(chance)
    weights, after = np.empty(size + 2 * stride, np.float32), np.full(size, 1 / size, np.float32)
    before, means = np.empty((steps + 1, size), np.float32), np.empty((2, len(starts)), np.float32)
    for i in range(size):
        before[0, i] = after[i]
    for step in range(steps):
        (a, b, c, d), total = _four(starts, STEP * step), float32(0)
        for i in range(uint64(size)):
            weight = before[step, i] * table[a + i] * table[b + i] * table[c + i] * table[d + i]
            weights[reach + i] = weight
            total += weight
        _move(weights, total, reach, moving, before[step + 1])
    for step in range(steps - 1, -1, -1):
        first = STEP * step
        a, b, c, d = _four(starts, first)
        total = xa = xb = xc = xd = ya = yb = yc = yd = float32(0)
        for i in range(uint64(size)):
            ta, tb, tc, td = table[a + i], table[b + i], table[c + i], table[d + i]
            both, cos, sin = before[step, i] * after[i], circle[0, i], circle[1, i]
            weight, but_ab, but_cd = after[i] * ta * tb * tc * td, both * tc * td, both * ta * tb
            pa, pb, pc, pd = but_ab * tb, but_ab * ta, but_cd * td, but_cd * tc  # each without its own likelihood
            xa, xb, xc, xd = xa + pa * cos, xb + pb * cos, xc + pc * cos, xd + pd * cos
            ya, yb, yc, yd = ya + pa * sin, yb + pb * sin, yc + pc * sin, yd + pd * sin
            weights[reach + i] = weight
            total += weight
        means[0, first], means[0, first + 1], means[0, first + 2], means[0, first + 3] = xa, xb, xc, xd
        means[1, first], means[1, first + 1], means[1, first + 2], means[1, first + 3] = ya, yb, yc, yd
        _move(weights, total, reach, moving, after)
    return means
