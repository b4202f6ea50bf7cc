"""The learned link, and the paper's baseline. Both take the channel as one gain on each subcarrier of a grid."""

import math
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, Self

import torch
from torch import Tensor, nn

from transceiver.core.randomness import complex_noise, stream
from transceiver.impairments.multipath_umi import umi_paths
from transceiver.measure.spectrum import subcarrier_leakage
from transceiver.receiver.ofdm_estimation import channel_covariance, lmmse_estimate, one_tap_llrs
from transceiver.signal.cyclic_prefix import SymbolTiming, centred_leakage
from transceiver.signal.ofdm import subcarrier_frequencies
from transceiver.systems.ofdm.receiver import Receiver
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.systems.ofdm.transmitter import Transmitter
from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.tone_reservation import reserve_tones
from transceiver.waveform.file import Waveform
from transceiver.waveform.weights import load_weights, weight_lists

_PILOT_ROW = 1
_PILOT_KEY = 2  # sorts after every random key, so a pilot is never reserved
_CALIBRATION_BATCHES, _CALIBRATION_GRIDS = 8, 32


class Carried(NamedTuple):
    """Some grids' data, before and after the channel."""

    bits: Tensor  # [grid, data element, K]
    llrs: Tensor


@lru_cache(4)
def channels(settings: OfdmSettings, purpose: Literal["training", "test"]) -> Tensor:
    """[channel, subcarrier]. The prefix is taken to be longer than any echo."""
    count = settings.frame.subcarriers
    bandwidth_hz = count * settings.subcarrier_spacing_khz * 1e3
    paths = umi_paths(settings.channel, purpose, settings.carrier_ghz, bandwidth_hz, longest=torch.inf)
    return paths.response(subcarrier_frequencies(count))


def timing_of(settings: OfdmSettings, window_percent: float | None) -> SymbolTiming:
    """That of a link with this window."""
    frame = settings.frame
    return SymbolTiming.of(frame.subcarriers, settings.oversampling, frame.prefix_percent, window_percent or 0)


def leakage_of(timing: SymbolTiming) -> Tensor:
    """Φ [N, N] of one symbol. With nothing between the symbols it is the paper's closed form."""
    return centred_leakage(timing) if timing.is_extended else subcarrier_leakage(timing.subcarriers)


class LearnedLink(nn.Module):
    """Every resource element carries data."""

    def __init__(self, settings: OfdmSettings, points: Tensor) -> None:
        super().__init__()
        rng = stream(settings.seed, "start", "cpu")
        self.settings, self.data_elements = settings, settings.data_elements
        self.timing = timing = timing_of(settings, settings.window_percent)
        self.transmitter = Transmitter(settings, points, leakage_of(timing), timing, rng)
        self.receiver = Receiver(settings, rng)

    @classmethod
    def of(cls, waveform: Waveform, settings: OfdmSettings) -> Self:
        """The link that a waveform describes."""
        link = cls(settings, torch.from_numpy(waveform.arrays()["constellation"]))
        weights = waveform.transmitter_weights | {"constellation.weights": waveform.constellation}
        load_weights(link.transmitter, weights, "transmitter_weights")
        load_weights(link.receiver, waveform.demapper_weights, "demapper_weights")
        return link.requires_grad_(False).eval()

    def contents(self) -> dict[str, Any]:
        """The fields of a waveform from which `of` rebuilds this link."""
        weights = weight_lists(self.transmitter)
        del weights["constellation.weights"]
        return {
            "constellation": self.transmitter.constellation.pairs.tolist(),
            "transmitter_weights": weights,
            "demapper_weights": weight_lists(self.receiver),
        }

    def random_bits(self, grids: int, rng: torch.Generator) -> Tensor:
        """[grid · symbol, N, K]."""
        frame, constellation = self.settings.frame, self.transmitter.constellation
        return constellation.bits[constellation.random_labels((grids * frame.ofdm_symbols, frame.subcarriers), rng)]

    def send(self, bits: Tensor) -> Tensor:
        """Those bits as grids [grid, symbol, N]."""
        return torch.view_as_complex(self.transmitter(bits)).view(-1, self.settings.frame.ofdm_symbols, bits.shape[1])

    def random_grids(self, grids: int, rng: torch.Generator) -> Tensor:
        """[grid, symbol, N], as sent."""
        return self.send(self.random_bits(grids, rng))

    @torch.no_grad()
    def normalise(self, rng: torch.Generator) -> None:
        """Scales the transmitter to a mean power of 1."""
        grids = torch.stack([self.random_grids(_CALIBRATION_GRIDS, rng) for _ in range(_CALIBRATION_BATCHES)])
        self.transmitter.scale /= self.timing.mean_power(grids).sqrt()

    def hear(self, sent: Tensor, channel: Tensor, noise_variance: Tensor, rng: torch.Generator) -> Tensor:
        """Grids through channels [grid, N] and noise [grid], to LLRs [grid, element, K]."""
        noise = complex_noise(sent.shape, rng, sent.device) * noise_variance.sqrt()[:, None, None]
        grids, transmitter = torch.view_as_real(channel[:, None] * sent + noise), self.transmitter
        llrs: Tensor = self.receiver(grids, noise_variance, transmitter.constellation.pairs, transmitter.offsets)
        return llrs.flatten(1, 2)

    def carry(self, channel: Tensor, noise_variance: float, rng: torch.Generator) -> Carried:
        """A fresh grid through each of these channels."""
        bits = self.random_bits(len(channel), rng)
        llrs = self.hear(self.send(bits), channel, bits.new_full((len(channel),), noise_variance), rng)
        return Carried(bits.view_as(llrs), llrs)


