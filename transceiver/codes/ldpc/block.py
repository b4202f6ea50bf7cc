"""A quasi-cyclic code that sends all its bits, the information bits first."""

from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver import kernels
from transceiver.codes.codec import Decoded
from transceiver.codes.ldpc import decoder
from transceiver.codes.ldpc.base_graph import BaseGraph, Indices
from transceiver.codes.ldpc.batched_decoder import BatchedDecoder, quantised
from transceiver.kernels.compiling import compiled


class QuasiCyclicCode:
    """It encodes on the CPU, and decodes where the LLRs are.

    `places` says where a codeword's bits lie in the graph, whose last column is one of known zeros. Some of these pad
    the codeword to n bits.
    """

    def __init__(self, graph: BaseGraph, places: Indices, n: int, iterations: int) -> None:
        self.graph, self.places, self.n, self.iterations = graph, places, n, iterations
        self.k = len(places) - (len(graph.layer_starts) - 1) * graph.z
        padding = (graph.width - 1) * graph.z + np.arange(n - len(places))
        self.sent = np.r_[places, padding]  # [n] places
        self._sources = places.argsort().astype(np.uint32)  # of each bit of the graph, in what is sent
        self._information = places[: self.k].astype(np.uint32)
        self._graph = decoder.Graph.of(graph)
        self._batched_decoders: dict[torch.device, BatchedDecoder] = {}

    @cached_property
    def solver(self) -> NDArray[np.uint8] | None:
        """The matrix [check, parity bit] from the checks' sums over the information bits to the parity bits.

        None if the parity bits form a staircase, as a gap shows. Each is then the one before it plus a check's sum.
        """
        if self.graph.gap >= 0:
            return None
        graph, size = self.graph, len(self.places) - self.k
        matrix = np.zeros((graph.width * graph.z, size), np.uint8)
        matrix[graph.places(), graph.layers[:, None] * graph.z + np.arange(graph.z)] = 1
        return _inverse(matrix[self.places[self.k :]])

    def encode(self, bits: Tensor) -> Tensor:
        """Bits [codeword, k] to coded bits [codeword, n]."""
        graph = self.graph
        word = np.zeros((graph.width * graph.z, len(bits)), np.uint8)
        word[self._information] = bits.numpy(force=True).T
        layers = np.split(graph.places(), graph.layer_starts[1:-1])
        sums = np.stack([np.bitwise_xor.reduce(word[places]) for places in layers])  # [layer, check, codeword]
        if self.solver is None:
            parity = np.bitwise_xor.accumulate(sums.swapaxes(0, 1).reshape(-1, len(bits)))
        else:
            parity = self.solver.T.astype(np.float32) @ sums.reshape(-1, len(bits)) % 2
        word[self.places[self.k :]] = parity
        return torch.from_numpy(word[self.sent].T.copy()).to(bits)

    def decode(self, llrs: Tensor, soft: bool = False) -> Decoded:
        """LLRs [codeword, n] to what the decoder finds."""
        if not kernels.usable(llrs):
            return self._decode_batch(llrs, soft)
        values = np.empty((len(llrs), self.graph.width * self.graph.z), np.int16)
        _load(llrs.detach().float().contiguous().numpy(), self._sources, values)
        channel = values.reshape(len(llrs), self.graph.width, self.graph.z)
        valid, taken = decoder.decode(self._graph, channel, self.iterations, np.empty((0, 0, 0), np.uint8), True)
        bits = torch.from_numpy(_decisions(values, self._information))
        beliefs = torch.from_numpy(values.take(self.sent, 1)) / -decoder.SCALE if soft else None
        return Decoded(bits, torch.from_numpy(valid), beliefs, torch.from_numpy(taken))

    def _decode_batch(self, llrs: Tensor, soft: bool) -> Decoded:
        if llrs.device not in self._batched_decoders:
            self._batched_decoders[llrs.device] = BatchedDecoder(self.graph, llrs.device)
        sent, information = (torch.from_numpy(one).to(llrs.device) for one in (self.sent, self.places[: self.k]))
        values = llrs.new_empty(len(llrs), self.graph.width * self.graph.z, dtype=torch.int16)
        values[:, sent] = quantised(llrs)
        values[:, len(self.places) :] = decoder.CERTAIN
        valid = self._batched_decoders[llrs.device](values, self.iterations)
        beliefs = values[:, sent] / -decoder.SCALE if soft else None
        return Decoded((values[:, information] < 0).to(torch.uint8), valid, beliefs)


def _inverse(matrix: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Modulo 2, by Gauss and Jordan's elimination."""
    size = len(matrix)
    rows = np.hstack([matrix, np.eye(size, dtype=np.uint8)])
    for column in range(size):
        pivot = column + np.flatnonzero(rows[column:, column])[0]
        rows[[column, pivot]] = rows[[pivot, column]]
        rows[(rows[:, column] == 1) & (np.arange(size) != column)] ^= rows[column]
    return rows[:, size:]


@compiled(nogil=True)
def _load(llrs: NDArray[np.float32], sources: NDArray[np.uint32], values: decoder.Values) -> None:
    """Quantises LLRs [codeword, n] into the values [codeword, bit] of the graph."""
    rounded = np.empty(llrs.shape[1], np.int16)
    scale, limit = np.float32(-decoder.SCALE), np.float32(decoder.CERTAIN)
    for word in range(len(llrs)):
        for i in range(len(rounded)):
            rounded[i] = np.int32(np.rint(min(max(llrs[word, i] * scale, -limit), limit)))
        for i in range(len(sources)):
            values[word, i] = rounded[sources[i]]
        values[word, len(sources) :] = decoder.CERTAIN


@compiled(nogil=True)
def _decisions(values: decoder.Values, places: NDArray[np.uint32]) -> NDArray[np.uint8]:
    bits = np.empty((len(values), len(places)), np.uint8)
    for word in range(len(values)):
        for i in range(len(places)):
            bits[word, i] = values[word, places[i]] < 0
    return bits
