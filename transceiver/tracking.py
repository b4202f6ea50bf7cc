"""Phase tracking at the receiver."""

import math

import torch
from torch import Tensor, nn

from transceiver.frame import Frame


class PtrsTracker(nn.Module):
    """Removes the phase of the PTRS groups: unwrapped, linear between groups, held beyond the outer ones."""

    before: Tensor  # [symbol] the group on the left
    share: Tensor  # [symbol] how far it is to the next one

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.frame = frame
        centres = frame.ptrs_index.float().mean(1)
        position = torch.arange(frame.symbols).clamp(centres[0], centres[-1])
        before = torch.searchsorted(centres, position, right=True) - 1
        gaps = nn.functional.pad(centres.diff(), (0, 1), value=1)
        self.register_buffer("before", before, persistent=False)
        self.register_buffer("share", (position - centres[before]) / gaps[before], persistent=False)

    def forward(self, blocks: Tensor, gain: Tensor | float = 1.0) -> Tensor:
        """Blocks [block, symbol] without prefix, to the same with their phase corrected and a known gain undone."""
        measured = self.frame.ptrs_ratios(blocks).sum(2).angle()
        steps = torch.remainder(measured.diff() + math.pi, 2 * math.pi) - math.pi
        steps = nn.functional.pad(steps, (0, 1))
        # A symbol starts from its own group, so only the step to the next needs unwrapping.
        phase = measured.index_select(1, self.before) + self.share * steps.index_select(1, self.before)
        return blocks * torch.complex(phase.cos() / gain, phase.sin() / -gain)
