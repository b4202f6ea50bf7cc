"""From a received grid to LLRs: blind channel estimation, and a residual network that corrects it."""

import math

import torch
from torch import Tensor, nn

from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.signal.real_pairs import conj, estimate, least_squares, power, times
from transceiver.signal.resnet import ResidualNet
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.systems.ofdm.transmitter import KERNELS
from transceiver.transmitter.standard_constellations import label_bits

_MODES = 10  # of its model of a channel


class Receiver(nn.Module):
    """It takes a subcarrier to carry gain · (point + offset), plus distortion. The first estimate of the channel
    comes from the offsets alone, and each further pass from the soft decisions. With no passes it is the network alone.
    """

    modes: Tensor  # [mode, N, 2] that a channel is a random sum of
    bits: Tensor

    def __init__(self, settings: OfdmSettings, rng: torch.Generator) -> None:
        super().__init__()
        count, sizes, k = settings.frame.subcarriers, settings.receiver, settings.bits_per_symbol
        self.gains = nn.Parameter(torch.ones(count, 1))
        self.distortion = nn.Parameter(torch.zeros(count, 1))  # this and the next are logarithms of variances
        self.doubt = nn.Parameter(math.log(0.06) - torch.arange(sizes.passes) * 1.2)  # of each pass's channel
        self.net = ResidualNet(k + 5 if sizes.passes else 3, k, sizes.width, KERNELS[: sizes.blocks], rng)
        self.register_buffer("modes", torch.zeros(_MODES, count, 2))
        self.register_buffer("bits", torch.from_numpy(label_bits(k)).float(), persistent=False)

    @torch.no_grad()
    def prepare(self, covariance: Tensor, meant: Tensor, sent: Tensor) -> None:
        """Starts from channels of this covariance, and a transmitter that turns `meant` [symbol, N, 2] into `sent`."""
        powers, directions = torch.linalg.eigh(covariance)
        self.modes.copy_(torch.view_as_real((directions * powers.relu().sqrt()).T[-_MODES:]))
        self.gains.copy_((meant * sent).sum((0, 2))[:, None] / power(meant).sum(0))
        self.distortion.copy_((power(sent - self.gains * meant).mean(0) + 1e-3).log())

    def forward(self, grids: Tensor, noise_variance: Tensor, points: Tensor, offsets: Tensor) -> Tensor:
        """Grids [grid, symbol, N, 2] and N0 [grid], to LLRs [grid, symbol, N, K]."""
        noise_variance = noise_variance[:, None, None, None]
        if not len(self.doubt):
            alone: Tensor = self.net(torch.cat([grids, noise_variance.log().expand_as(grids[..., :1]) / 3], -1))
            return 4 * alone
        distortion, rows = self.distortion.exp(), grids.shape[1]
        means = offsets.expand_as(grids)
        energy, noise = rows * power(offsets), noise_variance + self.gains.square() + distortion
        for doubt in self.doubt.exp().unbind():
            heard = times(conj(means), grids).sum(1, keepdim=True) / (energy + 1e-6)
            channel = estimate(least_squares(self.modes * self.gains, heard, energy / noise), self.modes)
            noise = noise_variance + power(channel) * distortion + doubt
            gain = channel * self.gains
            matched, precision = times(conj(gain), grids - times(gain, offsets)) / noise, power(gain) / noise
            chances = posteriors(circular_metrics(matched, precision, points))
            decided = chances @ points
            means = decided + offsets
            energy = (power(means) + chances @ power(points) - power(decided)).sum(1, keepdim=True)
        llrs, error = bit_llrs(chances, self.bits), (matched - precision * decided) * (precision + 1).rsqrt()
        features = [error, decided, (llrs / 4).tanh(), (precision + 1).log().expand_as(grids[..., :1]) / 3]
        corrected: Tensor = llrs + self.net(torch.cat(features, -1))
        return corrected
