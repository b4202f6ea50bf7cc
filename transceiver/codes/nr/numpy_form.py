"""The code as the reference modem has it."""

from typing import Any

import numpy as np

from transceiver.codes.ldpc.numpy_form import LayeredDecoder
from transceiver.signal.numpy_forms import Array


class NrCode(LayeredDecoder):
    """The 5G NR LDPC code, with its rate matching and bit interleaver (TS 38.212 §5.3.2 and §5.4.2)."""

    def __init__(self, data: Any) -> None:
        shifts, z, k, n = (data[f"code_{name}"] for name in ("shifts", "z", "k", "n"))
        self.k, self.n, self.iterations, self.size = k, n, data["code_iterations"], shifts.shape[1] * z
        self.systematic = self.size - len(shifts) * z  # the information bits, and then fillers that are 0
        self.information, self.zeros = np.arange(k), np.arange(k, self.systematic)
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
