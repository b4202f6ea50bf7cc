"""What the blocks of all demappers have in common."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.parts.building import build, checked, fault
from transceiver.parts.kinds import Demapper, LinkInfo
from transceiver.transmitter.constellation import Constellation


class Received(NamedTuple):
    """All that a demapper may see."""

    data: Tensor  # [block, symbol]
    pilots: Tensor  # [block, pilot] residual-noise pilots, over what was sent
    noise_variance: Tensor  # [block] of the thermal noise, or of all that the receiver has estimated
    blocks: Tensor | None = None  # [block, symbol] as the first tracker left them, from which feedback starts again
    variances: Tensor | None = None  # [block, symbol] if they differ within a block
    sinr: Tensor | None = None  # [block, bin] ahead of an equaliser that filtered round the block
    weights: Tensor | None = None  # for LLRs that expect the usual noise; it broadcasts to [block, symbol]

    @property
    def variance(self) -> Tensor:
        """That of the noise in each data symbol [block, symbol]."""
        return self.noise_variance[:, None].expand(self.data.shape) if self.variances is None else self.variances

    def of_blocks(self, chosen: Tensor) -> "Received":
        """Only these."""
        return Received._make(None if field is None else field[chosen] for field in self)

    def weighed(self, llrs: Tensor) -> Tensor:
        """LLRs [block, symbol, K] that expect the usual noise, for the noise that each symbol has."""
        return llrs if self.weights is None else llrs * self.weights[..., None]


class DemapperBlock(nn.Module):
    """Turns received symbols into LLRs [block, symbol, K]."""

    follows_bit_order = True  # `reorder_bits` is all that it needs when the labels' bits are reordered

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


class _PlainBlock(DemapperBlock):
    """Around a plug-in's block, which need have nothing but `forward`."""

    def __init__(self, part: Demapper, block: nn.Module) -> None:
        super().__init__()
        self.part, self.block, self.follows_bit_order = part, block, not part.trained

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        shape = (*received.data.shape, constellation.bits_per_symbol)
        return checked(self.part, self.block(received, constellation), shape, torch.float32).clone()


def build_demapper(part: Demapper, link: LinkInfo, seed: int) -> DemapperBlock:
    """The block of a demapper."""
    block = build(part, link, seed)
    if part.trained != bool(list(block.parameters())):
        raise fault(part, "it must say trained = True if its block has parameters, and only then.")
    return block if isinstance(block, DemapperBlock) else _PlainBlock(part, block)
