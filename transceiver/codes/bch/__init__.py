"""A binary BCH code around another code, which corrects the few wrong bits that this one leaves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

from transceiver.codes.bch.numpy_form import OuterBch
from transceiver.core.errors import SettingError
from transceiver.parts.kinds import ModemPart

if TYPE_CHECKING:
    from transceiver.codes.bch.block import BchCode
    from transceiver.codes.codec import Codec

# The least primitive polynomial of each degree from 3 on, with x^i as bit i. Those of degree 14 and 16 are DVB-S2's.
_POLYNOMIALS = (0xB, 0x13, 0x25, 0x43, 0x83, 0x11D, 0x211, 0x409, 0x805, 0x1053, 0x201B, 0x402B, 0x8003, 0x1002D)
_PARITY_SHARE, _MOST_ERRORS = 0.04, 12
_FALSE_ALARMS = 1e-4  # the share of hopeless words that may pass as valid


class Bch(ModemPart):
    """It is shortened from 2^m - 1 bits to the inner code's information bits, and corrects t errors."""

    name: ClassVar[str] = "bch"
    chosen_by: ClassVar[str] = "code.outer"

    m: int
    t: int

    @classmethod
    def around(cls, k: int) -> Self:
        """For an inner code with k information bits, of which it takes 4 % at most, unless one error needs more."""
        if not 4 <= k < 2**16:
            message = f"code.outer is bch, which takes an inner code with 4 to 65535 information bits, not {k}."
            raise SettingError(message, "code.outer", "code.type")
        m = k.bit_length()
        return cls(m=m, t=min(max(int(_PARITY_SHARE * k / m), 1), _MOST_ERRORS))

    @property
    def parity_bits(self) -> int:
        """How many it adds."""
        return self.m * self.t

    @property
    def polynomial(self) -> int:
        """That of its field."""
        return _POLYNOMIALS[self.m - 3]

    def build(self, inner: Codec) -> BchCode:
        """Both codes as one."""
        from transceiver.codes.bch.block import BchCode

        # A word of random bits lies e errors from some codeword with a chance of (k choose e) / 2^(m t).
        chances = (math.comb(inner.k, errors) / 2**self.parity_bits for errors in range(self.t + 1))
        return BchCode(inner, self.polynomial, self.t, sum(chance <= _FALSE_ALARMS for chance in chances) - 1)

    def specification(self, block: BchCode) -> list[str]:
        terms = " + ".join(f"x^{i}" for i in range(self.m, 0, -1) if self.polynomial >> i & 1)
        encoder = f"""
            BCH, (k, n) = ({block.k}, {block.inner.k}). Its generator has the roots a to a^{2 * self.t},
            where a is a root of {terms} + 1.
            The first bit is the highest power of x. The remainder follows the information bits.
            """
        return [
            encoder,
            f"Correct up to {self.t} wrong bits with the BCH code, whether or not the inner checks are met.",
        ]

    def exported(self, block: BchCode) -> dict[str, Any]:
        return {"outer_polynomial": self.polynomial, "outer_errors": self.t, "outer_trusted_errors": block.trusted}

    def numpy_form(self) -> Callable[..., Any]:
        return OuterBch
