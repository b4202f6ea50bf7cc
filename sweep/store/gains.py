"""Each design's gain, and the baseline that it is against."""

import math
from collections.abc import Sequence

from sweep.points import Point, defaults
from sweep.store.records import Record, Row
from sweep.store.strict import strict_gain, strict_of, unmeasured_rivals
from sweep.store.upgrade import baseline_lists, faces_every_baseline, objective_of
from transceiver.systems import find_system


class Gains:
    """A design's rivals are the baselines that it lists, and the user's own, which no design lists.

    Under a specification they are all its baselines, whatever frame they were built in.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        finished = [record for record in records if record.status == "finished"]
        self._finished = {record.point.effective_id for record in finished}
        self._stored = self._finished | {record.point.trial_id for record in finished}
        self._listed = {key for record in records for keys in baseline_lists(record.point) for key in keys}
        self._baselines: dict[str, list[tuple[Record, Row]]] = {}
        for record in (record for record in finished if record.point.role == "baseline"):
            self._baselines.setdefault(record.point.contest, []).append((record, _flat(record)))

    def of(self, design: Record) -> Row:
        """Its columns."""
        if design.point.role != "learned":
            return {find_system(design.point.system).gain: None, "against": None}
        own = _flat(design)
        return gain_over(self._rivals(design.point, own), own)

    def to_measure_strictly(self, design: Record) -> list[str]:
        """The ids of the rivals that its gain at the stricter target waits for. The first may put others out."""
        own = _flat(design)
        rivals = self._rivals(design.point, own)
        wanted = [row["trial_id"] for row in unmeasured_rivals(rivals, own)]
        return wanted if any(map(strict_of, rivals)) else wanted[:1]

    def _rivals(self, point: Point, own: Row) -> list[Row]:
        """There are none until all its baselines have finished, as a gain over some might flatter."""
        contest = self._baselines.get(point.contest, [])
        if (listed := next(filter(self._finished.issuperset, baseline_lists(point)), None)) is not None:
            system = find_system(point.system)
            faces_all = system.free_keys(own)
            ours = (row for record, row in contest if faces_all or self._is_for(record.point.effective_id, listed))
            return [row for row in ours if system.competes(row, own)]
        return [row for _, row in contest] if faces_every_baseline(point, self._stored) else []

    def _is_for(self, baseline_id: str, listed: list[str]) -> bool:
        return baseline_id in listed or baseline_id not in self._listed


def gain_over(baselines: Sequence[Row], design: Row) -> Row:
    """A design's gain over the strongest of these, and that one's id. The same at any stricter target."""
    system = find_system(design["system"])
    objective = objective_of(design)

    def cost(row: Row) -> float:
        return system.metrics[objective].cost(row.get(objective))

    strongest, strict = min(baselines, key=cost, default=None), strict_gain(baselines, design)
    if strongest is None or math.inf in (cost(strongest), cost(design)):
        return {system.gain: None, "against": None, **strict}
    return {system.gain: cost(strongest) - cost(design), "against": strongest["trial_id"], **strict}


def _flat(record: Record) -> Row:
    point = record.point
    return {
        **record.measured,
        **record.confirmed_columns,
        **defaults(point.system),
        **point.settings,
        "system": point.system,
        "trial_id": point.trial_id,
    }
