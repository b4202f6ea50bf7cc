"""The least spectral efficiency that a waveform may have."""

from typing import Annotated, Protocol

from pydantic import BeforeValidator, Field

from transceiver.parts import Limit, register
from transceiver.settings.base import Number, none_if_so_spelt
from transceiver.settings.roles import about

MinPeakSe = Annotated[
    Annotated[Number, Field(gt=0)] | None,
    BeforeValidator(none_if_so_spelt),
    about("The least that the peak SE may be. It decides `feasible`, but is not trained for.", role="design"),
]


class _Sent(Protocol):
    def peak_se(self) -> float: ...


@register
class PeakSe(Limit):
    """In bit/s/Hz without errors, over the occupied bandwidth."""

    name, column, title = "peak-se", "peak_se", "peak SE"
    grouped, floor, trained = False, True, False
    price = 6.0

    min_peak_se: MinPeakSe = None

    def measure(self, sent: _Sent) -> float:
        return sent.peak_se()
