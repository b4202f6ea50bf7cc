"""What a limit may ask of a transmitter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from torch import Tensor

    from transceiver.measure.papr import PowerDistribution


@dataclass(frozen=True)
class Leeway:
    """How far a system trains inside its limits, so that a measurement's scatter does not carry it over them."""

    trained_share: float  # of the PAPR's probability, at each step
    checked_share: float  # and at the last check
    trained_aclr_db: float
    checked_aclr_db: float
    checked_papr_db: float = 0.0  # for a tail so steep that a smaller share is no room
    prices: Mapping[str, float] = field(default_factory=dict)  # by constraint, for a score that is not in dB


class Transmission(Protocol):
    """One user's transmitted signal: that of a training step, or fresh samples to measure."""

    leeway: Leeway
    papr_probability: float

    @property
    def power(self) -> PowerDistribution:
        """Counted on as many fresh samples as the evaluation asks for."""

    def estimate_papr_db(self, probability: float) -> Tensor:
        """The power over its mean that is exceeded so often, with its gradient."""

    def aclr_db(self) -> Tensor:
        """The energy outside the band over that inside, with its gradient."""
