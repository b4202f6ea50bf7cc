"""Phase-noise spectra. Each gives L(f), the two-sided spectrum of the phase, in rad²/Hz."""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from transceiver.core.units import from_db
from transceiver.readers.frequency_table import Hertz
from transceiver.settings.base import Number, OptionalNumber, Settings

Array = NDArray[np.float64]


def _none_if_infinite(value: object) -> object:
    return None if str(value).strip(". ").lower() in ("inf", "infinity", "∞") else value


Carrier = Annotated[Number, Field(gt=0, le=3000)]
Power = Annotated[Number, Field(ge=0, le=8)]
Level = Annotated[Number, Field(ge=-400, le=400)]


class Spectrum(Settings):
    """An oscillator at any carrier. This one is ideal."""

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        """L(f) at these offsets from the carrier."""
        return np.zeros_like(offset_hz)


class PoleZero(Spectrum):
    """L(f) = L₀ · Π(1 + (f/f_z)^a) / Π(1 + (f/f_p)^a), scaled by the square of the carrier (TR 38.803 §6.1.10)."""

    carrier_ghz: Carrier
    level_db: Level
    zeros: list[tuple[Hertz, Power]] = Field(default=[], max_length=20)
    poles: list[tuple[Hertz, Power]] = Field(default=[], max_length=20)

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        level = np.full_like(offset_hz, from_db(self.level_db) * (carrier_hz / (self.carrier_ghz * 1e9)) ** 2)
        for corner_hz, power in self.zeros:
            level *= 1 + (offset_hz / corner_hz) ** power
        for corner_hz, power in self.poles:
            level /= 1 + (offset_hz / corner_hz) ** power
        return level


class PllPart(Spectrum):
    """One noise source of a PLL: L(f) = FOM · f_c² / P · (1 + (f/f_z)^k) / (1 + f^k)."""

    figure_of_merit_db: Level
    power_mw: Number = Field(gt=0)
    slope: Power
    zero_hz: Annotated[Hertz | None, BeforeValidator(_none_if_infinite)] = None

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        level = from_db(self.figure_of_merit_db) * carrier_hz**2 / self.power_mw
        return level * (1 + (offset_hz / (self.zero_hz or math.inf)) ** self.slope) / (1 + offset_hz**self.slope)


class Pll(Spectrum):
    """Reference and loop noise inside the loop bandwidth, VCO noise outside it (TR 38.803 §6.1.11)."""

    loop_bandwidth_hz: Hertz
    inside: list[PllPart] = Field(min_length=1, max_length=20)
    outside: list[PllPart] = Field(min_length=1, max_length=20)

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        inside, outside = (sum(part(offset_hz, carrier_hz) for part in parts) for parts in (self.inside, self.outside))
        return np.where(offset_hz <= self.loop_bandwidth_hz, inside, outside)


class Wiener(Spectrum):
    """A random walk of the phase: L(f) = Δν / 2πf², for a full linewidth Δν, by default at the link's carrier."""

    linewidth_hz: Hertz
    carrier_ghz: OptionalNumber = Field(default=None, gt=0, le=3000)

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        scale = (carrier_hz / (self.carrier_ghz * 1e9)) ** 2 if self.carrier_ghz else 1
        return scale * self.linewidth_hz / (2 * math.pi * offset_hz**2)


class Tabulated(Spectrum):
    """Straight lines between points, in dB against the logarithm of the offset, and flat beyond them."""

    carrier_ghz: Carrier
    offset_hz: list[Hertz] = Field(min_length=2)
    dbc_per_hz: list[Level]

    def __call__(self, offset_hz: Array, carrier_hz: float) -> Array:
        level_db = np.interp(np.log(offset_hz), np.log(self.offset_hz), self.dbc_per_hz)
        return np.asarray(10 ** (level_db / 10) * (carrier_hz / (self.carrier_ghz * 1e9)) ** 2)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.offset_hz) != len(self.dbc_per_hz) or self.offset_hz != sorted(self.offset_hz):
            raise ValueError("the offsets must rise, and each must have one level.")
        return self


def _pole_zero(carrier_ghz: float, level_db: float, zeros_hz: tuple[float, float], pole_hz: float) -> PoleZero:
    zeros, poles = [(3e3, 2.37), (zeros_hz[0], 2.7), (zeros_hz[1], 2.53)], [(1, 3.3), (pole_hz, 3.3), (30e6, 1)]
    return PoleZero(carrier_ghz=carrier_ghz, level_db=level_db, zeros=zeros, poles=poles)


def _pll(loop_hz: float, merits_db: list[float], powers_mw: list[float], vco_zero_hz: float) -> Pll:
    parts = [
        PllPart(figure_of_merit_db=merit, power_mw=power, slope=slope, zero_hz=zero)
        for merit, power, slope, zero in zip(
            merits_db, powers_mw, (2, 1, 2, 3), (None, 1e4, vco_zero_hz, None), strict=True
        )
    ]
    return Pll(loop_bandwidth_hz=loop_hz, inside=parts[:2], outside=parts[2:])


OSCILLATORS: dict[str, Spectrum] = {
    "lmx2595": PoleZero(carrier_ghz=20, level_db=-72, zeros=[(3e4, 1.4), (1.75e7, 2.55)], poles=[(10, 1), (3e5, 2.95)]),
    "tr38803-ue1": _pll(187e3, [-215, -240, -175, -130], [10, 20, 20, 20], 50.3e6),
    "tr38803-bs": _pll(112e3, [-240, -245, -187, -130], [10, 20, 50, 50], 8e6),
    "tr38803-30ghz": _pole_zero(29.55, 32, (550e3, 280e6), 1.6e6),
    "tr38803-45ghz": _pole_zero(45, 35.65, (451e3, 458e6), 1.54e6),
    "tr38803-70ghz": _pole_zero(70, 39.49, (396e3, 754e6), 1.55e6),
    "none": Spectrum(),
}
