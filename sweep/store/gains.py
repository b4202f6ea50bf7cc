"""Each design's gain, and the baseline that it is against."""

import math
from collections.abc import Sequence
from statistics import fmean

from sweep.points import SEED, Point, defaults
from sweep.store.records import Record, Row
from sweep.store.seeds import by_design
from sweep.store.strict import strict_gain, strict_of, unmeasured_rivals
from sweep.store.upgrade import baseline_lists, faces_every_baseline, objective_of
from transceiver.systems import find_system


class Rivals:
    """The baselines of one design, the strongest by its mean first."""

    def __init__(self, baselines: Sequence[Row], design: Row) -> None:
        self._system, self._objective = find_system(design["system"]), objective_of(design)
        groups = [[row for row in seeds if self._cost(row) < math.inf] or seeds for seeds in by_design(baselines)]
        groups.sort(key=lambda seeds: fmean(map(self._cost, seeds)))
        self._by_seed = [{row[SEED]: row for row in sorted(seeds, key=lambda row: row[SEED])} for seeds in groups]

    def of(self, trial: Row) -> list[Row]:
        """Each with the trial's own seed if it has that, or else with its first."""
        return [seeds.get(trial[SEED]) or next(iter(seeds.values())) for seeds in self._by_seed]

    def gain(self, trial: Row) -> Row:
        """Its gain over the strongest, and that one's id. The same at any stricter target."""
        rivals = self.of(trial)
        gain, strict = self._system.gain, strict_gain(rivals, trial)
        if not rivals or math.inf in (self._cost(rivals[0]), self._cost(trial)):
            return {gain: None, "against": None, **strict}
        return {gain: self._cost(rivals[0]) - self._cost(trial), "against": rivals[0]["trial_id"], **strict}

    def _cost(self, row: Row) -> float:
        return self._system.metrics[self._objective].cost(row.get(self._objective))


class Gains:
    """A design's rivals are the baselines that it lists, and the user's own, which no design lists.

    Under a specification they are all its baselines, whatever frame they were built in.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        finished = [record for record in records if record.status == "finished"]
        self._finished = {record.point.effective_id: record.point.design_id for record in finished}
        self._stored = {*self._finished, *(record.point.trial_id for record in finished)}
        listed = {key for record in records for keys in baseline_lists(record.point) for key in keys}
        self._listed = {self._finished[key] for key in listed & self._finished.keys()}
        self._baselines: dict[str, list[Row]] = {}
        for record in (record for record in finished if record.point.role == "baseline"):
            self._baselines.setdefault(record.point.contest, []).append(_flat(record))
        self._known: dict[object, Rivals] = {}  # seeds share them

    def of(self, design: Record) -> Row:
        """Its columns."""
        if design.point.role != "learned":
            return {find_system(design.point.system).gain: None, "against": None}
        own = _flat(design)
        return self._rivals(design.point, own).gain(own)

    def to_measure_strictly(self, design: Record) -> list[str]:
        """The ids of the rivals that its gain at the stricter target waits for. The first may put others out."""
        own = _flat(design)
        rivals = self._rivals(design.point, own).of(own)
        wanted = [row["trial_id"] for row in unmeasured_rivals(rivals, own)]
        return wanted if any(map(strict_of, rivals)) else wanted[:1]

    def _rivals(self, point: Point, own: Row) -> Rivals:
        """There are none until all its baselines have finished, as a gain over some might flatter."""
        contest, system = self._baselines.get(point.contest, []), find_system(point.system)
        listed = next((ids for ids in baseline_lists(point) if self._finished.keys() >= set(ids)), None)
        if listed is None:
            return Rivals(contest if faces_every_baseline(point, self._stored) else [], own)
        ours = frozenset(self._finished[key] for key in listed)
        if (key := (point.design_id, ours, objective_of(own), own.get("feasible"))) not in self._known:
            others = set() if system.free_keys(own) else self._listed - ours
            rows = [row for row in contest if row["design_id"] not in others and system.competes(row, own)]
            self._known[key] = Rivals(rows, own)
        return self._known[key]


def _flat(record: Record) -> Row:
    point = record.point
    return {
        **record.measured,
        **record.confirmed_columns,
        **defaults(point.system),
        **point.settings,
        "system": point.system,
        "role": point.role,
        "trial_id": point.trial_id,
        "design_id": point.design_id,
    }
