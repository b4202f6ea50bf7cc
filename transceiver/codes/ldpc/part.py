"""What our LDPC codes have in common as parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from transceiver.codes.ldpc.numpy_form import QuasiCyclicLdpc
from transceiver.codes.settings import RATE_TOLERANCE, Iterations
from transceiver.core.errors import SettingError
from transceiver.parts.kinds import Code, CodeInfo
from transceiver.settings.base import Settings
from transceiver.settings.wording import worded

if TYPE_CHECKING:
    from transceiver.codes.bch import Bch
    from transceiver.codes.ldpc.base_graph import BaseGraph, Indices
    from transceiver.codes.ldpc.block import QuasiCyclicCode


class Ldpc(Code):
    """Its settings stand under `code`, beside those that all codes have."""

    grouped, soft = False, True

    iterations: Iterations = 50

    @classmethod
    def setting_keys(cls) -> list[str]:
        return [f"code.{field}" for field in cls.model_fields]

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        return super().of(getattr(settings, "code", settings))

    @property
    def decoding(self) -> str:
        """The specification's paragraph on the decoder."""
        return f"""
            {"Undo the interleaver. " * self.sorts_bits}Decode by layered belief propagation, with up to
            {self.iterations} iterations. Scaled or offset min-sum will need somewhat more Eb/N0.
            """


class TabledLdpc(Ldpc):
    """A code that has only the lengths and rates of its standard's tables. Zeros pad a codeword to whole symbols.

    It has no bit interleaver, and so does not need a label's bits to be sorted.
    """

    source: ClassVar[str]  # the standard
    usual_length: ClassVar[int]

    @classmethod
    def codes(cls) -> Mapping[int, Mapping[str, int]]:
        """The information bits, by the length and by the rate under which the standard lists the code."""
        raise NotImplementedError

    def graph(self, length: int, rate: str) -> tuple[BaseGraph, Indices]:
        """With the places in it of a codeword's bits."""
        raise NotImplementedError

    def own_outer(self, asked: CodeInfo) -> Bch | None:
        """The outer code that the standard has."""
        return None

    def rates(self, asked: CodeInfo) -> list[float]:
        """All that it has at the length that is asked for."""
        return list(map(_value, self.codes()[self.nearest(asked)[0]]))

    def nearest(self, asked: CodeInfo) -> tuple[int, str]:
        """The length that is asked for, and the rate of its nearest code. Raises `SettingError` for another length."""
        if (length := asked.length or self.usual_length) not in self.codes():
            nearest = min(self.codes(), key=lambda known: abs(known - length))
            message = f"code.length is {length}, but the code {self.name} has no such length."
            raise SettingError(f"{message} The nearest that it has is {nearest}.", "code.length", "code.type")
        return length, self._named(length, asked.rate) or self._by_distance(length, asked.rate)[0]

    def entry(self, asked: CodeInfo) -> tuple[int, str]:
        """The same, but it raises `SettingError` for another rate too."""
        length, rate = self.nearest(asked)
        if self._named(length, asked.rate):
            return length, rate
        following = self._by_distance(length, asked.rate)[1]
        message = (
            f"code.rate is {worded('code.rate', asked.rate)}, but the code {self.name} has no such rate "
            f"in {length} bits. The nearest that it has is {Fraction(rate)}, and the next is {Fraction(following)}."
        )
        for other in (other for other in self.codes() if self._named(other, asked.rate)):
            message += f" It has that rate with code.length: {other}."
        raise SettingError(message, "code.rate", "code.length", "code.type")

    def listed_rate(self, asked: CodeInfo, is_given: bool) -> float:
        """Exactly as the standard lists it. A default gives way to the nearest, but a given rate must be there."""
        return _value((self.entry(asked) if is_given else self.nearest(asked))[1])

    def _by_distance(self, length: int, rate: float) -> list[str]:
        return sorted(self.codes()[length], key=lambda name: abs(_value(name) - rate))

    def _named(self, length: int, rate: float) -> str | None:
        """A code goes by its listed rate, or else by its true one."""
        codes = self.codes()[length]
        for rates in ({name: _value(name) for name in codes}, {name: k / length for name, k in codes.items()}):
            distance, name = min((abs(value - rate), name) for name, value in rates.items())
            if distance <= RATE_TOLERANCE * rate:
                return name
        return None

    def sizes(self, asked: CodeInfo) -> tuple[int, int]:
        length, rate = self.entry(asked)
        return self.codes()[length][rate], length + -length % asked.bits_per_symbol

    def build(self, asked: CodeInfo) -> QuasiCyclicCode:
        from transceiver.codes.ldpc.block import QuasiCyclicCode

        return QuasiCyclicCode(*self.graph(*self.entry(asked)), self.sizes(asked)[1], self.iterations)

    def specification(self, block: QuasiCyclicCode) -> list[str]:
        length = len(block.places)
        padding = f" {block.n - length} zeros follow, to fill the last symbol." if block.n > length else ""
        encoder = f"""
            The LDPC code of {self.source}, (k, n) = ({block.k}, {length}).
            The information bits come first, and there is no bit interleaver.{padding}
            """
        return [encoder, self.decoding]

    def exported(self, block: QuasiCyclicCode) -> dict[str, Any]:
        values = {name: getattr(block.graph, name) for name in ("z", "width", "layers", "columns", "shifts", "gap")}
        values |= {name: getattr(block, name) for name in ("k", "n", "iterations", "places", "solver")}
        return {f"code_{name}": value for name, value in values.items() if value is not None}

    def numpy_form(self) -> Callable[..., Any]:
        return QuasiCyclicLdpc


@cache
def _value(rate: str) -> float:
    return float(Fraction(rate))
