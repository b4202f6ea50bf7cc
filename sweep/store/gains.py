"""Each design's gain, and the baseline that it is against."""

import math
from collections.abc import Iterable, Sequence

from sweep.points import defaults
from sweep.store.records import Record, Row
from sweep.store.upgrade import baseline_lists, faces_every_baseline, objective_of
from transceiver.systems import find_system


class Gains:
    """A design's rivals are the baselines that it lists, and the user's own, which no design lists."""

    def __init__(self, records: Sequence[Record]) -> None:
        finished = [record for record in records if record.status == "finished"]
        self._finished = {record.point.effective_id for record in finished}
        self._stored = self._finished | {record.point.trial_id for record in finished}
        self._listed = {key for record in records for keys in baseline_lists(record.point) for key in keys}
        self._baselines: dict[str, list[tuple[Record, Row]]] = {}
        for record in (record for record in finished if record.point.role == "baseline"):
            self._baselines.setdefault(record.point.contest, []).append((record, _flat(record)))

    def of(self, design: Record) -> Row:
        """Its two columns. There is no gain until all its baselines have finished, as that might flatter."""
        point, system = design.point, find_system(design.point.system)
        if point.role != "learned":
            return {system.gain: None, "against": None}
        rivals: list[Row] = []
        own, contest = _flat(design), self._baselines.get(point.contest, [])
        if (listed := next(filter(self._finished.issuperset, baseline_lists(point)), None)) is not None:
            ours = (row for record, row in contest if self._is_for(record.point.effective_id, listed))
            rivals = [row for row in ours if system.competes(row, own)]
        elif faces_every_baseline(point, self._stored):
            rivals = [row for _, row in contest]
        return gain_over(rivals, own)

    def _is_for(self, baseline_id: str, listed: list[str]) -> bool:
        return baseline_id in listed or baseline_id not in self._listed


def gain_over(baselines: Iterable[Row], design: Row) -> Row:
    """A design's gain over the strongest of these, and that one's id."""
    system = find_system(design["system"])
    objective = objective_of(design)

    def cost(row: Row) -> float:
        return system.metrics[objective].cost(row.get(objective))

    strongest = min(baselines, key=cost, default=None)
    if strongest is None or math.inf in (cost(strongest), cost(design)):
        return {system.gain: None, "against": None}
    return {system.gain: cost(strongest) - cost(design), "against": strongest["trial_id"]}


def _flat(record: Record) -> Row:
    point = record.point
    return {
        **record.measured,
        **defaults(point.system),
        **point.settings,
        "system": point.system,
        "trial_id": point.trial_id,
    }
