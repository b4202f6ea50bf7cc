"""The column that a single-carrier design is trained for and ranked by."""

from collections.abc import Mapping

from transceiver.core.errors import SettingError, canonical, suggest
from transceiver.core.results import Value

_OBJECTIVES = ("required_ebn0_db", "peak_ebn0_db", "total_degradation_db")


def objective_of(settings: Mapping[str, Value]) -> str:
    """From flat settings. Range is bought with back-off, so under a link budget the peaks count."""
    if settings.get("amplifier.model", "none") != "none":
        return "total_degradation_db"
    usual = "required_ebn0_db" if settings.get("link.saturated_power_dbm") is None else "peak_ebn0_db"
    return str(settings.get("objective") or usual)


def known_objective(written: str | None) -> str | None:
    """As its column is spelt."""
    if (column := written and canonical(written).replace("-", "_")) not in (None, *_OBJECTIVES):
        raise ValueError(f"there is no such objective. {suggest(str(column), _OBJECTIVES)}")
    return column


def kept_objective(
    given: str | None, *, has_amplifier: bool, has_free_peaks: bool, has_budget: bool, is_specified: bool
) -> str | None:
    """The usual one is not kept, so that naming it makes no new trial. Free peaks are reduced under no PAPR limit."""
    usual = "peak_ebn0_db" if has_free_peaks or is_specified else "required_ebn0_db"
    objective = given or ("total_degradation_db" if has_amplifier else usual)
    if has_amplifier != (objective == "total_degradation_db"):
        cause = "with an amplifier it must be total_degradation_db" if has_amplifier else "that needs an amplifier"
        raise SettingError(f"objective is {objective}, but {cause}.", "objective", "amplifier.model")
    if has_free_peaks and objective == "required_ebn0_db":
        message = "with no papr_limit_db, peak reduction only raises required_ebn0_db. Set a limit, or peak_ebn0_db."
        raise SettingError(message, "objective", "papr_limit_db")
    overrules = given == "required_ebn0_db" and (has_budget or is_specified)
    return objective if objective == "peak_ebn0_db" or overrules else None
