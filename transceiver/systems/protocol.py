"""The protocol between a system and whatever runs it. Importing it loads no PyTorch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

from transceiver.core.results import Value
from transceiver.parts.design import Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transceiver.core.results import Evaluation, Metric
    from transceiver.plots import MeasuredWaveform, ReportFigure
    from transceiver.training.trainer import Trainer
    from transceiver.waveform.file import Waveform
    from transceiver.waveform.modem import Modem

S = TypeVar("S", bound=Design)


class System(Protocol[S]):
    """A family of transceivers that can be trained, measured and compared."""

    name: str
    model_version: int  # goes up when the same settings would give other results
    measurement_version: int  # goes up when the same waveform would measure otherwise
    gain: str  # the metric that holds the lead in the objective over the strongest baseline
    front: Sequence[str]  # the metrics that a Pareto front trades against the objective and each other
    log_curves: Sequence[str]  # the curves that can only be read on a logarithmic axis
    mode_keys: Sequence[str]  # the settings in which one modem's modes differ; none if it has no `gbps`
    formats: Mapping[str, str]  # the exports that it has, and where their functions are
    tiny: Mapping[str, Value]  # settings under which a whole trial takes a second or two

    @property
    def settings(self) -> type[S]:
        """They include `seed`, and the parts that are registered by now."""

    @property
    def metrics(self) -> Mapping[str, Metric]:
        """What a ranking shows, of those that were measured."""

    def objective(self, settings: Mapping[str, Value]) -> str:
        """The metric that a design with these flat settings is judged by."""

    def baselines(self, settings: S, own: Mapping[str, object] | None = None) -> Sequence[S]:
        """The standard waveforms that this design has to beat, or the user's `own`, given by its settings."""

    def competes(self, baseline: Mapping[str, Value], design: Mapping[str, Value]) -> bool:
        """Whether a baseline of the same contest is a fair rival. Each is given by its settings and measurements."""

    def without_budget(self, settings: S) -> S:
        """The settings that decide the waveform, and how it measures: all but those of a link budget."""

    def budgeted(self, waveform: Waveform, settings: S, measured: Mapping[str, Value]) -> dict[str, Value]:
        """A waveform's measurements under the link budget of these settings. It takes no time."""

    def is_papers(self, baseline: Mapping[str, Value]) -> bool:
        """Whether the system's paper compares with a baseline of these flat settings."""

    def open_choices(self, settings: Mapping[str, Value]) -> Sequence[str]:
        """The keys of these flat settings that the trainer decides. The waveform has the values that it chose."""

    def contest(self, settings: S) -> Mapping[str, Value]:
        """The settings that a design and its baselines must share."""

    def problem(self, settings: S) -> Mapping[str, Value]:
        """Those of them that pose the problem. Designs that share them are ranked against each other."""

    def conditions(self, settings: S) -> Mapping[str, Value]:
        """Those of them that a designer cannot choose. A Pareto front is drawn among designs that share them."""

    def unused(self, settings: S) -> Mapping[str, str]:
        """The settings that change nothing in this design, each with the reason."""

    def doubts(self, settings: S) -> Mapping[str, str]:
        """The settings that look like a slip, each with the reason. Raises `SettingError` if one surely is."""

    def memory_gib(self, settings: S) -> float:
        """About how much a trial needs at its peak."""

    def seconds(self, settings: Mapping[str, Value]) -> float | None:
        """About how long a trial of these flat settings takes on one core, if that is known."""

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        """A short name that tells designs apart by these keys of their flat settings."""

    def baseline_label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        """The same for a baseline."""

    def trainer(self, settings: S, device: str) -> Trainer:
        """A trainer at its first step. Its model gives the waveform."""

    def source(self, settings: S) -> S | None:
        """Another design, if this one takes a part of its waveform. `trainer` trains that one first."""

    def follower(self, settings: S, source: Waveform, device: str) -> Trainer:
        """As `trainer`, for when the source's waveform is at hand."""

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> S:
        """The settings under which a waveform is measured. Refuses changes that it cannot follow."""

    def evaluate(self, waveform: Waveform, settings: S, device: str) -> Evaluation:
        """Measures a waveform on random numbers that training never saw."""

    def rough_care(self, settings: S) -> Mapping[str, Value]:
        """The changes under which a waveform is measured in seconds. They may ease its target."""

    def left_out(self, settings: S, format_name: str) -> Sequence[str]:
        """The stages of the transmitter that an export format cannot hold."""

    def normalised(self, waveform: Waveform) -> Waveform:
        """At the scale at which it is measured. One that is there already comes back unchanged."""

    def modem(self, waveform: Waveform) -> Modem:
        """The waveform's transmitter and receiver. Raises `InputError` if the system has none."""

    def figures(self, waveform: Waveform, evaluation: Evaluation) -> Mapping[str, Figure]:
        """Pictures of a measured waveform, by file stem."""

    def compare(
        self, learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]
    ) -> Iterable[ReportFigure]:
        """Pictures of waveforms that share their conditions. Each list has the best first, and one may be empty."""
