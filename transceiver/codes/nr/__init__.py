"""The settings of the channel code."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from transceiver.core.errors import SettingError
from transceiver.settings.base import Count, Number, OptionalCount, Settings
from transceiver.settings.roles import setting


def _fraction(rate: object) -> object:
    """Rates are usually written as 3/4."""
    top, _, bottom = (part.strip() for part in str(rate).partition("/"))
    return int(top) / int(bottom) if top.isdecimal() and bottom.isdecimal() and int(bottom) else rate


Rate = Annotated[Number, Field(ge=0.2, le=948 / 1024), BeforeValidator(_fraction)]


class CodeSettings(Settings):
    """A 5G NR LDPC code."""

    rate: Rate = setting(0.75, "The rate of the 5G NR LDPC code, which may be a fraction.")
    length: OptionalCount = setting(
        None,
        "The coded bits of a codeword, a multiple of `bits_per_symbol`. With `null`, the most that fit 4096.",
        ge=24,
    )
    iterations: Count = setting(50, "The most iterations that the decoder takes.", ge=1, le=1000)

    def sizes(self, bits_per_symbol: int) -> tuple[int, int]:
        """k and n. Unless set, n is the most whole symbols that fit 4096 bits."""
        n = self.length or 4096 - 4096 % bits_per_symbol
        lowest = 3 if self.rate >= 1 / 3 else 5  # the base graphs end at rates 1/3 and 1/5: do not round past those
        k = max(round(self.rate * n), -(-n // lowest))
        if n % bits_per_symbol:
            raise SettingError(
                f"code.length is {n}, but a codeword fills whole symbols of {bits_per_symbol} bits. "
                f"Try {n + -n % bits_per_symbol}.",
                "code.length",
                "bits_per_symbol",
            )
        most = 8448 if 3 * k >= n else 3824
        if not 12 <= k <= most:
            raise SettingError(
                f"code.rate and code.length give {k} information bits, but at this rate 5G LDPC takes 12 to {most}.",
                "code.length",
                "code.rate",
            )
        return k, n
