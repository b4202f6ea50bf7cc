"""The decision-directed tracker's block."""

import torch
from torch import Tensor, nn

from transceiver.receiver.demappers.gaussian_block import phase_gradients, places_of
from transceiver.receiver.demappers.likelihoods import pilot_variances, polar_likelihoods
from transceiver.receiver.phase_tracking import NeighbourSum
from transceiver.transmitter.frame import Frame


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
