"""The 5G NR LDPC code with its rate matching (TS 38.212 §5.3.2 and §5.4.2)."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver import kernels
from transceiver.codes.codec import Decoded
from transceiver.codes.ldpc import decoder
from transceiver.codes.ldpc.base_graph import BaseGraph
from transceiver.codes.ldpc.batched_decoder import BatchedDecoder, quantised
from transceiver.kernels.compiling import compiled

_PUNCTURED_COLUMNS = 2  # the first 2Z bits are never sent
_CORE_LAYERS = 4  # the base graph's first layers, which every rate needs


class LdpcCode:
    """k information bits in n coded ones, interleaved for a constellation of `bits_per_symbol`.

    It encodes on the CPU, and decodes where the LLRs are.
    """

    def __init__(self, k: int, n: int, bits_per_symbol: int = 1, iterations: int = 50) -> None:
        self.k, self.n, self.bits_per_symbol, self.iterations = k, n, bits_per_symbol, iterations
        self._batched_decoders: dict[torch.device, BatchedDecoder] = {}

    @cached_property
    def _encoder(self) -> Any:
        from sionna.phy.fec.ldpc import LDPC5GEncoder  # takes seconds to import

        return LDPC5GEncoder(self.k, self.n, num_bits_per_symbol=self.bits_per_symbol, device="cpu")

    @property
    def z(self) -> int:
        """The lifting size."""
        return int(self._encoder.z)

    @cached_property
    def shifts(self) -> NDArray[np.int64]:
        """Those of the base graph [layer, column], with -1 where there is no edge."""
        # The punctured bits and the fillers are not sent. Layers whose parity bits were not sent tell nothing.
        z = self.z
        layers = max(math.ceil((self.n - self.k) / z) + _PUNCTURED_COLUMNS, _CORE_LAYERS)
        checks = self._encoder.pcm[: layers * z : z].tocoo()
        shifts = np.full((layers, self._encoder.k_ldpc // z + layers), -1)
        shifts[checks.row, checks.col // z] = checks.col % z
        return shifts

    @cached_property
    def _graph(self) -> decoder.Graph:
        return decoder.Graph.of(BaseGraph.of(self.shifts, self.z))

    def encode(self, bits: Tensor) -> Tensor:
        """Bits [codeword, k] to coded bits [codeword, n]."""
        coded: Tensor = self._encoder(bits.float().cpu())
        return coded.to(bits)

    def decode(self, llrs: Tensor, soft: bool = False) -> Decoded:
        """LLRs [codeword, n] to what the decoder finds."""
        bits, valid, beliefs, iterations = self._decode(llrs, soft)
        if not soft:
            return Decoded(bits, valid, iterations=iterations)
        assert beliefs is not None
        information = beliefs[:, _PUNCTURED_COLUMNS * self.z : self.k]
        sent = torch.cat([information, beliefs[:, self._encoder.k_ldpc :]], 1)[:, : self.n]
        interleaved = sent.reshape(len(llrs), self.bits_per_symbol, -1).transpose(1, 2).flatten(1)
        return Decoded(bits, valid, interleaved / -decoder.SCALE, iterations)

    def _decode(self, llrs: Tensor, soft: bool) -> Decoded:
        """The beliefs are in all the graph's bits."""
        if not kernels.usable(llrs):
            values = self._channel_values(llrs)
            if llrs.device not in self._batched_decoders:
                self._batched_decoders[llrs.device] = BatchedDecoder(BaseGraph.of(self.shifts, self.z), llrs.device)
            valid = self._batched_decoders[llrs.device](values, self.iterations)
            return Decoded((values[:, : self.k] < 0).to(torch.uint8), valid, values)
        z = self.z
        channel = np.zeros((len(llrs), len(self._graph.resting_rotations), z), np.int16)
        symbols = llrs.detach().float().contiguous().view(len(llrs), -1, self.bits_per_symbol)
        _load(symbols.numpy(), channel.reshape(len(llrs), -1), _PUNCTURED_COLUMNS * z, self.k, self._encoder.k_ldpc)
        bits = np.empty((len(llrs), math.ceil(self.k / z), z), np.uint8)
        valid, taken = map(torch.from_numpy, decoder.decode(self._graph, channel, self.iterations, bits, soft))
        return Decoded(
            torch.from_numpy(bits).flatten(1)[:, : self.k], valid, torch.from_numpy(channel).flatten(1), taken
        )

    def _channel_values(self, llrs: Tensor) -> Tensor:
        """`_load` in plain PyTorch."""
        ordered = quantised(llrs).reshape(len(llrs), -1, self.bits_per_symbol).transpose(1, 2).flatten(1)
        unsent = _PUNCTURED_COLUMNS * self.z
        information, parity = ordered.tensor_split([self.k - unsent], 1)
        values = ordered.new_zeros(len(llrs), len(self._graph.resting_rotations) * self.z)
        values[:, unsent : self.k] = information
        values[:, self.k : self._encoder.k_ldpc] = decoder.CERTAIN
        values[:, self._encoder.k_ldpc :][:, : parity.shape[1]] = parity
        return values


@compiled(nogil=True)
def _load(llrs: NDArray[np.float32], channel: decoder.Values, unsent: int, k: int, systematic: int) -> None:
    """Quantises LLRs [codeword, symbol, K] into channel [codeword, bit], undoing interleaving and rate matching."""
    words, symbols, bits_per_symbol = llrs.shape
    rounded = np.empty(symbols * bits_per_symbol, np.int16)
    ordered = np.empty_like(rounded)
    scale, limit = np.float32(-decoder.SCALE), np.float32(decoder.CERTAIN)
    for word in range(words):
        flat = llrs[word].ravel()
        for i in range(len(flat)):
            rounded[i] = np.int32(np.rint(min(max(flat[i] * scale, -limit), limit)))
        for bit in range(bits_per_symbol):
            for symbol in range(symbols):
                ordered[np.uint64(bit * symbols + symbol)] = rounded[np.uint64(symbol * bits_per_symbol + bit)]
        information, parity = channel[word, unsent:k], channel[word, systematic:]
        for i in range(len(information)):
            information[i] = ordered[i]
        channel[word, k:systematic] = decoder.CERTAIN
        rest = ordered[len(information) :]
        for i in range(len(rest)):
            parity[i] = rest[i]
