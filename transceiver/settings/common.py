"""The settings that every system has, with their ranges."""

from typing import Annotated

from transceiver.settings.base import Count
from transceiver.settings.roles import about

PowerSamples = Annotated[Count, about("The samples on which the PAPR is measured.", ge=8_000_000, le=10**10)]
Seed = Annotated[Count, about("It decides all random numbers.", role="design", ge=0, lt=2**32)]
