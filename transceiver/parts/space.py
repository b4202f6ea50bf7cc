"""The designs that could meet a specification, as `search: auto` sees them."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from transceiver.core.results import Value
from transceiver.parts.design import Design

Choices = Mapping[str, Value]  # a value for each thing that is left to choose
Stage = Literal["screen", "sort", "final"]  # each takes about ten times as long as the one before


class Forecast(NamedTuple):
    """What a short trial tells."""

    score: float | None  # about the objective, with a price on any broken limit; None if it does not decode
    columns: dict[str, Value]  # a `reason`, and a negative margin, for a limit that longer training cannot mend


class DesignSpace(Protocol):
    """A standard design and a learned one have the same choices."""

    screened: Mapping[str, Sequence[Value]]  # what screening can judge; the first few are tried as `starts` say
    starts: Sequence[Choices]
    screenings: int
    kind: str  # the choice whose values screening cannot compare

    def design(self, choices: Choices, stage: Stage, is_standard: bool) -> Design:
        """Raises `SettingError` if the choices do not go together. What they lack has its likeliest value."""

    def seconds(self, stage: Stage) -> float:
        """About how long a trial of that stage takes one core."""

    def changes(self, choices: Choices, is_standard: bool, is_first: bool) -> list[Choices]:
        """Single ones that are worth trying on a leader. After the first round, only those that depend on others."""
