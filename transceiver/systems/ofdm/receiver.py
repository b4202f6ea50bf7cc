"""From a received grid to LLRs: blind channel estimation, and a residual network that corrects it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.receiver.ofdm_estimation import channel_modes
from transceiver.signal.real_pairs import conj, estimate, least_squares, power, times
from transceiver.signal.resnet import ResidualNet
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.systems.ofdm.transmitter import KERNELS
from transceiver.transmitter.standard_constellations import label_bits

_FIRST_ERROR_VARIANCE = 0.06  # of the first pass's channel estimate, at the start of training
_ERROR_DECAY = 1.2  # by which its logarithm falls with each pass
_NARROWING = 0.25  # the share of the added power that each pass hands on to the next
_LEAST_DISTORTION = 1e-3
_LLR_SCALE, _LOG_SCALE = 4, 3  # bring the network's inputs and outputs to about 1


class Estimator(NamedTuple):
    """How widely the receiver looks for the channel."""

    modes: int  # of its model of a channel
    added_power: float  # to each mode's in the first pass, or a channel with late echoes is too unlikely to be found
    repeats: int  # of each pass, once it is trained. Few channels need them, so training goes without.


ESTIMATORS = {"narrow": Estimator(10, 0, 1), "wide": Estimator(20, 2, 3)}


class Receiver(nn.Module):
    """It takes a subcarrier to carry gain · (point + offset), plus distortion. The first estimate of the channel
    comes from the offsets alone, and each further pass from the soft decisions. With no passes it is the network alone.
    """

    modes: Tensor  # [mode, N, 2] that a channel is a random sum of
    bits: Tensor

    def __init__(self, settings: OfdmSettings, rng: torch.Generator) -> None:
        super().__init__()
        count, sizes, k = settings.frame.subcarriers, settings.receiver, settings.bits_per_symbol
        self.estimator = ESTIMATORS[settings.estimator]
        self.gains = nn.Parameter(torch.ones(count, 1))
        self.distortion = nn.Parameter(torch.zeros(count, 1))  # the logarithm of its variance
        # The log variance of the error in each pass's channel estimate. Waveforms store it under this name.
        self.doubt = nn.Parameter(math.log(_FIRST_ERROR_VARIANCE) - torch.arange(sizes.passes) * _ERROR_DECAY)
        inputs = 2 + 2 + k + 1 if sizes.passes else 2 + 1  # the `features` of `forward`
        self.net = ResidualNet(inputs, k, sizes.width, KERNELS[: sizes.blocks], rng)
        self.register_buffer("modes", torch.zeros(min(self.estimator.modes, count), count, 2))
        self.register_buffer("bits", torch.from_numpy(label_bits(k)).float(), persistent=False)

    @torch.no_grad()
    def prepare(self, covariance: Tensor, meant: Tensor, sent: Tensor) -> None:
        """Starts from channels of this covariance, and a transmitter that turns `meant` [symbol, N, 2] into `sent`."""
        self.modes.copy_(torch.view_as_real(channel_modes(covariance, len(self.modes))))
        self.gains.copy_((meant * sent).sum((0, 2))[:, None] / power(meant).sum(0))
        self.distortion.copy_((power(sent - self.gains * meant).mean(0) + _LEAST_DISTORTION).log())

    def forward(self, grids: Tensor, noise_variance: Tensor, points: Tensor, offsets: Tensor) -> Tensor:
        """Grids [grid, symbol, N, 2] and N0 [grid], to LLRs [grid, symbol, N, K]."""
        noise_variance = noise_variance[:, None, None, None]
        if not len(self.doubt):
            features = [grids, noise_variance.log().expand_as(grids[..., :1]) / _LOG_SCALE]
            alone: Tensor = self.net(torch.cat(features, -1))
            return _LLR_SCALE * alone
        distortion, rows = self.distortion.exp(), grids.shape[1]
        means = offsets.expand_as(grids)
        energy, noise = rows * power(offsets), noise_variance + self.gains.square() + distortion
        if self.estimator.added_power:  # until there are decisions the data are noise, and they fade with the channel
            noise = power(grids).mean(1, keepdim=True) + noise_variance
        passes = [(variance, self._widened(index)) for index, variance in enumerate(self.doubt.exp().unbind())]
        repeats = 1 if self.training else self.estimator.repeats
        for error_variance, modes in (one for one in passes for _ in range(repeats)):
            ratios = times(conj(means), grids).sum(1, keepdim=True) / (energy + 1e-6)
            channel = estimate(least_squares(modes * self.gains, ratios, energy / noise), modes)
            noise = noise_variance + power(channel) * distortion + error_variance
            gain = channel * self.gains
            matched = times(conj(gain), grids - times(gain, offsets)) / noise
            precision = power(gain) / noise
            probabilities = posteriors(circular_metrics(matched, precision, points))
            decided = probabilities @ points
            means = decided + offsets
            energy = (power(means) + probabilities @ power(points) - power(decided)).sum(1, keepdim=True)
        llrs = bit_llrs(probabilities, self.bits)
        error = (matched - precision * decided) * (precision + 1).rsqrt()
        soft_bits = (llrs / _LLR_SCALE).tanh()
        log_snr = (precision + 1).log().expand_as(grids[..., :1]) / _LOG_SCALE
        features = [error, decided, soft_bits, log_snr]
        corrected: Tensor = llrs + self.net(torch.cat(features, -1))
        return corrected

    def _widened(self, index: int) -> Tensor:
        """The modes of this pass. Once the channel is found, a narrower model lets less noise through."""
        if not (added := self.estimator.added_power * _NARROWING**index):
            return self.modes
        return self.modes * (1 + added / power(self.modes).sum(1, keepdim=True).clamp(min=1e-30)).sqrt()
