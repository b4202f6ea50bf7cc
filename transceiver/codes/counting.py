"""Counting decoded errors on a link that carries random bits."""

import torch
from torch import Tensor

from transceiver.codes.codec import Codec


class ErrorCounter:
    """A few codewords are encoded once, and are taken to be sent in turn.

    Each use scrambles them anew, as 5G does: the scrambler is whatever turns them into the bits that were sent.
    So the bits on the air are always fresh and fair, and the encoder costs nothing.
    """

    def __init__(self, code: Codec, codewords: int, rng: torch.Generator) -> None:
        self.code = code
        self._bits = torch.randint(2, (codewords, code.k), generator=rng, device=rng.device, dtype=torch.uint8)
        self._signs = 1 - 2.0 * code.encode(self._bits)

    def scrambler(self, sent: Tensor) -> Tensor:
        """-1 where it flipped a bit, for the bits [codeword, n] that were sent."""
        return (1 - 2 * sent) * _in_turn(self._signs, len(sent))

    def wrong(self, decoded: Tensor) -> Tensor:
        """1 for each of the information bits [codeword, k] that is wrong."""
        return decoded ^ _in_turn(self._bits, len(decoded))

    def wrong_in(self, llrs: Tensor, sent: Tensor) -> Tensor:
        """The same after decoding these LLRs [codeword, n]."""
        return self.wrong(self.code.decode(llrs * self.scrambler(sent)).bits)


def _in_turn(rows: Tensor, count: int) -> Tensor:
    return rows.repeat(-(-count // len(rows)), 1)[:count]
