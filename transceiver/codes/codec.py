"""What the blocks of all codes have in common."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from transceiver.parts.building import checked, fault
from transceiver.parts.kinds import Code, CodeInfo
from transceiver.parts.registry import plugin_source

LARGEST_LLR = 40.0  # a decoder may cut larger ones to this
FAINTEST_LLR = 1 / 64  # and round smaller ones to 0


class Decoded(NamedTuple):
    """What a decoder has found."""

    bits: Tensor  # [codeword, k] as uint8
    valid: Tensor  # [codeword] whether all its checks are met
    llrs: Tensor | None = None  # [codeword, n] its beliefs, which include what it was given
    iterations: Tensor | None = None  # [codeword] how many it took, if it counts them


class Codec(Protocol):
    """An encoder and a decoder, for k information bits in n coded ones."""

    k: int
    n: int

    def encode(self, bits: Tensor) -> Tensor:
        """Bits [codeword, k] to coded bits [codeword, n]."""

    def decode(self, llrs: Tensor, soft: bool = False) -> Decoded:
        """From LLRs [codeword, n]. The beliefs are given only if `soft`."""


class _PlainCodec:
    """Around a plug-in's block."""

    def __init__(self, part: Code, asked: CodeInfo) -> None:
        self._part, self._block = part, part.build(asked)
        self.k, self.n = part.sizes(asked)
        if not (hasattr(self._block, "encode") and hasattr(self._block, "decode")):
            raise fault(part, "its block needs the methods encode(self, bits) and decode(self, llrs).")

    def encode(self, bits: Tensor) -> Tensor:
        return checked(self._part, self._block.encode(bits), (len(bits), self.n), bits.dtype)

    def decode(self, llrs: Tensor, soft: bool = False) -> Decoded:
        part, found = self._part, self._block.decode(llrs)
        if not (isinstance(found, tuple) and len(found) == 2 + part.soft):
            raise fault(part, "its decode must give (bits, valid), or with soft = True (bits, valid, llrs).")
        bits = checked(part, found[0], (len(llrs), self.k), torch.uint8)
        valid = checked(part, found[1], (len(llrs),), torch.bool)
        return Decoded(bits, valid, checked(part, found[2], llrs.shape, llrs.dtype) if soft else None)


def build_codec(part: Code, asked: CodeInfo) -> Codec:
    """The block of a code."""
    codec: Codec = _PlainCodec(part, asked) if plugin_source(type(part)) else part.build(asked)
    return codec
