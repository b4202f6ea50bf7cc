"""The layout of a block: data, pilots and prefix."""

import copy
import math
from collections.abc import Callable

import torch
from torch import Tensor, nn


def zadoff_chu(length: int) -> Tensor:
    """The Zadoff-Chu sequence of root 1."""
    n = torch.arange(length, dtype=torch.float64)
    return torch.exp(-1j * math.pi * n * (n + length % 2) / max(length, 1)).to(torch.complex64)


class Frame(nn.Module):
    """A block in equal segments, with a group of pilots in the middle of each, behind a cyclic prefix.

    A group is `ptrs_symbols` pilots that track the phase, then `residual_pilots` that measure what is left.
    """

    ptrs: Tensor  # [group, pilot]
    ptrs_index: Tensor
    residual: Tensor  # [pilot]
    residual_index: Tensor
    data_index: Tensor  # [data symbol]
    order: Tensor  # where each transmitted symbol is in (data, ptrs, residual)

    def __init__(
        self,
        symbols: int,
        prefix: int,
        groups: int,
        ptrs_symbols: int,
        residual_pilots: int,
        pilots: Callable[[Tensor], Tensor] = lambda places: zadoff_chu(len(places)),
        starts: Tensor | None = None,
    ) -> None:
        """`pilots` gives the values for the places of either kind. The groups may have other `starts`."""
        super().__init__()
        self.symbols, self.prefix = symbols, prefix
        size = ptrs_symbols + residual_pilots
        if starts is None:
            doubled_middles = (2 * torch.arange(groups) + 1) * symbols // groups
            starts = (doubled_middles - size) // 2
        ptrs_index, residual_index = torch.split(
            starts[:, None] + torch.arange(size), [ptrs_symbols, residual_pilots], 1
        )
        is_data = torch.ones(symbols, dtype=torch.bool)
        is_data[ptrs_index] = is_data[residual_index] = False
        data_index = is_data.nonzero()[:, 0]
        order = torch.cat([data_index, ptrs_index.flatten(), residual_index.flatten()]).argsort()
        for name, tensor in {
            "ptrs": pilots(ptrs_index.flatten()).view(groups, ptrs_symbols),
            "ptrs_index": ptrs_index.contiguous(),
            "residual": pilots(residual_index.flatten()),
            "residual_index": residual_index.flatten(),
            "data_index": data_index,
            "order": torch.cat([order[symbols - prefix :], order]),
        }.items():
            self.register_buffer(name, tensor, persistent=False)

    @property
    def data_symbols(self) -> int:
        """How many symbols of a block carry data."""
        return len(self.data_index)

    @property
    def length(self) -> int:
        """How many symbols a block has, with its prefix."""
        return self.symbols + self.prefix

    def assemble(self, data: Tensor) -> Tensor:
        """Data [block, data symbol] to whole blocks [block, length]."""
        pilots = torch.cat([self.ptrs.flatten(), self.residual]).expand(len(data), -1)
        return torch.cat([data, pilots], 1).index_select(1, self.order)

    def without_prefix(self) -> "Frame":
        """The same frame, as a receiver sees it that drops the prefix first."""
        frame = copy.deepcopy(self)
        frame.prefix, frame.order = 0, self.order[self.prefix :]
        return frame

    def with_prefix(self, blocks: Tensor) -> Tensor:
        """[..., symbol] to [..., length]."""
        return torch.cat([blocks[..., self.symbols - self.prefix :], blocks], -1)

    def strip_prefix(self, blocks: Tensor) -> Tensor:
        """[block, length] to [block, symbol]."""
        return blocks[:, self.prefix :]

    def data(self, blocks: Tensor) -> Tensor:
        """The data [block, data symbol] of blocks without prefix."""
        return blocks.index_select(1, self.data_index)

    def residual_ratios(self, blocks: Tensor) -> Tensor:
        """The residual-noise pilots [block, pilot] as received, over what was sent."""
        return blocks.index_select(1, self.residual_index) * self.residual.conj()

    def ptrs_ratios(self, blocks: Tensor) -> Tensor:
        """The PTRS [block, group, pilot] as received, over what was sent."""
        return blocks.index_select(1, self.ptrs_index.flatten()).view(-1, *self.ptrs.shape) * self.ptrs.conj()
