"""The settings that all channel codes have."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from transceiver.core.errors import SettingError
from transceiver.parts.kinds import CodeInfo
from transceiver.settings.base import Count, Number, OptionalCount, Settings
from transceiver.settings.roles import about, setting


def _fraction(rate: object) -> object:
    """Rates are usually written as 3/4."""
    top, _, bottom = (part.strip() for part in str(rate).partition("/"))
    return int(top) / int(bottom) if top.isdecimal() and bottom.isdecimal() and int(bottom) else rate


LEAST_RATE, MOST_RATE = 0.2, 948 / 1024  # 5G's
_LEAST_LENGTH = 24
RATE_TOLERANCE = 0.005  # so that a rate may be typed with three digits
Rate = Annotated[Number, Field(ge=LEAST_RATE, le=MOST_RATE), BeforeValidator(_fraction)]
AnyRate = Annotated[Number, Field(gt=0, lt=1), BeforeValidator(_fraction)]  # the code refuses one that it lacks
Iterations = Annotated[Count, about("The most iterations that the LDPC decoder takes.", ge=1, le=1000)]


class CodeSettings(Settings):
    """What a design asks of its code."""

    rate: AnyRate = setting(
        0.75, "The [rate of the code](codes.md#lengths-and-rates) without any outer code. It may be a fraction."
    )
    length: OptionalCount = setting(
        None,
        "The coded bits of a codeword. With `null`, 5G's has the most whole symbols that fit 4096, and DVB-S2's 64800.",
        ge=_LEAST_LENGTH,
    )
    iterations: Iterations = 50

    def asked(self, bits_per_symbol: int) -> CodeInfo:
        """As a code is told it."""
        return CodeInfo(self.rate, self.length, bits_per_symbol)


def check_whole_symbols(asked: CodeInfo) -> None:
    """Raises `SettingError` if a codeword of the length that is asked for would not fill them."""
    length, bits = asked.length, asked.bits_per_symbol
    if length and length % bits:
        below = length - length % bits
        nearest = below if 2 * (length - below) < bits and below >= _LEAST_LENGTH else below + bits
        raise SettingError(
            f"code.length is {length}, but a codeword fills whole symbols of {bits} bits. Try {nearest}.",
            "code.length",
            "bits_per_symbol",
        )
