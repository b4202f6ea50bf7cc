"""The decoder, and the codes from tables, as the reference modem has them."""

from typing import Any

import numpy as np

from transceiver.signal.numpy_forms import Array


class LayeredDecoder:
    """Layered belief propagation in whole numbers, with 32 steps to a unit of log P(0)/P(1)."""

    iterations: int
    size: int  # the bits that the checks meet
    layers: list[Array]  # for each layer of the base graph, the bits [edge, check] that its checks meet
    information: Array  # which are the information bits
    zeros: Array  # which are known to be 0
    interleaved: Array  # which are sent, in their order

    def decode(self, llrs: Array) -> tuple[Array, Array, Array]:
        """LLRs [codeword, n] to the information bits, whether each codeword is valid, and the LLRs at the end."""
        result = np.zeros((len(llrs), self.size), np.int16)
        result[:, self.interleaved] = np.rint(-32 * np.clip(llrs, -40, 40))
        result[:, self.zeros] = 40 * 32
        failed, beliefs = np.arange(len(llrs)), result.T.copy()
        messages = [np.zeros((*places.shape, len(llrs)), np.int16) for places in self.layers]
        for _ in range(self.iterations):
            for layer, places in enumerate(self.layers):
                answers = self.answers(beliefs[places] - messages[layer])
                for bits, change in zip(places, answers - messages[layer], strict=True):
                    beliefs[bits] += change  # edge by edge, since two may share their bits
                messages[layer] = answers
            result[failed] = beliefs.T
            unmet = np.any([((beliefs[places] < 0).sum(0) % 2).any(0) for places in self.layers], 0)
            failed, beliefs, messages = failed[unmet], beliefs[:, unmet], [one[..., unmet] for one in messages]
            if not len(failed):
                break
        valid = ~np.isin(np.arange(len(llrs)), failed)
        return result[:, self.information] < 0, valid, result[:, self.interleaved] / -32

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


class QuasiCyclicLdpc(LayeredDecoder):
    """Check i of an edge's layer meets bit (shift + i) mod z of its column. The last column is one of known zeros."""

    def __init__(self, data: Any) -> None:
        z, self.k, self.n, self.iterations = (data[f"code_{name}"] for name in ("z", "k", "n", "iterations"))
        self.size, self.solver, word = data["code_width"] * z, data.get("code_solver"), data["code_places"]
        places = data["code_columns"][:, None] * z + (data["code_shifts"][:, None] + np.arange(z)) % z
        if data["code_gap"] >= 0:  # the first check has no parity bit before its own
            places[data["code_gap"], 0] = self.size - 1
        self.layers = [places[data["code_layers"] == layer] for layer in np.unique(data["code_layers"])]
        self.information, self.parity, self.zeros = word[: self.k], word[self.k :], np.arange(len(word), self.size)
        self.interleaved = np.r_[word, self.zeros][: self.n]

    def encode(self, bits: Array) -> dict[str, Array]:
        """Information bits [codeword, k] to what leaves each stage. The last is sent."""
        word = np.zeros((len(bits), self.size), np.uint8)
        word[:, self.information] = bits
        sums = np.stack([word[:, places].sum(1) for places in self.layers], 1)  # [codeword, layer, check]
        if self.solver is None:  # an accumulator, which takes the layers in turn
            word[:, self.parity] = sums.swapaxes(1, 2).reshape(len(bits), -1).cumsum(1) % 2
        else:
            word[:, self.parity] = sums.reshape(len(bits), -1) @ self.solver % 2
        return {"coded_bits": word[:, self.interleaved]}
