"""Tracking the phase by the pilots, which most receivers do first, and the window that refines it."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels.ptrs_tracking import track
from transceiver.receiver.demappers.gaussian_block import wrapped
from transceiver.transmitter.frame import Frame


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
        if kernels.usable(blocks):
            return track(blocks, torch.as_tensor(gain), self.frame.ptrs, self.frame.ptrs_index, self.before, self.share)
        return self.plainly(blocks, gain)

    def plainly(self, blocks: Tensor, gain: Tensor | float) -> Tensor:
        """The same in plain PyTorch."""
        measured = self.frame.ptrs_ratios(blocks).sum(2).angle()
        steps = nn.functional.pad(wrapped(measured.diff()), (0, 1))
        # A symbol starts from its own group, so only the step to the next needs unwrapping.
        phase = measured.index_select(1, self.before) + self.share * steps.index_select(1, self.before)
        return blocks * torch.complex(phase.cos() / gain, phase.sin() / -gain)


class NeighbourSum(nn.Module):
    """Sums [..., symbol] over each symbol's neighbours, with weights that fall to 1/e within `window_symbols`."""

    window: Tensor  # its spectrum

    def __init__(self, symbols: int, window_symbols: float) -> None:
        super().__init__()
        reach = min(int(8 * window_symbols), symbols)
        self.size = 2 * next_fast_len((symbols + reach) // 2 + 1, real=True)
        distance = torch.minimum(torch.arange(self.size), self.size - torch.arange(self.size))
        window = torch.exp(-distance / window_symbols) * ((distance > 0) & (distance <= reach))
        self.register_buffer("window", torch.fft.rfft(window).real, persistent=False)

    def forward(self, values: Tensor) -> Tensor:
        sums: Tensor = torch.fft.irfft(torch.fft.rfft(values, self.size) * self.window)
        return sums[..., : values.shape[-1]]
