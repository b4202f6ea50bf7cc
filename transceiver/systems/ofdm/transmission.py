"""The OFDM transmitter, as its limits see it."""

from functools import cached_property

import torch
from torch import Tensor

from transceiver.limits.transmission import Leeway
from transceiver.measure.papr import PowerDistribution
from transceiver.measure.papr_estimators import sampled_papr_db
from transceiver.measure.spectrum import symbols_aclr_db
from transceiver.signal.ofdm import to_signal
from transceiver.systems.ofdm.link import LearnedLink, StandardLink

_DRAWN_GRIDS = 8  # at a time
_PRICES_BITS = {"aclr_db": 0.04, "papr_db": 0.3}


class Transmission:
    """Of a training step's `grids`; or without them, of fresh ones, on which PAPR and ACLR are measured together."""

    leeway = Leeway(
        trained_share=0.7, checked_share=0.85, trained_aclr_db=0.15, checked_aclr_db=0.15, prices=_PRICES_BITS
    )

    def __init__(
        self, link: LearnedLink | StandardLink, leakage: Tensor, rng: torch.Generator, grids: Tensor | None = None
    ) -> None:
        self._link, self._leakage, self._rng, self._grids = link, leakage, rng, grids
        self.papr_probability = link.settings.papr_probability

    @property
    def power(self) -> PowerDistribution:
        return self._measured[0]

    def estimate_papr_db(self, probability: float) -> Tensor:
        assert self._grids is not None
        return sampled_papr_db(to_signal(self._grids, self._link.settings.oversampling), probability)

    def aclr_db(self) -> Tensor:
        return self._measured[1] if self._grids is None else symbols_aclr_db(self._grids, self._leakage)

    @cached_property
    def _measured(self) -> tuple[PowerDistribution, Tensor]:
        settings, leakages_db = self._link.settings, list[Tensor]()

        def draw() -> Tensor:
            grids = self._link.random_grids(_DRAWN_GRIDS, self._rng)
            leakages_db.append(symbols_aclr_db(grids, self._leakage))
            return to_signal(grids, settings.oversampling)

        with torch.no_grad():
            power = PowerDistribution(draw, settings.evaluation.power_samples)
        return power, 10 * (10 ** (torch.stack(leakages_db) / 10)).mean().log10()
