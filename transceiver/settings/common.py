"""The settings that every system has, with their ranges."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from transceiver.settings.base import Count, Number, none_if_so_spelt


def _negative(limit: float) -> float:
    if limit >= 0:
        raise ValueError(f"leakage is below the signal, so the limit is negative. Did you mean {-limit or -45:g}?")
    return limit


AclrLimit = Annotated[
    Annotated[Number, Field(ge=-120), AfterValidator(_negative)] | None, BeforeValidator(none_if_so_spelt)
]
PaprLimit = Annotated[Annotated[Number, Field(gt=0, le=30)] | None, BeforeValidator(none_if_so_spelt)]
PaprProbability = Annotated[Number, Field(ge=1e-5, le=1e-2)]
PowerSamples = Annotated[Count, Field(ge=8_000_000, le=10**10)]
Seed = Annotated[Count, Field(ge=0, lt=2**32)]
