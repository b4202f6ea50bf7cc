"""The fair baseline: QAM with pilots, clipped and filtered, with guard tones and a window."""

from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import complex_noise, stream
from transceiver.receiver.demappers.soft import bit_llrs, circular_metrics, posteriors
from transceiver.receiver.ofdm_estimation import channel_covariance, channel_modes, modal_estimate
from transceiver.systems.ofdm.link import Carried, channels, timing_of
from transceiver.systems.ofdm.receiver import ESTIMATORS
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.ofdm_clipping import clip_and_filter
from transceiver.waveform.file import Waveform

_PILOT_AMPLITUDE = 2.0
_PASSES = 11  # of channel estimation from soft decisions, after that from the pilots
_CALIBRATION_GRIDS = 64


class Layout(NamedTuple):
    """What is chosen to suit the limits. A waveform stores it as its `transmitter_weights`."""

    guard_tones: int  # at both edges together
    window_percent: float
    pilots: int  # in a grid
    level: float = 0  # the amplitude at which it clips, if the points have a power of 1; 0 for no clipping

    @classmethod
    def of(cls, waveform: Waveform, settings: OfdmSettings) -> Self:
        """The one that a waveform has."""
        match [waveform.transmitter_weights.get(name) for name in cls._fields]:
            case [[float(guards)], [float(window)], [float(pilots)], [float(level)]]:
                if min(guards, window, level) >= 0 and window <= 50 and settings.has_room(int(guards), int(pilots)):
                    return cls(int(guards), window, int(pilots), level)
        raise InputError(f"transmitter_weights must have one value each for {', '.join(cls._fields)}, to fit the grid.")


class ClippedLink(nn.Module):
    """The pilots are spread evenly over the band, and take turns among the symbols, so that none peaks more.

    The receiver knows the mean gain and distortion of the clipping. Like the learned one, it refines its channel
    estimate with soft decisions.
    """

    used: Tensor  # [N]
    is_pilot: Tensor  # [symbol, N]
    modes: Tensor

    def __init__(self, settings: OfdmSettings, points: Tensor, layout: Layout) -> None:
        super().__init__()
        self.settings, self.layout, self.timing = settings, layout, timing_of(settings, layout.window_percent)
        self.constellation = Constellation(points).requires_grad_(False)
        count, rows = settings.frame.subcarriers, settings.frame.ofdm_symbols
        self.data_elements = (count - layout.guard_tones) * rows - layout.pilots
        used, pilots = used_tones(count, layout.guard_tones), torch.arange(layout.pilots)
        tones = used.nonzero()[:, 0]
        is_pilot = torch.zeros(rows, count, dtype=torch.bool)
        is_pilot[pilots % rows, tones[((pilots + 0.5) * len(tones) / layout.pilots).long()]] = True
        modes = channel_modes(channel_covariance(channels(settings, "training")), ESTIMATORS["wide"].modes)
        self.register_buffer("used", used)
        self.register_buffer("is_pilot", is_pilot)
        self.register_buffer("modes", modes.to(torch.complex64))

    def random_grids(self, grids: int, rng: torch.Generator) -> Tensor:
        """[grid, symbol, N], as sent."""
        return self._clip(self._draw(grids, rng)[1]) * self._calibration[0]

    def signal(self, grids: int, rng: torch.Generator) -> Tensor:
        """Samples at about the right power, without the cost of finding it."""
        return self.timing.signal(self._clip(self._draw(grids, rng)[1]))

    def carry(self, channel: Tensor, noise_variance: float, rng: torch.Generator) -> Carried:
        """As `LearnedLink.carry`."""
        labels, meant = self._draw(len(channel), rng)
        sent = self._clip(meant) * self._calibration[0]
        received = channel[:, None] * sent + complex_noise(sent.shape, rng) * noise_variance**0.5
        llrs, is_data = self._demap(received, meant * self.is_pilot, noise_variance), self.used & ~self.is_pilot
        return Carried(self.constellation.bits[labels[:, is_data]], llrs[:, is_data])

    def _draw(self, grids: int, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """Labels, and the grids [grid, symbol, N] before clipping."""
        labels = self.constellation.random_labels((grids, *self.is_pilot.shape), rng)
        meant = self.constellation.map(labels) * self.used
        turns = torch.rand(grids, self.layout.pilots, generator=rng, device=meant.device)
        meant[:, self.is_pilot] = _PILOT_AMPLITUDE * torch.exp(2j * torch.pi * turns)
        return labels, meant

    def _clip(self, meant: Tensor) -> Tensor:
        level = self.layout.level
        return clip_and_filter(meant, self.used, level, self.settings.oversampling) if level else meant

    @cached_property
    def _calibration(self) -> tuple[float, float, float]:
        """The scale that gives a mean power of 1; and with it, the points' gain and the variance of the distortion."""
        _, meant = self._draw(_CALIBRATION_GRIDS, stream(0, "calibration", str(self.used.device)))
        sent = self._clip(meant)
        scale = self.timing.mean_power(sent).rsqrt()
        gain = scale * (sent * meant.conj()).real.sum() / meant.abs().square().sum()
        distortion = (scale * sent - gain * meant)[..., self.used].abs().square().mean()
        return float(scale), float(gain), float(distortion)

    def _demap(self, received: Tensor, pilots: Tensor, noise_variance: float) -> Tensor:
        """LLRs [grid, symbol, N, K]. `pilots` is a grid that is 0 elsewhere."""
        (_, gain, distortion), points = self._calibration, self.constellation.pairs
        is_data, pilot_energies = self.used & ~self.is_pilot, self.is_pilot * _PILOT_AMPLITUDE**2
        means, energies = pilots, pilot_energies.expand_as(received)
        noise = torch.full_like(received[:, 0].real, noise_variance + distortion)
        for _ in range(1 + _PASSES):
            sums = gain * (means.conj() * received).sum(1) / noise, gain**2 * energies.sum(1) / noise
            channel, error_variance = modal_estimate(self.modes, *sums)
            strength = channel.abs().square()
            noise = noise_variance + strength * distortion
            weight = gain / (noise + gain**2 * error_variance)
            matched = torch.view_as_real((weight * channel.conj())[:, None] * received)
            probabilities = posteriors(circular_metrics(matched, (weight * gain * strength)[:, None, :, None], points))
            means = pilots + is_data * torch.view_as_complex(probabilities @ points)
            energies = pilot_energies + is_data * (probabilities @ points.square().sum(1))
        return bit_llrs(probabilities, self.constellation.bits)


def used_tones(count: int, guard_tones: int) -> Tensor:
    """Which of the subcarriers [N] are no guard tones. Of an odd number, the upper edge has one more."""
    places = torch.arange(count) - guard_tones // 2
    return (places >= 0) & (places < count - guard_tones)
