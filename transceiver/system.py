"""The protocol between a system and whatever runs it. Importing it loads no PyTorch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeVar

from transceiver.settings import Settings, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transceiver.trainer import Trainer
    from transceiver.waveform import Waveform

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Metric:
    """How to show and rank one measured column."""

    heading: str
    better: Literal["lower", "higher"]
    digits: int = 2
    interval: tuple[str, str] | None = None  # the columns that hold its 95 % interval

    @classmethod
    def mean(cls, heading: str, column: str) -> Metric:
        """For a mean in bits, whose interval is in the columns ending `_low` and `_high`."""
        return cls(heading, "higher", digits=3, interval=(f"{column}_low", f"{column}_high"))

    def half_interval(self, column: str, row: Mapping[str, Any]) -> float | None:
        """How far the interval reaches from this column's value, on its longer side. None if that is not known."""
        value, ends = row.get(column), [row.get(end) for end in self.interval or (column, column)]
        return None if value is None or None in ends else float(max(abs(end - value) for end in ends))

    def cost(self, value: Value) -> float:
        """A value, signed so that lower is better. One that is missing is the worst."""
        return math.inf if value is None else float(value) * (1 if self.better == "lower" else -1)


@dataclass(frozen=True)
class Curve:
    """A measured curve over an axis in dB, with its 95 % interval if it has one."""

    x_db: list[float]
    y: list[float]
    low: list[float] | None = None
    high: list[float] | None = None


@dataclass(frozen=True)
class Evaluation:
    """All that was measured. `scalars` has `feasible`, and a `reason` when that is false."""

    scalars: dict[str, Value]
    curves: dict[str, Curve]


class Entry(NamedTuple):
    """A measured waveform, for comparison with others."""

    name: str
    row: Mapping[str, Any]  # its settings and measurements, with its `role`, `contest` and `trial_id`
    waveform: Waveform
    curves: Mapping[str, Curve]


class Plate(NamedTuple):
    """A figure of a report."""

    title: str
    caption: str
    figure: Figure


class Modem(Protocol):
    """A waveform at work. It takes vectors, of NumPy or PyTorch, and gives back the same kind."""

    @property
    def bits_per_block(self) -> int:
        """How many coded bits a block carries."""

    def noise_variance(self, ebn0_db: float) -> float:
        """Of each complex sample."""

    def modulate(self, bits: Any) -> Any:
        """The transmitted samples, for whole blocks."""

    def demodulate(self, samples: Any, noise_variance: float | None = None) -> Any:
        """The LLRs, log P(1)/P(0), of every whole block."""


class System(Protocol[S]):
    """A family of transceivers that can be trained, measured and compared."""

    name: str
    model_version: int  # goes up when the same settings would give other results
    measurement_version: int  # goes up when the same waveform would measure otherwise
    settings: type[S]  # they include `seed`
    metrics: Mapping[str, Metric]  # what a ranking shows, of those that were measured
    gain: str  # the metric that holds the lead in the objective over the strongest baseline
    front: Sequence[str]  # the metrics that a Pareto front trades against the objective and each other
    log_curves: Sequence[str]  # the curves that can only be read on a logarithmic axis
    formats: Mapping[str, str]  # the exports that it has, and where their functions are

    def objective(self, settings: Mapping[str, Value]) -> str:
        """The metric that a design with these flat settings is judged by."""

    def baselines(self, settings: S, own: Mapping[str, object] | None = None) -> Sequence[S]:
        """The standard waveforms that this design has to beat, or the user's `own`, given by its settings."""

    def contest(self, settings: S) -> Mapping[str, Value]:
        """The settings that a design and its baselines must share."""

    def problem(self, settings: S) -> Mapping[str, Value]:
        """Those of them that pose the problem. Designs that share them are ranked against each other."""

    def conditions(self, settings: S) -> Mapping[str, Value]:
        """Those of them that a designer cannot choose. A Pareto front is drawn among designs that share them."""

    def unused(self, settings: S) -> Mapping[str, str]:
        """The settings, or groups of them, that change nothing in this design, each with the reason."""

    def doubts(self, settings: S) -> Mapping[str, str]:
        """The settings that look like a slip, each with the reason. Raises `SettingError` if one surely is."""

    def memory_gib(self, settings: S) -> float:
        """About how much a trial needs at its peak."""

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        """A short name that tells designs apart by these keys of their flat settings."""

    def trainer(self, settings: S, device: str) -> Trainer:
        """A trainer at its first step. Its model gives the waveform."""

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> S:
        """The settings under which a waveform is measured. Refuses changes that it cannot follow."""

    def evaluate(self, waveform: Waveform, settings: S, device: str) -> Evaluation:
        """Measures a waveform on random numbers that training never saw."""

    def normalised(self, waveform: Waveform) -> Waveform:
        """At the scale at which it is measured. One that is there already comes back unchanged."""

    def modem(self, waveform: Waveform) -> Modem:
        """The waveform's transmitter and receiver. Raises `InputError` if the system has none."""

    def figures(self, waveform: Waveform, evaluation: Evaluation) -> Mapping[str, Figure]:
        """Pictures of a measured waveform, by file stem."""

    def compare(self, learned: Sequence[Entry], baselines: Sequence[Entry]) -> Iterable[Plate]:
        """Pictures of waveforms that share their conditions. Each list has the best first, and one may be empty."""
