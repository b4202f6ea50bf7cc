"""The error rate that a link is to reach. Loads no PyTorch."""

from typing import NamedTuple

WRONG_SHARE = 0.02  # about so many of a failed codeword's bits are wrong
_HIGHEST_BLER = 0.1


class Target(NamedTuple):
    """A BLER, or a BER after decoding."""

    rate: float
    of_bits: bool = False

    @classmethod
    def of(cls, bler: float, ber: float | None) -> "Target":
        """A BER replaces the BLER."""
        return cls(ber, of_bits=True) if ber else cls(bler)

    @property
    def bler(self) -> float:
        """For a BER it is a guess, which is good enough to plan by."""
        return min(self.rate / WRONG_SHARE, _HIGHEST_BLER) if self.of_bits else self.rate

    @property
    def name(self) -> str:
        """Of its kind."""
        return "BER" if self.of_bits else "BLER"

    def __str__(self) -> str:
        return f"{self.name} of {self.rate:g}"


USUAL_TARGET = Target(0.01)
