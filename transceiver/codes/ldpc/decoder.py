"""Layered belief propagation for quasi-cyclic codes, in 16-bit integers.

The Z checks of a layer are independent, so each inner loop runs over them and becomes vector instructions.
A check gives its least reliable bit the exact box-plus of the others, and the rest the box-plus of all
(Jones et al.'s approximate min*). That costs one box-plus an edge, and nearly nothing in error rate.

Values here are log P(0)/P(1), so that the sign bit is the bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int16, njit, uint64
from numpy.typing import NDArray

from transceiver.codes.ldpc.base_graph import BaseGraph, Indices
from transceiver.kernels.compiling import compiled

SCALE = 32  # steps to a natural unit
CERTAIN = 40 * SCALE  # the largest value that the channel may give
MESSAGE_LIMIT = 24 * SCALE  # 30 of these and the channel's still fit 16 bits

# In these units, log(1 + exp(-x)) is close to max(0, CORRECTION_END - x)² >> CORRECTION_SHIFT.
CORRECTION_END, CORRECTION_SHIFT = 107, 9
CORRECTION_ROUNDING = 1 << (CORRECTION_SHIFT - 1)

_SCRATCH = 4  # rows for a layer's checks. One for each of its edges follows.

Values = NDArray[np.int16]


class Graph(NamedTuple):
    """The edges of a base graph, layer by layer.

    A column's Z beliefs are stored twice in a row, rotated as the last edge to write them had them.
    Any other rotation is then one unbroken slice.
    """

    z: int
    layer_starts: Indices  # [layer + 1] first edges
    columns: Indices  # [edge]
    rotations: Indices  # [edge] shift, less that of the column's last edge in an earlier layer
    repeat_rotations: Indices  # [edge] shift, less that of the edge before if that has its layer and column; else -1
    check_rotations: Indices  # [edge] shift, less that of the column's last edge
    resting_rotations: Indices  # [column] shift of its last edge
    gap: int
    most_edges: int  # of a layer

    @classmethod
    def of(cls, base: BaseGraph) -> "Graph":
        """In the decoder's form."""
        z, columns, shifts, repeats = base.z, base.columns, base.shifts, base.repeats
        resting = np.zeros(base.width, np.int64)
        steps = np.empty_like(shifts)
        for column in np.unique(columns):
            own = shifts[columns == column]
            steps[columns == column] = (own - np.roll(own, 1)) % z
            resting[column] = own[-1]
        rotations = steps.copy()
        for edge in np.flatnonzero(repeats):
            rotations[edge] = (rotations[edge - 1] + steps[edge]) % z
        all_rotations = rotations, np.where(repeats, steps, -1), (shifts - resting[columns]) % z, resting
        return cls(z, base.layer_starts, columns, *all_rotations, base.gap, base.most_edges)


@njit(inline="always")
def _box_plus(a: Any, b: Any) -> Any:
    """The magnitude of a ⊞ b, for magnitudes a and b."""
    low, high = min(a, b), max(a, b)
    near = max(int16(CORRECTION_END - high + low), int16(0))
    far = max(int16(CORRECTION_END - high - low), int16(0))
    correction = int16(near * near - far * far + CORRECTION_ROUNDING) >> CORRECTION_SHIFT
    return int16(low - correction)


@njit(inline="always")
def _magnitude(value: Any) -> Any:
    return min(max(value, int16(-value)), int16(MESSAGE_LIMIT))


