"""How far a waveform reaches on a line of sight, through air and rain. Loads no PyTorch."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from transceiver.core.errors import SettingError
from transceiver.core.units import to_db
from transceiver.settings.base import Number, OptionalNumber, Settings
from transceiver.settings.roles import setting

_LIGHT_M_PER_S, _NOISE_DBM_PER_HZ = 299_792_458, -173.975  # the latter at 290 K
_DRY_AIR_HPA = 1013.25
_REQUIRED = ("saturated_power_dbm", "tx_antenna_gain_dbi", "rx_antenna_gain_dbi", "noise_figure_db")
PLAUSIBLE = {  # beyond these, a value is most likely in another unit
    "saturated_power_dbm": (-40, 50, "dBm, not in mW or W"),
    "tx_antenna_gain_dbi": (-10, 70, "dBi, not a ratio"),
    "rx_antenna_gain_dbi": (-10, 70, "dBi, not a ratio"),
    "noise_figure_db": (0, 40, "dB, not in kelvin"),
    "losses_db": (0, 100, "dB, and positive for a loss"),
    "rain_mm_per_h": (0, 300, "mm/h"),
    "temperature_c": (-60, 60, "°C, not in kelvin or °F"),
    "water_vapour_g_per_m3": (0, 40, "g/m³, not a relative humidity"),
}


class LinkBudget(Settings):
    """A hop. Its methods take a row of the results table."""

    saturated_power_dbm: OptionalNumber = setting(
        None, "The amplifier's highest output. With this and the next three, [`range_m`](modes.md#reach) is given."
    )
    tx_antenna_gain_dbi: OptionalNumber = setting(None, "The gain of the transmitter's antenna.")
    rx_antenna_gain_dbi: OptionalNumber = setting(None, "The gain of the receiver's antenna.")
    noise_figure_db: OptionalNumber = setting(None, "The receiver's noise figure.")
    losses_db: Number = setting(0, "All losses but that of `channel.response`, such as radomes, pointing and a margin.")
    rain_mm_per_h: Number = setting(0, "The rain along the whole path.")
    temperature_c: Number = setting(15, "The air's temperature.")
    water_vapour_g_per_m3: Number = setting(7.5, "The air's absolute humidity.")

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "LinkBudget":
        """That of flat settings."""
        return cls(**{name: row[f"link.{name}"] for name in cls.model_fields if f"link.{name}" in row})

    @property
    def is_given(self) -> bool:
        """Whether there is a hop."""
        return self.saturated_power_dbm is not None

    def check(self, carrier_ghz: float) -> None:
        """Raises `SettingError` for a budget that is begun but not whole."""
        given = [f"link.{name}" for name in self.changed()]
        if given and (lacking := [f"link.{name}" for name in _REQUIRED if getattr(self, name) is None]):
            raise SettingError(f"the link budget is incomplete. It also needs {', '.join(lacking)}.", *given)
        if given and not 1 <= carrier_ghz <= 1000:
            message = f"carrier_ghz is {carrier_ghz:g}, but the link budget knows the air only from 1 to 1000 GHz."
            raise SettingError(message, "carrier_ghz", *given)

    def attenuation_db_per_km(self, carrier_ghz: float) -> tuple[float, float]:
        """By the gases, after ITU-R P.676, and by the rain, after P.838 for horizontal polarisation."""
        return _attenuations(carrier_ghz, self.temperature_c, self.water_vapour_g_per_m3, self.rain_mm_per_h)

    def margin_db(self, row: Mapping[str, Any], distance_m: float) -> float:
        """The SNR at this distance, over what the waveform needs."""
        power_dbm, tx_dbi, rx_dbi, noise_figure_db = (getattr(self, name) for name in _REQUIRED)
        free_space_db = 2 * to_db(4 * math.pi * distance_m * row["carrier_ghz"] * 1e9 / _LIGHT_M_PER_S)
        path_db = free_space_db + sum(self.attenuation_db_per_km(row["carrier_ghz"])) * distance_m / 1000
        losses_db = self.losses_db + (row.get("channel_loss_db") or 0)
        received_dbm = power_dbm - backoff_db(row) + tx_dbi + rx_dbi - losses_db - path_db
        noise_dbm = _NOISE_DBM_PER_HZ + to_db(row["symbol_rate_ghz"] * 1e9) + noise_figure_db
        return float(received_dbm - noise_dbm - row["required_snr_db"])

    def range_m(self, row: Mapping[str, Any]) -> float | None:
        """Where the margin ends. None for a waveform that never reaches its target."""
        from scipy.optimize import brentq

        if row.get("required_snr_db") is None:
            return None
        return math.exp(brentq(lambda log_m: self.margin_db(row, math.exp(log_m)), -100, 100))

    @field_validator(*PLAUSIBLE)
    @classmethod
    def _in_its_unit(cls, value: float | None, info: ValidationInfo) -> float | None:
        lowest, highest, unit = PLAUSIBLE[str(info.field_name)]
        if value is not None and not lowest <= value <= highest:
            raise ValueError(f"it must be from {lowest} to {highest}. It is in {unit}.")
        return value


def backoff_db(row: Mapping[str, Any]) -> float:
    """From saturation to the mean power. With no model of the amplifier, the peaks must stay below saturation."""
    return float(row["papr_db"] if row.get("backoff_db") is None else row["backoff_db"])


@lru_cache
def _attenuations(carrier_ghz: float, celsius: float, vapour_g_per_m3: float, mm_per_h: float) -> tuple[float, float]:
    with np.errstate():  # importing it changes how NumPy treats division by zero
        from itur.models import itu676, itu838

    gases = itu676.gamma_exact(carrier_ghz, _DRY_AIR_HPA, vapour_g_per_m3, celsius + 273.15)
    rain = itu838.rain_specific_attenuation(mm_per_h, carrier_ghz, el=0, tau=0)
    return float(gases.value), float(rain.value)
