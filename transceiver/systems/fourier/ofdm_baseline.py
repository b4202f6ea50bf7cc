"""The baseline on multipath: OFDM with one symbol of pilots in a slot, LMMSE estimation and one-tap equalisation."""

import torch
from torch import Tensor, nn

from transceiver.core.randomness import complex_noise
from transceiver.core.units import to_db
from transceiver.impairments.multipath_umi import Paths
from transceiver.measure.spectrum import subcarrier_leakage
from transceiver.receiver.demappers.soft import entropies
from transceiver.receiver.ofdm_estimation import channel_covariance, lmmse_estimate, one_tap_llrs
from transceiver.signal.ofdm import subcarrier_frequencies, to_signal
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.transmitter.constellation import Constellation

_SUBCARRIERS, _SYMBOLS = 166, 14  # of a slot
_SIGNAL_SYMBOLS = 100


class OfdmBaseline(nn.Module):
    """Its prefix is long enough for any channel, and costs it nothing."""

    data_share = 1 - 1 / _SYMBOLS
    frequencies: Tensor
    covariance: Tensor

    def __init__(self, settings: ShapingSettings, points: Tensor, training: Paths) -> None:
        super().__init__()
        self.settings, self.constellation = settings, Constellation(points).requires_grad_(False)
        self.register_buffer("frequencies", subcarrier_frequencies(_SUBCARRIERS))
        self.register_buffer("covariance", channel_covariance(training.response(self.frequencies)))
        outside = float(subcarrier_leakage(_SUBCARRIERS).diagonal().mean())
        self.aclr_db = to_db(outside / (1 - outside))
        fourth_moment = float(self.constellation.points.abs().pow(4).mean())
        self.envelope_variance = 1 + (fourth_moment - 2) / _SUBCARRIERS

    def signal(self, rng: torch.Generator) -> Tensor:
        """The samples of some fresh OFDM symbols."""
        labels = self.constellation.random_labels((_SIGNAL_SYMBOLS, _SUBCARRIERS), rng)
        return to_signal(self.constellation.map(labels), self.settings.samples_per_symbol)

    def rates(self, noise_variance: Tensor, paths: Paths | None, rng: torch.Generator) -> Tensor:
        """As `Link.rates`, with a slot for a block. All must have the same noise."""
        [(bits, llrs)] = self.carry(noise_variance, paths, rng)
        return (bits.shape[2] - entropies(llrs, bits)).sum(1, keepdim=True) / (_SYMBOLS * _SUBCARRIERS)

    def carry(self, noise_variance: Tensor, paths: Paths | None, rng: torch.Generator) -> list[tuple[Tensor, Tensor]]:
        """As `Link.carry`."""
        assert paths
        channel, noise, constellation = paths.response(self.frequencies), float(noise_variance[0]), self.constellation
        labels = constellation.random_labels((len(channel), _SYMBOLS - 1, _SUBCARRIERS), rng)
        pilot_ratios = channel + complex_noise(channel.shape, rng) * noise**0.5
        estimate, error_variance = lmmse_estimate(pilot_ratios, torch.arange(_SUBCARRIERS), self.covariance, noise)
        received = channel[:, None] * constellation.map(labels) + complex_noise(labels.shape, rng) * noise**0.5
        llrs = one_tap_llrs(received, estimate[:, None], noise + error_variance, constellation)
        return [(constellation.bits[labels].flatten(1, 2), llrs.flatten(1, 2))]
