"""The code as the reference modem has it."""

from typing import Any

import numpy as np

from transceiver.signal.numpy_forms import Array


class NrCode:
    """The 5G NR LDPC code, with its rate matching and bit interleaver (TS 38.212 §5.3.2 and §5.4.2).

    The decoder is layered belief propagation in whole numbers, with 32 steps to a unit of log P(0)/P(1).
    """

    def __init__(self, data: Any) -> None:
        shifts, z, k, n = (data[f"code_{name}"] for name in ("shifts", "z", "k", "n"))
        self.k, self.n, self.iterations, self.size = k, n, data["code_iterations"], shifts.shape[1] * z
        self.systematic = self.size - len(shifts) * z  # the information bits, and then fillers that are 0
        # For each layer of the base graph, the bits [edge, check] that its checks meet.
        self.layers = [
            np.array([column * z + (row[column] + np.arange(z)) % z for column in np.flatnonzero(row >= 0)])
            for row in shifts
        ]
        self.sent = np.r_[2 * z : k, self.systematic : self.size][:n]  # the first 2z bits and the fillers are not
        self.interleaved = self.sent.reshape(data["code_rows"], -1).T.ravel()

    def encode(self, bits: Array) -> dict[str, Array]:
        """Information bits [codeword, k] to what leaves each stage. The last is sent."""
        word = np.zeros((len(bits), self.size), np.uint8)
        word[:, : self.k] = bits
        # In the sum of the first four layers, all parity bits cancel but those of one edge.
        core = np.concatenate(self.layers[:4])
        edges, counts = np.unique(core[core[:, 0] >= self.systematic], axis=0, return_counts=True)
        word[:, edges[counts % 2 == 1][0]] = word[:, core].sum(1) % 2
        # Each layer then has one unknown column, its last. The fourth is met already.
        for places in self.layers[:3] + self.layers[4:]:
            word[:, places[-1]] = word[:, places].sum(1) % 2
        return {"coded_bits": word[:, self.sent], "interleaved_bits": word[:, self.interleaved]}

    def decode(self, llrs: Array) -> tuple[Array, Array, Array]:
        """LLRs [codeword, n] to the information bits, whether each codeword is valid, and the LLRs at the end."""
        result = np.zeros((len(llrs), self.size), np.int16)
        result[:, self.k : self.systematic] = 40 * 32
        result[:, self.interleaved] = np.rint(-32 * np.clip(llrs, -40, 40))
        failed, beliefs = np.arange(len(llrs)), result.T.copy()
        messages = [np.zeros((*places.shape, len(llrs)), np.int16) for places in self.layers]
        for _ in range(self.iterations):
            for layer, places in enumerate(self.layers):
                incoming = beliefs[places] - messages[layer]
                messages[layer] = self.answers(incoming)
                beliefs[places] = incoming + messages[layer]
            result[failed] = beliefs.T
            unmet = np.any([((beliefs[places] < 0).sum(0) % 2).any(0) for places in self.layers], 0)
            failed, beliefs, messages = failed[unmet], beliefs[:, unmet], [one[..., unmet] for one in messages]
            if not len(failed):
                break
        return result[:, : self.k] < 0, ~np.isin(np.arange(len(llrs)), failed), result[:, self.interleaved] / -32

    def answers(self, incoming: Array) -> Array:
        """A check gives its least reliable bit the box-plus of the others, and the rest the box-plus of all."""
        sizes = np.minimum(abs(incoming), 24 * 32)
        least = np.full_like(sizes[0], 24 * 32)
        others = 4 * least
        for size in sizes:
            others, least = self.box_plus(others, np.maximum(size, least)), np.minimum(size, least)
        answers = np.where(sizes == least, others, self.box_plus(others, least))
        return np.where(np.logical_xor.reduce(incoming < 0) ^ (incoming < 0), -answers, answers)

    @staticmethod
    def box_plus(a: Array, b: Array) -> Array:
        near, far = np.maximum(107 - abs(a - b), 0), np.maximum(107 - (a + b), 0)
        return np.minimum(a, b) - ((near * near - far * far + 256) >> 9)
