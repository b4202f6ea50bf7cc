"""The OFDM transmitter, as its limits see it."""

from functools import cached_property

import torch
from torch import Tensor

from transceiver.core.devices import at_once
from transceiver.limits.transmission import Leeway
from transceiver.measure.papr import PowerDistribution
from transceiver.measure.papr_estimators import sampled_papr_db
from transceiver.measure.spectrum import looped_leakage, symbols_aclr_db
from transceiver.systems.ofdm.schemes import Link

_DRAWN_GRIDS = 8  # at a time
_PRICES_BITS = {"aclr_db": 0.04, "papr_db": 0.3}


class Transmission:
    """Of a training step's `grids`; or without them, of fresh ones, on which PAPR and ACLR are measured together."""

    leeway = Leeway(
        trained_share=0.7, checked_share=0.85, trained_aclr_db=0.15, checked_aclr_db=0.15, prices=_PRICES_BITS
    )

    def __init__(self, link: Link, leakage: Tensor, rng: torch.Generator, grids: Tensor | None = None) -> None:
        self._link, self._leakage, self._rng, self._grids = link, leakage, rng, grids
        self.papr_probability = link.settings.papr_probability

    @property
    def power(self) -> PowerDistribution:
        return self._measured[0]

    def estimate_papr_db(self, probability: float) -> Tensor:
        return sampled_papr_db(self._signal, probability)

    def aclr_db(self) -> Tensor:
        return self._measured[1] if self._grids is None else self._aclr_db(self._grids, self._signal)

    @cached_property
    def _signal(self) -> Tensor:
        assert self._grids is not None
        return self._link.timing.signal(self._grids)

    def _aclr_db(self, grids: Tensor, signal: Tensor) -> Tensor:
        timing = self._link.timing
        if timing.is_extended:  # from the samples, since what all symbols have in common leaks in spectral lines
            return 10 * looped_leakage(signal.reshape(1, -1), timing.oversampling).log10()
        return symbols_aclr_db(grids, self._leakage)

    @cached_property
    def _measured(self) -> tuple[PowerDistribution, Tensor]:
        settings, leakages_db = self._link.settings, list[Tensor]()

        def draw() -> Tensor:
            grids = self._link.random_grids(at_once(_DRAWN_GRIDS, self._rng.device), self._rng)
            signal = self._link.timing.signal(grids)
            leakages_db.append(self._aclr_db(grids, signal))
            return signal

        with torch.no_grad():
            power = PowerDistribution(draw, settings.evaluation.power_samples)
        return power, 10 * (10 ** (torch.stack(leakages_db) / 10)).mean().log10()
