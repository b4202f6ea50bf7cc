"""Phase-noise spectra. Each gives L(f), the two-sided spectrum of the phase, in rad²/Hz."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from transceiver.units import from_db

Array = NDArray[np.float64]


class Spectrum(Protocol):
    """An oscillator at any carrier."""

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        """L(f) at these offsets from the carrier."""


@dataclass(frozen=True)
class PoleZero:
    """L(f) = L₀ · Π(1 + (f/f_z)^a) / Π(1 + (f/f_p)^a), scaled by the square of the carrier (TR 38.803 §6.1.10)."""

    carrier_hz: float
    level_db: float
    zeros: tuple[tuple[float, float], ...]  # (Hz, power)
    poles: tuple[tuple[float, float], ...]

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        level = np.full_like(offset_hz, from_db(self.level_db) * (carrier_hz / self.carrier_hz) ** 2)
        for corner_hz, power in self.zeros:
            level *= 1 + (offset_hz / corner_hz) ** power
        for corner_hz, power in self.poles:
            level /= 1 + (offset_hz / corner_hz) ** power
        return level


@dataclass(frozen=True)
class PllPart:
    """One noise source of a PLL: L(f) = FOM · f_c² / P · (1 + (f/f_z)^k) / (1 + f^k)."""

    figure_of_merit_db: float
    power_mw: float
    slope: float
    zero_hz: float = math.inf

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        level = from_db(self.figure_of_merit_db) * carrier_hz**2 / self.power_mw
        return level * (1 + (offset_hz / self.zero_hz) ** self.slope) / (1 + offset_hz**self.slope)


@dataclass(frozen=True)
class Pll:
    """Reference and loop noise inside the loop bandwidth, VCO noise outside it (TR 38.803 §6.1.11)."""

    loop_bandwidth_hz: float
    inside: tuple[PllPart, ...]
    outside: tuple[PllPart, ...]

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        inside, outside = (sum(part(offset_hz, carrier_hz) for part in parts) for parts in (self.inside, self.outside))
        return np.where(offset_hz <= self.loop_bandwidth_hz, inside, outside)


def _ideal(offset_hz: Array, carrier_hz: float) -> Array:
    return np.zeros_like(offset_hz)


OSCILLATORS: dict[str, Spectrum] = {
    "lmx2595": PoleZero(20e9, -72, zeros=((3e4, 1.4), (1.75e7, 2.55)), poles=((10, 1), (3e5, 2.95))),
    "tr38803-ue1": Pll(
        187e3,
        inside=(PllPart(-215, 10, 2), PllPart(-240, 20, 1, 1e4)),
        outside=(PllPart(-175, 20, 2, 50.3e6), PllPart(-130, 20, 3)),
    ),
    "none": _ideal,
}
