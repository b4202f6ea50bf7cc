"""The limits on what a modem costs in time and in arithmetic."""

from typing import Annotated, Protocol

from pydantic import BeforeValidator, Field

from transceiver.parts import Limit, register
from transceiver.settings.base import Number, none_if_so_spelt
from transceiver.settings.roles import about

_Bound = Annotated[Annotated[Number, Field(gt=0)] | None, BeforeValidator(none_if_so_spelt)]
LatencyLimit = Annotated[
    _Bound, about("The most that [`latency_us`](model.md#spreading-and-latency) may be.", role="design")
]
MultiplicationsLimit = Annotated[
    _Bound, about("The most [`multiplications`](specification.md#what-it-costs) for each bit.", role="design")
]


class _Sent(Protocol):
    def latency_us(self) -> float: ...
    def multiplications(self) -> float: ...


@register
class Latency(Limit):
    """From a bit going in to its coming out."""

    name, column, title = "latency-limit", "latency_us", "the latency in µs"
    grouped, trained = False, False

    latency_limit_us: LatencyLimit = None

    def measure(self, sent: _Sent) -> float:
        return sent.latency_us()


@register
class Multiplications(Limit):
    """For each information bit, at both ends."""

    name, column, title = "multiplications-limit", "multiplications", "the count of multiplications"
    grouped, trained = False, False
    price = 0.1

    multiplications_limit: MultiplicationsLimit = None

    def measure(self, sent: _Sent) -> float:
        return sent.multiplications()
