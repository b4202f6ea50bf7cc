"""What the readers of known formats begin with, and what those of points and taps give back."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from transceiver.core.errors import InputError, shown

MOST_VALUES = 100_000

REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{REAL}(?:j|[-+]{REAL}j)?")


class Word(NamedTuple):
    """A value as it is written, and where."""

    text: str
    line: int


@dataclass(eq=False)
class Contents:
    """The variables of a file, by name."""

    variables: dict[str, NDArray[Any]]
    notes: list[str] = field(default_factory=list)
    are_columns: bool = False  # of one table, so that their rows belong together
    are_words: bool = False  # of a memory, so that negative values may be in two's complement
    word_length: int | None = None  # if the file says


@dataclass(frozen=True)
class Source:
    """A text file. Errors name the line."""

    name: str
    text: str

    def error(self, message: str, line: int | None = None) -> InputError:
        """One that points here."""
        return InputError(f"{self.name}:{line}: {message}" if line else f"{self.name}: {message}")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those that are not empty, each stripped and after its number."""
        return ((number, line.strip()) for number, line in enumerate(self.text.split("\n"), 1) if line.strip())

    def without(self, comment: str) -> "Source":
        """With all that matches this pattern taken out. Lines keep their numbers."""
        return Source(self.name, re.sub(comment, lambda found: " " + "\n" * found[0].count("\n"), self.text))

    def words(self, start: int, end: int) -> list[Word]:
        """The values in this part of the text, which commas or spaces part."""
        lines = enumerate(self.text[start:end].split("\n"), self.line_at(start))
        return [Word(text, number) for number, line in lines for text in re.findall(r"[^\s,]+", line)]

    def line_at(self, position: int) -> int:
        """The number of the line in which this character is."""
        return bisect_left(self._line_ends, position) + 1

    def number(self, word: Word) -> complex:
        """A real or complex one, with a decimal point."""
        if (value := as_number(word.text)) is None:
            raise self.error(f"{shown(word.text)} is not a number.", word.line)
        return value

    def real(self, word: Word) -> float:
        """A real one."""
        if (value := self.number(word)).imag or not abs(value) < 1e30:
            raise self.error(f"{shown(word.text)} is not a finite real number.", word.line)
        return value.real

    def whole(self, word: Word, radix: int = 10) -> int:
        """A whole one, of up to 64 bits."""
        if not re.fullmatch(f"(?i)[-+]?[{'0123456789abcdef'[:radix]}]{{1,64}}", word.text):
            raise self.error(f"{shown(word.text)} is not a whole number in radix {radix}.", word.line)
        if abs(value := int(word.text, radix)) >= 2**64:
            raise self.error(f"{shown(word.text)} has more than the limit of 64 bits.", word.line)
        return value

    @cached_property
    def _line_ends(self) -> list[int]:
        return [found.start() for found in re.finditer("\n", self.text)]


def as_number(text: str) -> complex | None:
    """As Python, NumPy and MATLAB write them: `0.5`, `(0.5-1j)`, `0.5 - 1i`. None if it is something else."""
    bare = re.sub(r" ?([-+]) ?", r"\1", text.strip()).lower().replace("i", "j")
    if bare.startswith("(") and bare.endswith("j)"):  # a real number in brackets may be a spreadsheet's negative one
        bare = bare[1:-1]
    return complex(bare) if len(bare) < 200 and _NUMBER.fullmatch(bare) else None
