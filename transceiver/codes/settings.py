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


LEAST_RATE, MOST_RATE = 0.2, 948 / 1024
Rate = Annotated[Number, Field(ge=LEAST_RATE, le=MOST_RATE), BeforeValidator(_fraction)]
Iterations = Annotated[Count, about("The most iterations that the LDPC decoder takes.", ge=1, le=1000)]


class CodeSettings(Settings):
    """What a design asks of its code."""

    rate: Rate = setting(0.75, "The rate of the code, which may be a fraction.")
    length: OptionalCount = setting(
        None,
        "The coded bits of a codeword, a multiple of `bits_per_symbol`. With `null`, 5G's has the most that fit 4096.",
        ge=24,
    )
    iterations: Iterations = 50

    def asked(self, bits_per_symbol: int) -> CodeInfo:
        """Raises `SettingError` if a codeword would not fill whole symbols."""
        if self.length and self.length % bits_per_symbol:
            raise SettingError(
                f"code.length is {self.length}, but a codeword fills whole symbols of {bits_per_symbol} bits. "
                f"Try {self.length + -self.length % bits_per_symbol}.",
                "code.length",
                "bits_per_symbol",
            )
        return CodeInfo(self.rate, self.length, bits_per_symbol)