class StandardLink(nn.Module):
    """Pilots on every other subcarrier of a grid's second symbol, and reserved tones in random places."""

    covariance: Tensor

    def __init__(self, settings: OfdmSettings, points: Tensor) -> None:
        super().__init__()
        self.settings, self.constellation = settings, Constellation(points).requires_grad_(False)
        self.timing, self.data_elements = timing_of(settings, settings.window_percent), settings.data_elements
        self.register_buffer("covariance", channel_covariance(channels(settings, "training")))

    def random_grids(self, grids: int, rng: torch.Generator) -> Tensor:
        """[grid, symbol, N], as sent."""
        return self._unscaled(grids, rng) / math.sqrt(self._power)

    @cached_property
    def _power(self) -> float:
        """Before scaling. The reserved tones seldom spend all their energy, and the rest goes to the other tones."""
        rng = stream(0, "calibration", str(self.covariance.device))
        return float(self.timing.mean_power(self._unscaled(2 * _CALIBRATION_GRIDS, rng)))

    def _unscaled(self, grids: int, rng: torch.Generator) -> Tensor:
        reserved, _ = self._allocation(grids, rng)
        sent = self.constellation.map(self.constellation.random_labels(reserved.shape, rng))
        turns = torch.rand(sent[:, _PILOT_ROW, ::2].shape, generator=rng, device=sent.device)
        sent[:, _PILOT_ROW, ::2] = torch.exp(2j * torch.pi * turns)
        if not self.settings.reserved_tones:
            return sent
        return reserve_tones(sent.flatten(0, 1), reserved.flatten(0, 1), self.settings.oversampling).view_as(sent)

    def carry(self, channel: Tensor, noise_variance: float, rng: torch.Generator) -> Carried:
        """As `LearnedLink.carry`. The receiver ignores the reserved tones, so they need not be worked out."""
        noise_variance *= self._power  # the same SNR as if the signal were scaled
        _, is_data = self._allocation(len(channel), rng)
        labels, pilots = self.constellation.random_labels(is_data.shape, rng), torch.arange(0, channel.shape[1], 2)
        pilot_ratios = channel[:, pilots] + complex_noise((len(channel), len(pilots)), rng) * noise_variance**0.5
        estimate, error_variance = lmmse_estimate(pilot_ratios, pilots, self.covariance, noise_variance)
        sent = self.constellation.map(labels)
        received = channel[:, None] * sent + complex_noise(sent.shape, rng) * noise_variance**0.5
        llrs = one_tap_llrs(received, estimate[:, None], noise_variance + error_variance, self.constellation)
        shape = len(channel), self.data_elements, -1
        return Carried(self.constellation.bits[labels[is_data]].view(shape), llrs[is_data].view(shape))

    def _allocation(self, grids: int, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """Which elements [grid, symbol, N] are reserved, and which carry data. The pilots' symbol reserves half."""
        frame, tones = self.settings.frame, self.settings.reserved_tones
        keys = torch.rand(grids, frame.ofdm_symbols, frame.subcarriers, generator=rng, device=rng.device)
        keys[:, _PILOT_ROW, ::2] = _PILOT_KEY
        ranks = keys.argsort(2).argsort(2)
        reserved = ranks < tones
        reserved[:, _PILOT_ROW] = ranks[:, _PILOT_ROW] < tones // 2
        return reserved, ~reserved & (keys < _PILOT_KEY)
