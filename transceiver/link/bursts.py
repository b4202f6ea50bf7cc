"""How the blocks that are simulated at once share their training blocks and their channels."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from transceiver.link.settings import SingleCarrierSettings


class Bursts(NamedTuple):
    """Without fading, all blocks are one burst. With it, a burst has a channel of its own, and is as short as its
    codewords allow, so that a measurement meets many channels. All training blocks come ahead of all others.
    """

    together: int  # codewords that count as one
    group: int  # codewords that are sent whole or not at all
    blocks: int | None  # in a burst
    has_training: bool

    @classmethod
    def of(cls, settings: SingleCarrierSettings) -> Self:
        """Those of a design."""
        symbols, data_symbols = settings.code_size[1] // settings.bits_per_symbol, settings.data_symbols
        together = max(round(data_symbols / symbols), 1) if settings.evaluation.errors_per == "block" else 1
        group = math.lcm(together, settings.code.spread)
        blocks = math.ceil(group * symbols / data_symbols) if settings.channel.fades else None
        return cls(together, group, blocks, settings.has_equaliser)

    def count(self, blocks: int) -> int:
        """How many there are in so many blocks."""
        return math.ceil(blocks / (self.blocks or blocks))

    def trainings(self, blocks: int) -> int:
        """How many training blocks go with them."""
        return self.count(blocks) * self.has_training

    def owners(self, blocks: int, device: torch.device) -> Tensor:
        """The burst [block] that each is in."""
        return torch.arange(blocks, device=device) // (self.blocks or blocks)

    def with_training(self, values: Tensor) -> Tensor:
        """Values [block, ...] behind one for each training block, which takes that of its burst's first block."""
        return torch.cat([values[:: self.blocks or len(values)], values]) if self.has_training else values
