"""What all demappers have in common."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.transmitter.constellation import Constellation


class Received(NamedTuple):
    """All that a demapper may see."""

    data: Tensor  # [block, symbol]
    pilots: Tensor  # [block, pilot] residual-noise pilots, over what was sent
    noise_variance: Tensor  # [block] of the thermal noise


@dataclass(frozen=True)
class Options:
    """The settings that concern one demapper or another."""

    published: bool = False
    width: int = 64
    layers: int = 2


class Demapper(nn.Module):
    """Turns received symbols into LLRs [block, symbol, K]."""

    def __init__(self, constellation: Constellation, options: Options) -> None:
        super().__init__()
        self.options = options

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        """The LLRs [block, symbol, K], log P(1)/P(0)."""
        raise NotImplementedError

    def loss(self, received: Received, constellation: Constellation, labels: Tensor) -> Tensor:
        """The cross entropy of the bits sent, in bits a symbol. K less this is the rate of bit-metric decoding."""
        bits = constellation.bits.index_select(0, labels.flatten())
        llrs = self(received, constellation).flatten(0, 1)
        total = nn.functional.binary_cross_entropy_with_logits(llrs, bits, reduction="sum")
        return total / (len(bits) * math.log(2))

    def prepare(
        self, constellation: Constellation, noise_variance: float, phase_variance: float, rng: torch.Generator
    ) -> None:
        """Gives a demapper with weights a good start for this noise."""

    def reorder_bits(self, order: list[int]) -> None:
        """Makes a demapper with weights follow `Constellation.reorder_bits`."""
