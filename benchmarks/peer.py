"""The link as one would build it from Sionna's blocks. Pilots and tracking, which Sionna lacks, are ours."""

import math

import torch
from sionna.phy.mapping import Constellation, Demapper, Mapper, SymbolLogits2LLRs
from sionna.phy.signal import CustomFilter, Downsampling, Upsampling
from torch import Tensor, nn

from transceiver.impairments.chain import Disturbance
from transceiver.link.link import Link


class SionnaLink(nn.Module):
    """Shares the parameters of one of our links, so that their gradients can be compared."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.link, self.kind = link, link.settings.demapper
        m, bits = link.settings.samples_per_symbol, link.settings.bits_per_symbol
        self.constellation = Constellation("custom", bits, points=link.constellation.points.detach())
        self.mapper = Mapper(constellation=self.constellation)
        self.up, self.down = Upsampling(m), Downsampling(m, link.modulator.delay, link.frame.length)
        self.tx, self.rx = (
            CustomFilter(m, f.taps.detach(), normalize=False)
            for f in (link.modulator.tx_filter, link.modulator.rx_filter)
        )
        self.demapper = Demapper("app", constellation=self.constellation)
        self.to_llrs = SymbolLogits2LLRs("app", bits)

    def refresh(self) -> None:
        """Hands the blocks the current points and taps."""
        self.constellation.points = self.link.constellation.points
        self.tx.coefficients, self.rx.coefficients = (
            self.link.modulator.tx_filter.taps,
            self.link.modulator.rx_filter.taps,
        )

    def forward(self, bits: Tensor, noise_variance: Tensor, disturbance: Disturbance) -> Tensor:
        """Bits [block, bit] to their LLRs."""
        frame, gain = self.link.frame, self.link.receiver.gain
        signal = self.tx(self.up(frame.assemble(self.mapper(bits))))
        signal = signal * disturbance.phasor + (noise_variance[:, None] / 2).sqrt() * disturbance.noise
        blocks = self.link.receiver.pilot_tracker.plainly(frame.strip_prefix(self.down(self.rx(signal))), gain)
        data = frame.data(blocks)
        if self.kind == "aod":
            return self.demapper(data, noise_variance[:, None] / gain**2)
        if self.kind == "nnd":
            x = torch.view_as_real(data)
            for depth, (weight, bias) in enumerate(
                zip(self.link.receiver.demapper.weights, self.link.receiver.demapper.biases, strict=True)
            ):
                x = nn.functional.linear(x.relu() if depth else x, weight, bias)
            return x.flatten(1)
        return self.to_llrs(self._log_likelihoods(data, frame.residual_ratios(blocks))).flatten(1)

    def _log_likelihoods(self, data: Tensor, pilots: Tensor) -> Tensor:
        """The paper's equations 20 to 23, calibrated, in real arithmetic so that they can be compiled."""
        size, angle = self.constellation().abs(), self.constellation().angle()
        is_lpn = self.kind == "pnd-lpn"
        errors = (pilots.real - 1, pilots.imag) if is_lpn else (pilots.abs() - 1, pilots.angle())
        noise, both = (error.square().mean(1)[:, None, None] for error in errors)
        spread = (both - noise).relu() * size**2 + noise
        if is_lpn:
            x, y = data.real[..., None], data.imag[..., None]
            along, across = x * angle.cos() + y * angle.sin() - size, y * angle.cos() - x * angle.sin()
        else:
            along = data.abs()[..., None] - size
            across = size * (torch.remainder(data.angle()[..., None] - angle + math.pi, 2 * math.pi) - math.pi)
        return -(along**2 / noise + across**2 / spread + spread.log()) / 2
