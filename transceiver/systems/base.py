"""A system as whatever runs it sees it, and what all systems do alike. Importing it loads no PyTorch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Generic, TypeVar, get_args

from transceiver.core.errors import InputError, SettingError
from transceiver.core.results import Evaluation, Metric, Value
from transceiver.limits.rivals import meets_limits
from transceiver.parts.design import SOURCE, Design, keys_by_field
from transceiver.parts.space import DesignSpace, Forecast, Stage
from transceiver.settings.roles import Description, Role
from transceiver.settings.wording import worded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transceiver.plots import MeasuredWaveform, ReportFigure
    from transceiver.training.trainer import Trainer
    from transceiver.waveform.file import Waveform
    from transceiver.waveform.modem import Modem

S = TypeVar("S", bound=Design)


class System(ABC, Generic[S]):
    """A family of transceivers that can be trained, measured and compared.

    What needs PyTorch is imported by the method that uses it, so that settings are checked fast.
    """

    name: str
    package: str  # has its modules `training`, `evaluation` and `plots`
    model_version: int  # goes up when the same settings would give other results
    measurement_version: int  # goes up when the same waveform would measure otherwise
    own_settings: type[S]
    gain: str  # the metric that holds the lead in the objective over the strongest baseline
    front: Sequence[str]  # the metrics that a Pareto front trades against the objective and each other
    costs: Sequence[str] = ()  # the metrics that say what a modem costs to build
    sheet_columns: Sequence[str] = ()  # the metrics that a data sheet shows
    details: Sequence[str] = ()  # more columns for a report's rankings; one that is no metric holds text
    target_keys: Sequence[str] = ()  # the settings that say what the objective is measured at
    log_curves: Sequence[str]  # the curves that can only be read on a logarithmic axis
    mode_keys: Sequence[str] = ()  # the settings in which one modem's modes differ; none if it has no `gbps`
    formats: Mapping[str, str]  # the exports that it has, and where their functions are
    kind_key = ""  # a setting of whose every value a report draws the best design
    title_key: str  # the condition by which a problem is named first
    labels: Mapping[str, str]  # how a setting stands in a trial's name
    always_labelled: tuple[str, ...]
    strict_target = ""  # at which winners are measured too, in words that end with its figure
    tiny: Mapping[str, Value]  # settings under which a whole trial takes a second or two

    def __init__(self) -> None:
        for key in (key for key, description in self.own_settings.described().items() if not description.role):
            raise TypeError(f"{key} of {self.name} has no role, so nobody has said whether baselines take it.")

    @property
    def settings(self) -> type[S]:
        """They include `seed`, and the parts that are registered by now."""
        return self.own_settings

    @property
    @abstractmethod
    def metrics(self) -> Mapping[str, Metric]:
        """What a ranking shows, of those that were measured."""

    def objective(self, settings: Mapping[str, Value]) -> str:
        """The metric that a design with these flat settings is judged by. By default it is the first."""
        return next(iter(self.metrics))

    @abstractmethod
    def baselines(self, settings: S, own: Mapping[str, object] | None = None) -> Sequence[S]:
        """The standard waveforms that this design has to beat, or the user's `own`, given by its settings."""

    def competes(self, baseline: Mapping[str, Value], design: Mapping[str, Value]) -> bool:
        """Whether a baseline of the same contest is a fair rival. Each is given by its settings and measurements."""
        return meets_limits(baseline, design)

    def is_trained(self, baseline: Mapping[str, Value]) -> bool:
        """Whether a baseline of these flat settings has a network, which a lucky seed makes better."""
        return False

    def without_budget(self, settings: S) -> S:
        """The settings that decide the waveform, and how it measures: all but those of a link budget."""
        return settings

    def budgeted(self, waveform: Waveform, settings: S, measured: Mapping[str, Value]) -> dict[str, Value]:
        """A waveform's measurements under the link budget of these settings. It takes no time."""
        return dict(measured)

    @abstractmethod
    def is_papers(self, baseline: Mapping[str, Value]) -> bool:
        """Whether the system's paper compares with a baseline of these flat settings."""

    def open_choices(self, settings: Mapping[str, Value]) -> Sequence[str]:
        """The keys of these flat settings that the trainer decides. The waveform has the values that it chose."""
        return []

    def free_keys(self, settings: Mapping[str, object]) -> Sequence[str]:
        """If these flat settings hold a specification, those that it leaves to the designer, whatever their role."""
        return ()

    def design_space(self, given: Mapping[str, object]) -> DesignSpace:
        """What is left to choose, beside these settings. Raises `SettingError` if that can meet no specification."""
        raise SettingError(f"search: auto is not for the {self.name} system. List what is to be searched.")

    def forecast(self, trainer: Trainer, stage: Stage) -> Forecast:
        """For a design of that space, after its short training."""
        raise NotImplementedError

    def contest(self, settings: S) -> dict[str, Value]:
        """The settings that a design and its baselines must share."""
        return self._posed("contest", settings)

    def problem(self, settings: S) -> dict[str, Value]:
        """Those of them that pose the problem. Designs that share them are ranked against each other."""
        return self._posed("problem", settings)

    def conditions(self, settings: S) -> dict[str, Value]:
        """Those of them that a designer cannot choose. A Pareto front is drawn among designs that share them."""
        return self._posed("condition", settings)

    def unused(self, settings: S) -> dict[str, str]:
        """The settings that change nothing in this design, each with the reason."""
        reasons = settings.unused_by_parts() | self.own_unused(settings)
        members, described = keys_by_field(type(settings)), settings.described()
        for name in reasons.keys() - described.keys():  # a whole group, or a key that this system lacks
            reasons = dict.fromkeys(members.get(name, ()), reasons.pop(name)) | reasons
        return reasons

    @abstractmethod
    def own_unused(self, settings: S) -> dict[str, str]:
        """The same for the settings, or whole groups of them, that belong to no part."""

    def doubts(self, settings: S) -> dict[str, str]:
        """The settings that look like a slip, each with the reason. Raises `SettingError` if one surely is."""
        return {}

    @abstractmethod
    def memory_gib(self, settings: S) -> float:
        """About how much a trial needs at its peak."""

    def check_memory(self, settings: S, gib: float) -> None:
        """Raises `SettingError`, with the most that fits, if one setting makes a measurement need more than this."""
        return

    @abstractmethod
    def seconds(self, settings: Mapping[str, Any], trains: bool = True) -> float:
        """About how long a trial of these flat settings takes on one core, or its measurement alone."""

    def chosen(self, settings: Mapping[str, Value]) -> dict[str, Value]:
        """Those of these flat settings that a data sheet shows. One that the design has no use for is None."""
        return {}

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        """A short name that tells designs apart by these keys of their flat settings."""
        wanted = {*self.always_labelled, *keys}
        known = [key for key in self.labels if key in wanted]
        words = []
        for key in known + [key for key in keys if key not in known]:
            value = settings.get(key)
            if key in known and value is None and self._defaults[key] is None:
                continue
            form = self.labels[key] if key in known and value is not None else f"{key.removesuffix('_limit_db')}={{}}"
            words.append(form.format(worded(key, value)))
        return " ".join(words)

    def aim(self, settings: Mapping[str, Value]) -> str:
        """In words, what the figures of these flat settings were measured for, if that can differ."""
        return ""

    def baseline_label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        """The same for a baseline."""
        return self.label(settings, keys)

    def trainer(self, settings: S, device: str) -> Trainer:
        """A trainer at its first step. Its model gives the waveform."""
        if source := self.source(settings):
            return self.follower(settings, self.trainer(source, device).finish(), device)
        trainer: Trainer = import_module(f"{self.package}.training").make_trainer(self.name, settings, device)
        return trainer

    def source(self, settings: S) -> S | None:
        """Another design, if this one takes a part of its waveform. `trainer` trains that one first."""
        return None

    def follower(self, settings: S, source: Waveform, device: str) -> Trainer:
        """As `trainer`, for when the source's waveform is at hand."""
        raise NotImplementedError

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> S:
        """The settings under which a waveform is measured. Refuses changes that it cannot follow."""
        before = self.settings.stored({**waveform.settings, "bits_per_symbol": waveform.bits_per_symbol})
        return self.revised(before, changes)

    def evaluate(self, waveform: Waveform, settings: S, device: str) -> Evaluation:
        """Measures a waveform on random numbers that training never saw."""
        evaluation: Evaluation = import_module(f"{self.package}.evaluation").evaluate(waveform, settings, device)
        return evaluation

    def strict_care(self, settings: Mapping[str, Value]) -> dict[str, Value]:
        """The changes to a design's flat settings for `strict_target`. None if it is not to be measured there."""
        return {}

    def evaluate_strictly(self, waveform: Waveform, seed: int, device: str) -> dict[str, Value]:
        """The columns of a measured waveform that change at `strict_target`, and those that `budgeted` needs."""
        raise NotImplementedError

    def rough_care(self, settings: S) -> dict[str, Value]:
        """The changes under which a waveform is measured in seconds. They may ease its target."""
        return {}

    def check_formats(self, settings: S, names: Sequence[str]) -> None:
        """Raises `InputError` if one of these exports, which the system has, cannot hold this design."""
        return

    def left_out(self, settings: S, format_name: str) -> Sequence[str]:
        """The stages of the transmitter that an export format cannot hold."""
        return []

    def normalised(self, waveform: Waveform) -> Waveform:
        """At the scale at which it is measured. One that is there already comes back unchanged."""
        return waveform.normalised()

    def modem(self, waveform: Waveform) -> Modem:
        """The waveform's transmitter and receiver. Raises `InputError` if the system has none."""
        raise InputError(f"a waveform of the {self.name} system has no modem. Export it, with --format onnx.")

    def figures(self, waveform: Waveform, evaluation: Evaluation) -> dict[str, Figure]:
        """Pictures of a measured waveform, by file stem."""
        plots = import_module(f"{self.package}.plots")
        figures: dict[str, Figure] = plots.of_waveform(waveform, self.settings_of(waveform, {}), evaluation)
        return figures

    def compare(
        self, learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]
    ) -> Iterable[ReportFigure]:
        """Pictures of waveforms that share their conditions. Each list has the best first, and one may be empty."""
        figures: Iterable[ReportFigure] = import_module(f"{self.package}.plots").compare(learned, baselines)
        return figures

    def revised(self, before: S, changes: Mapping[str, object], also_built_in: Sequence[str] = ()) -> S:
        """A waveform's settings with these changes."""
        replaced = set(map(self.settings.compound_of, changes))
        kept = {key: value for key, value in before.changed().items() if key not in replaced}
        settings = self.settings.parse(kept | dict(changes))
        for key, description in self.settings.described().items():
            if (description.built_in or key in also_built_in) and settings.value(key) != before.value(key):
                raise SettingError(f"{key} is built into the waveform. To change it, train a new one.", key)
        return settings

    def inherited(self, settings: S, own: Mapping[str, object] | None, fixed: Sequence[str] = ()) -> dict[str, object]:
        """What a baseline takes from a design, under the user's `own` settings. Those may not touch the `fixed`."""
        described, free = self.settings.described(), self.free_keys(settings.flat()) if own else ()
        for key in own or ():
            description = described.get(self.settings.compound_of(key) or key)
            if key in fixed or (description and _has_role(description, "contest") and key not in free):
                hint = " It is measured with each analytic one." if key == "demapper" else ""
                raise SettingError(f"{key} is not a baseline's own to set.{hint}", key)
        return {**self._down_to("shared", settings), **(own or {})}

    @cached_property
    def _defaults(self) -> dict[str, Value]:
        return self.own_settings().flat()

    def _posed(self, role: Role, settings: S) -> dict[str, Value]:
        values, free = self._down_to(role, settings), self.free_keys(settings.flat())
        return {key: value for key, value in values.items() if key not in free} if free else values

    def _down_to(self, role: Role, settings: S) -> dict[str, Value]:
        """The settings that have this role or a wider one. A plug-in's hash goes with any of its part's settings."""
        flat = settings.flat()
        return {key: flat[key] for key in _keys_down_to(role, type(settings), self.title_key) if key in flat}


@cache
def _keys_down_to(role: Role, kind: type[Design], first: str) -> list[str]:
    keys = [key for key, description in kind.described().items() if _has_role(description, role)]
    hashes = [key.partition(".")[0] + SOURCE for key in keys] if kind.plugins else []
    return sorted([*keys, *hashes], key=first.__ne__)


def _has_role(description: Description, role: Role) -> bool:
    roles = get_args(Role)
    return roles.index(description.role) <= roles.index(role)
