"""The 5G NR LDPC code."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Self

from transceiver.codes.nr.numpy_form import NrCode
from transceiver.codes.settings import Iterations
from transceiver.core.errors import SettingError
from transceiver.parts import Code, register
from transceiver.parts.kinds import CodeInfo
from transceiver.settings.base import Settings, one_of
from transceiver.settings.roles import about

if TYPE_CHECKING:
    from transceiver.codes.nr.block import LdpcCode

Interleaver = Annotated[
    str,
    one_of(("5g", "none")),
    about("With `none`, a codeword's bits are mapped in their order, and [labels are not sorted](model.md#bit-order)."),
]


@register
class NrLdpc(Code):
    """Its settings stand under `code`, beside those that all codes have."""

    name, grouped, soft = "5g", False, True

    iterations: Iterations = 50
    interleaver: Interleaver = "5g"

    @classmethod
    def setting_keys(cls) -> list[str]:
        return [f"code.{field}" for field in cls.model_fields]

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        return super().of(getattr(settings, "code", settings))

    @property
    def sorts_bits(self) -> bool:
        return self.interleaver == "5g"

    def sizes(self, asked: CodeInfo) -> tuple[int, int]:
        """Unless it is set, n is the most whole symbols that fit 4096 bits."""
        n = asked.length or 4096 - 4096 % asked.bits_per_symbol
        lowest = 3 if asked.rate >= 1 / 3 else 5  # the base graphs end at rates 1/3 and 1/5: do not round past those
        k = max(round(asked.rate * n), -(-n // lowest))
        most = 8448 if 3 * k >= n else 3824
        if not 12 <= k <= most:
            raise SettingError(
                f"code.rate and code.length give {k} information bits, but at this rate 5G LDPC takes 12 to {most}.",
                "code.length",
                "code.rate",
            )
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
        decoder = f"""
            {"Undo the interleaver. " * self.sorts_bits}Decode by layered belief propagation, with up to
            {self.iterations} iterations. Scaled or offset min-sum will need somewhat more Eb/N0.
            """
        return [encoder, decoder]

    def exported(self, block: LdpcCode) -> dict[str, Any]:
        sizes = {f"code_{name}": getattr(block, name) for name in ("shifts", "z", "k", "n", "iterations")}
        return sizes | {"code_rows": block.bits_per_symbol}

    def numpy_form(self) -> Callable[..., Any]:
        return NrCode
