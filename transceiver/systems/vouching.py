"""Whether a waveform is the one that its measurements were made on."""

import math
from typing import Any

from transceiver.core.results import Metric
from transceiver.parts.design import SOURCE
from transceiver.systems.base import S, System
from transceiver.waveform.file import Waveform, shipped

_SCATTER_DB, _SCATTER_SHARE = 0.25, 0.01  # of a measurement that has no interval


def is_as_measured(system: System[S], waveform: Waveform, settings: S, is_stored: bool) -> bool:
    """One that has no seal, and is not stored or shipped, is measured again roughly. A slight edit then passes."""
    if any(waveform.settings.get(key + SOURCE) != source.digest for key, source in settings.sources().items()):
        return False
    if waveform.sha256:
        return waveform.is_sealed
    if is_stored:
        return True
    for known in map(Waveform.load, shipped().values()):
        if known.measured == waveform.measured:
            return known.measured_as(known.measured).sha256 == waveform.measured_as(known.measured).sha256
    stated = waveform.measured
    if not _agree(system.budgeted(waveform, settings, stated).get("range_m"), stated.get("range_m")):
        return False
    rough = system.settings_of(waveform, system.rough_care(settings))
    found = system.evaluate(waveform, rough, "cpu").scalars
    objective, is_easier = system.objective(settings.flat()), system.conditions(rough) != system.conditions(settings)
    for column in stated.keys() & {objective, *system.front, "aclr_db", "gbps"}:
        metric = system.metrics[column]
        worse, room = metric.cost(found[column]) - metric.cost(stated[column]), _room(metric, column, found, stated)
        if worse > room or (-worse > room and not (is_easier and column == objective)):
            return False
    return True


def _agree(found: Any, stated: Any) -> bool:
    return found == stated or (None not in (found, stated) and math.isclose(found, stated, rel_tol=_SCATTER_SHARE))


def _room(metric: Metric, column: str, found: dict[str, Any], stated: dict[str, Any]) -> float:
    if not metric.interval:
        return _SCATTER_DB if column.endswith("_db") else _SCATTER_SHARE * abs(float(found[column]))
    low, high = map(stated.get, metric.interval)
    stated_half = _SCATTER_DB if low is None or high is None else (high - low) / 2
    return (metric.half_interval(column, found) or _SCATTER_DB) + stated_half