@compiled()
def _iterate(graph: Graph, beliefs: Values, messages: Values, scratch: Values) -> None:
    """Updates every layer once. Indices are unsigned, as a test for negative ones would stop vectorisation."""
    z = uint64(graph.z)
    least, others, signs, all_edges = scratch[0], scratch[1], scratch[2], scratch[3]
    unmet = int16(0)  # the belief in the bit that the gap leaves out
    for layer in range(len(graph.layer_starts) - 1):
        edges = range(graph.layer_starts[layer], graph.layer_starts[layer + 1])
        for i in range(z):
            least[i], others[i], signs[i] = MESSAGE_LIMIT, 4 * MESSAGE_LIMIT, 0
        for edge in edges:
            column, rotation = graph.columns[edge], uint64(graph.rotations[edge])
            if edge == graph.gap:
                unmet = beliefs[column, rotation]
                messages[edge, 0] = unmet - CERTAIN
            if graph.repeat_rotations[edge] >= 0:
                row = uint64(_SCRATCH + edge - edges.start)
                for i in range(z):
                    scratch[row, i] = beliefs[column, rotation + i]
            for i in range(z):
                incoming = int16(beliefs[column, rotation + i] - messages[edge, i])
                messages[edge, i] = incoming
                size = _magnitude(incoming)
                others[i] = _box_plus(others[i], max(size, least[i]))
                least[i] = min(size, least[i])
                signs[i] ^= incoming
        for i in range(z):
            all_edges[i] = _box_plus(others[i], least[i])
        for edge in edges:
            column, row = graph.columns[edge], uint64(_SCRATCH + edge - edges.start)
            if graph.repeat_rotations[edge] >= 0:  # what the layer has added to this column so far must not be lost
                rotation = uint64(graph.repeat_rotations[edge])
                for i in range(z):
                    scratch[row, i] = int16(beliefs[column, rotation + i] - scratch[row, i])
            for i in range(z):
                incoming, exact, common = messages[edge, i], others[i], all_edges[i]
                size = exact if _magnitude(incoming) == least[i] else common
                outgoing = int16(-size) if int16(signs[i] ^ incoming) < 0 else size
                messages[edge, i] = outgoing
                beliefs[column, i] = beliefs[column, z + i] = int16(incoming + outgoing)
            if graph.repeat_rotations[edge] >= 0:
                for i in range(z):
                    beliefs[column, i] = beliefs[column, z + i] = int16(beliefs[column, i] + scratch[row, i])
            if edge == graph.gap:
                beliefs[column, 0] = beliefs[column, z] = unmet


@compiled()
def _satisfied(graph: Graph, beliefs: Values, parity: Values) -> bool:
    z = uint64(graph.z)
    for layer in range(len(graph.layer_starts) - 1):
        for i in range(z):
            parity[i] = 0
        for edge in range(graph.layer_starts[layer], graph.layer_starts[layer + 1]):
            column, rotation = graph.columns[edge], uint64(graph.check_rotations[edge])
            for i in range(z):
                parity[i] ^= beliefs[column, rotation + i]
            if edge == graph.gap:
                parity[0] ^= beliefs[column, rotation]
        odd = int16(0)
        for i in range(z):
            odd = int16(odd | parity[i])
        if odd < 0:
            return False
    return True


@compiled(nogil=True)
def decode(
    graph: Graph, channel: Values, iterations: int, bits: NDArray[np.uint8], soft: bool
) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Decodes channel values [codeword, column, Z] into bits [codeword, first columns, Z].

    It says which are valid, and how many iterations each took. If `soft`, the final beliefs replace the channel values.
    """
    valid, taken = np.zeros(len(channel), np.bool_), np.zeros(len(channel), np.int64)
    z = uint64(graph.z)
    beliefs = np.empty((channel.shape[1], 2 * graph.z), np.int16)
    messages = np.empty((len(graph.columns), graph.z), np.int16)
    scratch = np.empty((_SCRATCH + graph.most_edges, graph.z), np.int16)
    for word in range(len(channel)):
        for column in range(channel.shape[1]):
            for i in range(z):
                beliefs[column, i] = beliefs[column, z + i] = channel[word, column, i]
            rotation = uint64(graph.resting_rotations[column])
            for i in range(z):
                scratch[0, i] = beliefs[column, rotation + i]
            for i in range(z):
                beliefs[column, i] = beliefs[column, z + i] = scratch[0, i]
        messages[:] = 0
        for _ in range(iterations):
            _iterate(graph, beliefs, messages, scratch)
            taken[word] += 1
            valid[word] = _satisfied(graph, beliefs, scratch[0])
            if valid[word]:
                break
        for column in range(bits.shape[1]):
            back = uint64(graph.z - graph.resting_rotations[column])
            for i in range(z):
                bits[word, column, i] = beliefs[column, back + i] < 0
        for column in range(channel.shape[1] if soft else 0):
            back = uint64(graph.z - graph.resting_rotations[column])
            for i in range(z):
                channel[word, column, i] = beliefs[column, back + i]
    return valid, taken
