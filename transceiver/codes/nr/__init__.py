"""The 5G NR LDPC code."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from transceiver.codes.ldpc.part import Ldpc
from transceiver.codes.nr.numpy_form import NrCode
from transceiver.codes.settings import LEAST_RATE, MOST_RATE, check_whole_symbols
from transceiver.core.errors import SettingError
from transceiver.parts import register
from transceiver.parts.kinds import CodeInfo
from transceiver.settings.base import one_of
from transceiver.settings.roles import about
from transceiver.settings.wording import worded

if TYPE_CHECKING:
    from transceiver.codes.nr.block import LdpcCode

_FEWEST_BITS = 12

Interleaver = Annotated[
    str,
    one_of(("5g", "none")),
    about("With `none`, a codeword's bits are mapped in their order, and [labels are not sorted](model.md#bit-order)."),
]


@register
class NrLdpc(Ldpc):
    """Rate matching gives it any length and rate within its bounds."""

    name = "5g"

    interleaver: Interleaver = "5g"

    @property
    def sorts_bits(self) -> bool:
        return self.interleaver == "5g"

    def sizes(self, asked: CodeInfo) -> tuple[int, int]:
        """Unless it is set, n is the most whole symbols that fit 4096 bits."""
        if not LEAST_RATE <= asked.rate <= MOST_RATE:
            message = f"code.rate is {worded('code.rate', asked.rate)}, but the code 5g has no such rate."
            nearest = "1/5" if asked.rate < LEAST_RATE else "948/1024"
            raise SettingError(f"{message} The nearest that it has is {nearest}.", "code.rate", "code.type")
        step = asked.bits_per_symbol
        n = asked.length or 4096 - 4096 % step
        k, most = _information_bits(asked.rate, n)
        if not _FEWEST_BITS <= k <= most:
            sizes = {other: _information_bits(asked.rate, other) for other in range(step, 3 * 8448 + 1, step)}
            lengths = [other for other, (bits, limit) in sizes.items() if _FEWEST_BITS <= bits <= limit]
            raise SettingError(
                f"code.rate and code.length give {k} information bits, but at this rate 5G LDPC takes 12 to {most}. "
                f"The nearest length that it has is {min(lengths, key=lambda other: abs(other - n))}.",
                "code.length",
                "code.rate",
            )
        check_whole_symbols(asked)
        return k, n

    def build(self, asked: CodeInfo) -> LdpcCode:
        from transceiver.codes.nr.block import LdpcCode

        rows = asked.bits_per_symbol if self.sorts_bits else 1  # one row leaves the order as it is
        return LdpcCode(*self.sizes(asked), rows, self.iterations)

    def specification(self, block: LdpcCode) -> list[str]:
        rows = block.bits_per_symbol
        order = f"bit {rows} i + b of its output is bit {block.n // rows} b + i of its input"
        encoder = f"""
            5G NR LDPC (TS 38.212, 5.3.2 and 5.4.2), (k, n) = ({block.k}, {block.n}), redundancy version 0, with no CRC.
            {f"5G's bit interleaver follows: {order}." if self.sorts_bits else "There is no bit interleaver."}
            """
        return [encoder, self.decoding]

    def exported(self, block: LdpcCode) -> dict[str, Any]:
        sizes = {f"code_{name}": getattr(block, name) for name in ("shifts", "z", "k", "n", "iterations")}
        return sizes | {"code_rows": block.bits_per_symbol}

    def numpy_form(self) -> Callable[..., Any]:
        return NrCode


def _information_bits(rate: float, n: int) -> tuple[int, int]:
    """How many there are, and the most that their base graph takes."""
    lowest = 3 if rate >= 1 / 3 else 5  # the base graphs end at rates 1/3 and 1/5: do not round past those
    k = max(round(rate * n), -(-n // lowest))
    return k, 8448 if 3 * k >= n else 3824
