"""Training and measuring one waveform, with no sweep around it."""

from collections.abc import Iterable, Mapping

from transceiver.core.registry import DEFAULT_SYSTEM
from transceiver.core.results import Curve, Value
from transceiver.settings.base import flatten
from transceiver.settings.file_values import brief
from transceiver.systems import find_system
from transceiver.systems.advice import note_doubts, note_unused
from transceiver.systems.protocol import S, System
from transceiver.waveform.file import Waveform


class Measurement(dict[str, Value]):
    """A row of the results table, and by name the `curves` that were measured with it."""

    curves: dict[str, Curve]


def train(
    settings: Mapping[str, object] | None = None, *, system: str = DEFAULT_SYSTEM, device: str = "cpu"
) -> Waveform:
    """Learns the waveform for one design point. Settings are dotted or nested, as in experiments.yaml."""
    chosen, given = find_system(system), flatten(dict(settings or {}))
    design = chosen.settings.parse(given)
    _advise(chosen, design, given)
    _open(device)
    trainer = chosen.trainer(design, device)
    for _ in trainer.run():
        pass
    return trainer.model.waveform()


def evaluate(waveform: Waveform, settings: Mapping[str, object] | None = None, *, device: str = "cpu") -> Measurement:
    """Measures a waveform under its own settings, but for those given. The keys are the results table's columns."""
    system, given = find_system(waveform.system), flatten(dict(settings or {}))
    chosen = system.settings_of(waveform, given)
    if given:
        _advise(system, chosen, given)
    shown = {key: brief(value) for key, value in chosen.flat().items()}
    _open(device)
    evaluation = system.evaluate(waveform, chosen, device)
    measurement = Measurement({"system": system.name, **shown, **evaluation.scalars})
    measurement.curves = evaluation.curves
    return measurement


def _advise(system: System[S], design: S, given: Iterable[str]) -> None:
    places = dict.fromkeys(given, "")
    note_doubts(system, [design], places)
    note_unused(system, [design], places)


def _open(device: str) -> None:
    from transceiver.core.devices import open_device  # loads PyTorch, which importing the package does not

    open_device(device)
