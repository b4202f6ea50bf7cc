"""The transmitters of the fourier and multiple-access systems, as their limits see them."""

from dataclasses import replace
from functools import cached_property, partial

import torch
from torch import Tensor

from transceiver.core.devices import at_once
from transceiver.limits.transmission import Leeway
from transceiver.measure.papr import PowerDistribution
from transceiver.measure.papr_estimators import Patterns, pattern_papr_db
from transceiver.measure.spectrum import aclr_db
from transceiver.systems.fourier.clipping import Effects
from transceiver.systems.fourier.link import Link
from transceiver.systems.fourier.ofdm_baseline import OfdmBaseline

_DRAWN_SAMPLES = 100_000  # at a time
_PRICES_BITS = {"aclr_db": 0.02, "papr_db": 0.5, "envelope_variance_db": 0.5}
_LEEWAY = Leeway(trained_share=0.75, checked_share=0.85, trained_aclr_db=0, checked_aclr_db=1e-3, prices=_PRICES_BITS)

# What clipping adds has no closed form, so a clipped waveform keeps some distance from its limits.
CLIPPED_LEEWAY = replace(_LEEWAY, trained_aclr_db=0.3, checked_aclr_db=0.15)
VARIANCE_CAUTION = 1.01


class Transmission:
    """One user's. Its ACLR and its envelope's variance are in closed form."""

    leeway = _LEEWAY

    def __init__(
        self, link: Link, user: int, leakage: Tensor, rng: torch.Generator, patterns: Patterns | None = None
    ) -> None:
        self._link, self._user, self._leakage, self._rng, self._patterns = link, user, leakage, rng, patterns
        self._filter, self.papr_probability = link.tx_filters[user], link.settings.papr_probability

    @cached_property
    def power(self) -> PowerDistribution:
        draw = partial(self.signal, at_once(_DRAWN_SAMPLES, self._rng.device))
        return PowerDistribution(draw, self._link.settings.evaluation.power_samples)

    def estimate_papr_db(self, probability: float) -> Tensor:
        assert self._patterns
        return pattern_papr_db(self._link.alphabet(self._user), self._filter.taps, self._patterns, probability)

    def aclr_db(self) -> Tensor:
        return aclr_db(self._filter.coefficients, self._leakage)

    def envelope_variance(self) -> Tensor:
        """Of the power, at a mean of 1."""
        return self._link.envelope_variance(self._user)

    def signal(self, samples: int) -> Tensor:
        """About this many fresh samples."""
        return self._link.steady_signal(self._user, samples, self._rng)


class ClippedTransmission(Transmission):
    """The same, plus what clipping adds. That is measured on fresh samples, unless a training step gives it."""

    leeway = CLIPPED_LEEWAY

    def __init__(
        self,
        link: Link,
        user: int,
        leakage: Tensor,
        rng: torch.Generator,
        effects: Effects | None = None,
        caution: float = 1,
    ) -> None:
        super().__init__(link, user, leakage, rng)
        self._clipper, self._caution = link.clippers[user], caution
        draw = partial(link.circles, user, rng)
        self._effects = effects or self._clipper.measure(draw, self._filter.taps, 2 * link.CAREFUL_BATCHES)

    def estimate_papr_db(self, probability: float) -> Tensor:
        return self._clipper.level_db

    def aclr_db(self) -> Tensor:
        of_filter: Tensor = 10 ** (super().aclr_db() / 10)
        return 10 * torch.maximum(of_filter + self._effects.leakage, of_filter / 2).log10()

    def envelope_variance(self) -> Tensor:
        return self._caution * (super().envelope_variance() + self._effects.variance)


class OfdmTransmission:
    """The OFDM baseline's, which is only measured."""

    leeway = _LEEWAY

    def __init__(self, link: OfdmBaseline, rng: torch.Generator) -> None:
        self._link, self._rng, self.papr_probability = link, rng, link.settings.papr_probability
        self.power = PowerDistribution(partial(link.signal, rng), link.settings.evaluation.power_samples)

    def estimate_papr_db(self, probability: float) -> Tensor:
        return torch.tensor(self.power.level_db(probability))

    def aclr_db(self) -> Tensor:
        return torch.tensor(self._link.aclr_db, dtype=torch.float64)

    def envelope_variance(self) -> Tensor:
        """Of the power, at a mean of 1."""
        return torch.tensor(self._link.envelope_variance, dtype=torch.float64)

    def signal(self, samples: int) -> Tensor:
        """About this many fresh samples."""
        first = self._link.signal(self._rng)
        return torch.cat([first, *(self._link.signal(self._rng) for _ in range(samples // first.numel()))])
