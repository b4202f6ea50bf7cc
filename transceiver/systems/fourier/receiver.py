"""From filtered samples to LLRs: a channel estimate, the equaliser, and a residual network that corrects it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.receiver.ep_equaliser import Belief, equalise, first_belief, next_belief
from transceiver.signal.real_pairs import estimate, fft, least_squares, power, times
from transceiver.signal.resnet import RELU_GAIN, Dense, Kernel, ResidualNet
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.transmitter.standard_constellations import label_bits

MARGIN = 32  # samples that the receiver sees on each side of a block

_KERNELS = [Kernel(5, 1), Kernel(5, 3), Kernel(5, 9), Kernel(5, 1)]  # in turn
_STATE = 64  # numbers that stand for the channel, when there is no equaliser
_SUMMARY_WIDTH = 256  # of the dense layer that makes them
_MODEL_ERROR = 3e-4  # noise that is always assumed
_LLR_SCALE, _LOG_NOISE_SCALE = 4, 3  # bring the network's inputs and outputs to about 1


class Knowledge(NamedTuple):
    """What the receiver knows of the transmitters, as real pairs. With multipath there is one user."""

    points: Tensor  # [user, point, 2]
    responses: Tensor  # [user, bin, 2]; with multipath, of each mode that a channel is a random sum of
    noise: Tensor  # [bin, 1] the noise's density over N0
    distortion: Tensor  # [user, 1, 1] the power of each one's clipping noise, over that of its signal
    pilots: Tensor  # [sample, 2] in their places, and 0 elsewhere
    pilot_responses: Tensor  # [mode, sample, 2] from the block's start
    data_leakage: Tensor  # [sample, 1] the power of the data there


class Receiver(nn.Module):
    """With no passes it is the network alone, and then a dense one sums up the pilots for it."""

    bits: Tensor
    is_data: Tensor

    def __init__(self, settings: ShapingSettings, bits_per_symbol: int, rng: torch.Generator) -> None:
        super().__init__()
        sizes, users, k = settings.receiver, len(settings.user_weights), bits_per_symbol
        self.passes, self.pilots, self.clips = sizes.passes, settings.pilots, settings.clips
        self.doubt = nn.Parameter(torch.zeros(sizes.passes))  # each pass's factor on the noise, as a logarithm
        self.net = self.summary = None
        if settings.has_network:
            if self.pilots and not self.passes:
                hidden = Dense(2 * self.pilots, _SUMMARY_WIDTH, rng, RELU_GAIN)
                self.summary = nn.Sequential(hidden, nn.ReLU(), Dense(_SUMMARY_WIDTH, _STATE, rng))
            with_equaliser = 2 + 1 + users * (2 + k)  # the residual, the noise, and each user's soft symbol and bits
            alone = 2 + (_STATE if self.pilots else 0)  # the sample, and the summary of the pilots
            inputs = with_equaliser if self.passes else alone
            self.net = ResidualNet(inputs, users * k, sizes.width, (2 * _KERNELS)[: sizes.blocks], rng)
        is_data = torch.ones(settings.frame.symbols + 2 * MARGIN, 1)
        is_data[MARGIN : MARGIN + self.pilots] = 0
        self.register_buffer("is_data", is_data, persistent=False)
        self.register_buffer("bits", torch.from_numpy(label_bits(k)).float(), persistent=False)

    def forward(self, samples: Tensor, noise_variance: Tensor, known: Knowledge) -> Tensor:
        """Samples [block, sample, 2] with their margins, and N0 [block], to LLRs [block, user, data symbol, K]."""
        samples, noise_variance = samples[:, None], noise_variance[:, None, None, None]
        features = [samples]
        if self.passes:
            probabilities, residual = self._equalised(samples, noise_variance, known)
            llrs = bit_llrs(probabilities, self.bits)
            decisions = torch.cat([probabilities @ known.points, (llrs / _LLR_SCALE).tanh()], -1)
            log_noise = noise_variance.log().expand_as(residual[..., :1]) / _LOG_NOISE_SCALE
            features = [residual, log_noise, decisions.transpose(1, 2).flatten(2)[:, None]]
        elif self.summary:
            state = self.summary(samples[:, :, MARGIN : MARGIN + self.pilots].flatten(2))
            features.append(state[:, :, None].expand(-1, -1, samples.shape[2], -1))
        elif not self.net:
            metrics = circular_metrics(samples / noise_variance, 1 / noise_variance, known.points[0])
            llrs = bit_llrs(posteriors(metrics), self.bits)
        if self.net:
            learned = self.net(torch.cat(features, -1))[:, 0].unflatten(2, (len(known.points), -1)).transpose(1, 2)
            llrs = llrs + learned if self.passes else _LLR_SCALE * learned
        return llrs[:, :, MARGIN + self.pilots : -MARGIN]

    def _equalised(self, samples: Tensor, noise_variance: Tensor, known: Knowledge) -> tuple[Tensor, Tensor]:
        """Each point's probability [block, user, symbol, point], and what the soft decisions leave unexplained."""
        spectrum, responses = fft(samples), known.responses[None]
        belief = first_belief(known.points, len(samples), samples.shape[2])
        if self.pilots:
            received = samples[:, :, MARGIN : MARGIN + len(known.data_leakage)]
            from_pilots = least_squares(known.pilot_responses, received, 1 / (noise_variance + known.data_leakage))
            responses = estimate(from_pilots, known.responses)
        for index, noise_factor in enumerate(self.doubt.exp().unbind()):
            noise = noise_factor * (noise_variance * known.noise + _MODEL_ERROR)
            if self.clips:
                noise = noise + (known.distortion * power(responses)).sum(1, keepdim=True)
            if self.pilots:
                belief = Belief(belief.means * self.is_data + known.pilots, belief.variance)
            if self.pilots and index:  # the soft decisions are pilots too, with their variance as more noise
                symbol_variance = (belief.variance[:, :, :1, :1] + belief.variance[:, :, 1:, 1:]) / 2
                columns = times(known.responses, fft(belief.means * self.is_data))
                residual = spectrum - times(responses, fft(known.pilots))
                from_data = least_squares(columns, residual, 1 / (noise + symbol_variance * power(responses)))
                responses = estimate(from_pilots + from_data, known.responses)
            last = index + 1 == self.passes
            evidence = equalise(spectrum, responses, noise, belief, inflate_noise=last and index > 0)
            probabilities = evidence.probabilities(known.points)
            if not last:
                belief = next_belief(evidence, probabilities, known.points)
        error = evidence.matched - probabilities @ known.points @ evidence.precision
        return probabilities, error.sum(1, keepdim=True) * noise_variance.sqrt()
