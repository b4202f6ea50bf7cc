"""A demapper in whole numbers: a table of LLRs over the plane, with bilinear interpolation."""

import math
from typing import Self

import torch
from torch import Tensor

from transceiver.receiver.demappers.block import DemapperBlock, Received
from transceiver.transmitter.constellation import Constellation

STEPS = 16  # of the input, across a cell

_LONGEST_WORD, _LARGEST_LLR = 8, 16.0  # a decoder gains nothing from finer or larger ones
_OUTSIDE = 1e-4  # the share of I and Q values that may lie beyond the table


class LlrTable(DemapperBlock):
    """`values` [Q, I, bit] stand at the corners of square cells, around the origin."""

    def __init__(self, values: Tensor, word_length: int, symbol_scale: float, llr_scale: float) -> None:
        super().__init__()
        self.values, self.word_length, self.symbol_scale, self.llr_scale = values, word_length, symbol_scale, llr_scale
        self.cells = len(values) - 1
        self.reach = self.cells * STEPS // 2  # the input runs from -reach to reach - 1

    @classmethod
    def of(cls, demapper: DemapperBlock, constellation: Constellation, typical: Received, word_length: int) -> Self:
        """What the demapper says when the noise is as in these blocks."""
        cells = max(2 ** (math.ceil(constellation.bits_per_symbol / 2) + 2), 32)
        edge = float(torch.view_as_real(typical.data).abs().quantile(1 - _OUTSIDE))
        axis = torch.linspace(-edge, edge, cells + 1)
        corners = Received((axis + 1j * axis[:, None]).view(1, -1), typical.pilots.reshape(1, -1), typical[2][:1])
        llrs = demapper(corners, constellation).reshape(cells + 1, cells + 1, -1)
        word_length = min(word_length, _LONGEST_WORD)
        largest = 2 ** (word_length - 1) - 1
        llr_scale = max(largest / _LARGEST_LLR, 1.0)
        values = (llrs * llr_scale).round().clamp(-largest, largest).int()
        return cls(values, word_length, cells * STEPS / 2 / edge, llr_scale)

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        return self.look_up(self.rounded(received.data)) / self.llr_scale

    def rounded(self, symbols: Tensor) -> Tensor:
        """Symbols [...] to the table's input [..., 2]."""
        return (torch.view_as_real(symbols) * self.symbol_scale).round().clamp(-self.reach, self.reach - 1).int()

    def look_up(self, inputs: Tensor) -> Tensor:
        """That input to whole LLRs [..., bit]."""
        (i, q), (x, y) = ((inputs + self.reach) // STEPS).unbind(-1), ((inputs + self.reach) % STEPS).chunk(2, -1)
        below, above = ((STEPS - x) * self.values[row, i] + x * self.values[row, i + 1] for row in (q, q + 1))
        return ((STEPS - y) * below + y * above + STEPS**2 // 2) // STEPS**2
