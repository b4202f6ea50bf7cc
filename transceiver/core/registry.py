"""Where each system is, by name. So a waveform can find its system without importing any."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from transceiver.core.errors import SettingError, canonical, shown, suggest

SYSTEMS = {
    "single-carrier": "transceiver.systems.single_carrier:SingleCarrier",
    "fourier": "transceiver.systems.fourier:Fourier",
    "multiple-access": "transceiver.systems.fourier:MultipleAccess",
    "ofdm": "transceiver.systems.ofdm:Ofdm",
}
DEFAULT_SYSTEM = "single-carrier"


def system_named(name: object) -> Any:
    """`transceiver.systems.find_system` is the same, with its type."""
    if canonical(name) not in SYSTEMS:
        raise SettingError(
            f"system is {shown(name)}, but there is no such system. {suggest(str(name), SYSTEMS)}", "system"
        )
    return _instance(SYSTEMS[canonical(name)])


@cache
def _instance(path: str) -> Any:
    return resolve_name(path)()
