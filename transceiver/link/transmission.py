"""The transmitter, as its limits see it."""

import math
from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from transceiver.core.devices import at_once
from transceiver.core.units import to_db
from transceiver.impairments.amplifier.block import Amplified
from transceiver.impairments.chain import AHEAD_OF_AMPLIFIER
from transceiver.limits.transmission import Leeway
from transceiver.link import costs
from transceiver.link.emission import RunningSpectrum, mask_margin_db
from transceiver.link.latency import latency_us
from transceiver.link.link import Link
from transceiver.measure.papr import PAPR_PROBABILITY, PowerDistribution
from transceiver.measure.papr_estimators import Patterns, highest_power_db, pattern_papr_db, sampled_papr_db
from transceiver.measure.periodogram import Periodogram
from transceiver.measure.spectrum import occupied_bandwidth
from transceiver.signal.oversampling import fine_steps, oversampled

_STEP_SAMPLES, _MEASURED_SAMPLES = 2**14, 2**20  # that `signal` gives
_PEAK_SAMPLES = 400_000  # for a PAPR from plain samples
# Peak cancellation leaves so steep a tail that the highest few samples of a step tell the PAPR, but for this room.
_HIGHEST_SHARE, _TAIL_DB = 1e-4, 0.06

_CLOSED_FORM = Leeway(trained_share=0.65, checked_share=0.75, trained_aclr_db=0, checked_aclr_db=1e-4)
_SAMPLED = Leeway(
    trained_share=0.65, checked_share=0.75, trained_aclr_db=0.1, checked_aclr_db=0.1, checked_papr_db=0.01
)


class Transmission:
    """The spectrum and the peaks follow from the taps and the points, if there are taps and no stage follows them."""

    papr_probability = PAPR_PROBABILITY

    def __init__(
        self,
        link: Link,
        rng: torch.Generator,
        labels: Callable[[], Tensor],
        patterns: Callable[[], Patterns] | None = None,
        spectrum: RunningSpectrum | None = None,
    ) -> None:
        """`labels` gives the blocks for the amplifier. Without `patterns`, the PAPR is estimated from plain samples.

        With a `spectrum`, the mask is held against that and the blocks that are shown to `watch`.
        """
        self._spectrum = spectrum
        self._emitted: Tensor | None = None
        self._link, self._rng, self._labels = link, rng, labels
        self._has_stages, self._patterns = bool(link.transmitter.stages), patterns
        self._is_sampled = self._has_stages or link.modulator.is_cyclic
        self.leeway = _SAMPLED if self._is_sampled else _CLOSED_FORM
        self.link = link.info

    @cached_property
    def signal(self) -> Tensor:
        """Fresh samples [1, sample] with a mean power of 1: thousands in training, and a million to be measured."""
        signal = self._link.steady_signal(_STEP_SAMPLES if torch.is_grad_enabled() else _MEASURED_SAMPLES, self._rng)
        return signal * (signal.real.square() + signal.imag.square()).mean().rsqrt()

    @cached_property
    def power(self) -> PowerDistribution:
        """That of fresh samples of the drive, and after a stage also of the signal between them."""

        def draw() -> Tensor:
            signal = self._fresh_drive(at_once(100_000, self._rng.device))
            return oversampled(signal, self.link.samples_per_symbol) if self._has_stages else signal

        with torch.no_grad():
            return PowerDistribution(draw, self._link.settings.evaluation.power_samples)

    @cached_property
    def labels(self) -> Tensor:
        """Those that went through the amplifier."""
        return self._labels()

    @cached_property
    def amplified(self) -> Amplified:
        """What left it."""
        assert self._link.amplifier
        return self._link.amplifier.amplify(self._link.upconverted(self.labels, self._rng))

    def estimate_papr_db(self, probability: float) -> Tensor:
        link, m, rng = self._link, self.link.samples_per_symbol, self._rng
        if link.transmitter.peak_canceller and not link.chain.shapes_drive:
            return highest_power_db(self.signal, m, _HIGHEST_SHARE) + _TAIL_DB
        if link.transmitter.peak_canceller and link.settings.papr_limit_db is None and torch.is_grad_enabled():
            # Too low, as a front end flattens the tail. But with no limit, only its gradient counts.
            return highest_power_db(self._fresh_drive(_STEP_SAMPLES), m, _HIGHEST_SHARE)
        if self._has_stages:
            drive = self._fresh_drive(_PEAK_SAMPLES // fine_steps(m))
            return sampled_papr_db(oversampled(drive, m), probability)
        if link.modulator.is_gaussian:
            return torch.full((), to_db(-math.log(probability)), device=link.device)
        if self._patterns is None or (taps := link.modulator.peak_taps) is None:
            return sampled_papr_db(self._fresh_drive(_PEAK_SAMPLES), probability)
        papr_db = pattern_papr_db(link.constellation.points, taps, self._patterns(), probability)
        if not link.chain.shapes_drive:
            return papr_db
        # Patterns know only the filter. What the front end adds shows in a few peaks of the same signal.
        signal = link.steady_signal(_STEP_SAMPLES, rng)
        driven_db = highest_power_db(self._drive(signal), m, _HIGHEST_SHARE)
        return papr_db + driven_db - highest_power_db(signal, m, _HIGHEST_SHARE)

    def aclr_db(self) -> Tensor:
        if self._is_sampled:
            return self._periodogram.aclr_db(1 + self.link.excess_bandwidth)
        return self._link.modulator.aclr_db()

    def amplified_aclr_db(self) -> Tensor:
        return self.amplified.aclr_db

    def watch(self, emitted: Tensor) -> None:
        """Keeps a training step's blocks as they left the amplifier, but no DMRS, whose peaks are not the data's."""
        self._emitted = emitted[-len(self.labels) :] if self._link.modulator.is_cyclic else emitted

    def mask_margin_db(self) -> Tensor:
        if self._spectrum and self._emitted is not None:
            return self._spectrum.margin_db(self._emitted)
        return mask_margin_db(self._link, self._rng)

    def peak_se(self) -> float:
        """In bit/s/Hz without errors."""
        if self._is_sampled:
            bandwidth = self._periodogram.occupied_bandwidth()
        else:
            bandwidth = occupied_bandwidth(self._link.modulator.spectrum_taps.cpu(), self.link.samples_per_symbol)
        return self._link.settings.bits_per_channel_use / bandwidth

    def latency_us(self) -> float:
        return latency_us(self._link)

    def multiplications(self) -> float:
        """Without those of decoder feedback, which show only once codewords are decoded."""
        return costs.for_each_bit(self._link, costs.of_peak_reduction(self._link) | {"decodings_per_codeword": 1.0})

    def _fresh_drive(self, samples: int) -> Tensor:
        return self._drive(self._link.steady_signal(samples, self._rng))

    def _drive(self, signal: Tensor) -> Tensor:
        """A steady signal as the amplifier meets it, but for predistortion. Where it is cut off, a response rings."""
        chain, ramp = self._link.chain, self.link.filter_taps
        return chain.impair(signal, AHEAD_OF_AMPLIFIER, self._rng)[:, ramp:-ramp] if chain.shapes_drive else signal

    @cached_property
    def _periodogram(self) -> Periodogram:
        return Periodogram(self.signal, self.link.samples_per_symbol)
