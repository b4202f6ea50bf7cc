"""A tiny trial of a system on a device, which shows within seconds whether it works there, and how fast."""

import time
from typing import Any, NamedTuple

from transceiver.core.devices import open_device
from transceiver.systems import find_system

_WARM_STEPS, _TIMED_STEPS = 40, 20  # a GPU has recorded its graphs after the former


class Checkup(NamedTuple):
    """What the trial gave."""

    objective: str
    value: float | None
    on_cpu: float | None  # the same waveform, measured there
    agrees: bool  # whether the two intervals overlap
    updates_per_second: float


def check_up(name: str, device: str) -> Checkup:
    """Raises whatever goes wrong."""
    open_device(device)
    system = find_system(name)
    settings = system.settings.parse({**system.tiny, "training.steps": _WARM_STEPS + _TIMED_STEPS})
    trainer = system.trainer(settings, device)
    times = {step: time.perf_counter() for step, _ in trainer.run()}
    waveform, objective = trainer.model.waveform(), system.objective(settings.flat())
    low, high = system.metrics[objective].interval or (objective, objective)
    found: dict[str, dict[str, Any]] = {
        place: system.evaluate(waveform, settings, place).scalars for place in {device, "cpu"}
    }
    own, other = found[device], found["cpu"]
    is_apart = any(None not in (a[low], b[high]) and a[low] > b[high] for a, b in ((own, other), (other, own)))
    values, seconds = (own[objective], other[objective]), times[_WARM_STEPS + _TIMED_STEPS] - times[_WARM_STEPS]
    return Checkup(objective, *values, None not in values and not is_apart, _TIMED_STEPS / seconds)
