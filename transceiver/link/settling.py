"""How a design's settings follow from each other while it is being made. Loads no PyTorch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from transceiver.core.errors import SettingError
from transceiver.link import checks, specification
from transceiver.link.objective import kept_objective
from transceiver.transmitter.settings import own_points

if TYPE_CHECKING:
    from transceiver.link.settings import SingleCarrierSettings


def settle(settings: SingleCarrierSettings) -> None:
    """Gives it the values that follow, and raises `SettingError` if some do not go together."""
    fields = vars(settings)  # it is not yet frozen to anyone
    _take_own_points(settings, fields)
    checks.check_taps(settings)
    fields["symbol_rate_ghz"], fields["excess_bandwidth"] = specification.band(settings)
    fields |= settings.family_part.fitted(settings)
    checks.check_frame(settings)
    settings.code.check_type(settings)
    if "iterations" not in settings.receiver.model_fields_set and (rounds := specification.usual_feedback(settings)):
        fields["receiver"] = settings.receiver.model_copy(update={"iterations": rounds})
    if settings.target_gbps is not None:
        _follow_target(settings, fields)
    fields["code"] = settings.code.settled(settings)
    checks.check_spread(settings)
    fields["objective"] = kept_objective(
        settings.objective,
        has_amplifier=settings.has_amplifier,
        has_free_peaks=settings.peak_reduction.is_on and settings.papr_limit_db is None,
        has_budget=settings.link.is_given,
        is_specified=settings.target_gbps is not None,
    )
    checks.check_front_end(settings)
    settings.link.check(settings.carrier_ghz)


def _take_own_points(settings: SingleCarrierSettings, fields: dict[str, Any]) -> None:
    if (points := own_points(settings.constellation)) is None:
        return
    bits = len(points).bit_length() - 1
    if "bits_per_symbol" in settings.model_fields_set and settings.bits_per_symbol != bits:
        message = f"bits_per_symbol is {settings.bits_per_symbol}, but the constellation has {len(points)} points."
        raise SettingError(message, "bits_per_symbol", "constellation")
    fields["bits_per_symbol"] = bits


def _follow_target(settings: SingleCarrierSettings, fields: dict[str, Any]) -> None:
    if settings.shared_filters.bits_per_symbol:
        message = "shared_filters names a mode by its code rate, which target_gbps decides. Keep one of the two."
        raise SettingError(message, "shared_filters.bits_per_symbol", "target_gbps")
    if "papr_limit_db" not in settings.model_fields_set:
        fields["papr_limit_db"] = None
    fields["code"] = settings.code.model_copy(update={"rate": specification.code_rate(settings)})
