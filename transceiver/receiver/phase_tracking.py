"""Phase tracking at the receiver."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver import kernels
from transceiver.kernels.ptrs_tracking import track
from transceiver.receiver.demappers.gaussian import pilot_variances
from transceiver.receiver.demappers.gaussian_block import phase_gradients, places_of, wrapped
from transceiver.receiver.demappers.high_snr import polar_likelihoods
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
    """Sums [block, symbol] over each symbol's neighbours, with weights that fall to 1/e within `window_symbols`."""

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
        return sums[:, : values.shape[1]]


class DecisionDirectedTracker(nn.Module):
    """Refines the PTRS's phase from the soft decisions on a symbol's neighbours, never on the symbol itself.

    A pass takes the gradient of each symbol's likelihood in the phase, and averages these under a window that falls off
    exponentially. The noise is estimated from each block's PTRS, so nothing enters but the received symbols.
    """

    is_data: Tensor  # [symbol] 1 or 0
    pilots: Tensor  # [symbol] conjugated; 1 at data
    nearby: Tensor  # [2, symbol] the window's weight on data, and on pilots

    def __init__(self, frame: Frame, window_symbols: float, passes: int) -> None:
        super().__init__()
        self.frame, self.passes = frame, passes
        # A group's own phase has been taken out of its pilots, and data lie further from it than they do.
        self.widening = (1.2 * frame.ptrs.shape[1] / max(frame.ptrs.shape[1] - 1, 1)) ** 0.5
        self.neighbours = NeighbourSum(frame.symbols, window_symbols)
        sent = frame.strip_prefix(frame.assemble(torch.ones(1, frame.data_symbols)))[0]
        self.register_buffer("is_data", torch.zeros(frame.symbols).index_fill(0, frame.data_index, 1), persistent=False)
        self.register_buffer("pilots", sent.conj_physical(), persistent=False)
        nearby = self.neighbours(torch.stack([self.is_data, 1 - self.is_data]))
        self.register_buffer("nearby", nearby, persistent=False)

    def forward(self, blocks: Tensor, points: Tensor) -> Tensor:
        """Blocks [block, symbol] as `PtrsTracker` leaves them, to the same with less phase error."""
        ratios = self.frame.ptrs_ratios(blocks.detach()).flatten(1)
        noise, phase = pilot_variances(ratios.abs() - 1, ratios.angle() * self.widening)
        likelihoods, pilot_precision = polar_likelihoods(points, noise, phase), 1 / (noise + phase)
        magnitude, angle = places_of(blocks * self.pilots, polar=True).unbind(1)
        estimate = torch.zeros_like(angle)
        for remaining in reversed(range(self.passes)):
            # To first order a pass does not depend on the one before, so the last carries the whole gradient.
            with torch.set_grad_enabled(torch.is_grad_enabled() and not remaining):
                gradients = phase_gradients(torch.stack([magnitude, angle - estimate], 1), likelihoods) * self.is_data
                precision = gradients.square().sum(1, keepdim=True) / self.frame.data_symbols  # Fisher's information
                evidence = torch.lerp(pilot_precision * angle, gradients + precision * estimate, self.is_data)
                estimate = self.neighbours(evidence) / (precision * self.nearby[0] + pilot_precision * self.nearby[1])
        return blocks * torch.complex(estimate.cos(), -estimate.sin())
