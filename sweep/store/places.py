"""Which folder a point has. Points that differ only in their link budget have one waveform, which is trained once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from sweep.points import Point, digest
from sweep.store.records import Record
from transceiver.systems import find_system


class Places:
    """Gives out the trial ids of one run of an experiment."""

    def __init__(self, records: Mapping[str, Record]) -> None:
        self._stored: dict[str, list[Point]] = {}  # by waveform id, with the finished and then the oldest first
        for record in sorted(records.values(), key=lambda record: (record.status != "finished", record.started)):
            self._stored.setdefault(record.point.waveform_id, []).append(record.point)
        self._given: dict[str, dict[str, Point]] = {}  # by waveform id and effective id

    def of(self, point: Point) -> Point:
        """The stored point if there is one. Else it takes the folder of another budget that this run has no use for."""
        given, stored = self._given.setdefault(point.waveform_id, {}), self._stored.get(point.waveform_id, [])
        if point.effective_id not in given:
            taken = {one.trial_id for one in given.values()}
            free = [one for one in stored if one.trial_id not in taken]
            trial_id = free[0].trial_id if free else _new_id(point, taken)
            same = (one for one in free if one.effective_id == point.effective_id)
            given[point.effective_id] = next(same, None) or replace(point, trial_id=trial_id)
        return given[point.effective_id]

    def of_all(self, points: Sequence[Point]) -> list[Point]:
        """Those that are stored keep their folders, whatever their order."""
        stored = {one.effective_id for points in self._stored.values() for one in points}
        for point in (point for point in points if point.effective_id in stored):
            self.of(point)
        return list(map(self.of, points))

    def twin(self, point: Point) -> str | None:
        """The id of the first trial with the same waveform, unless that is the point's own."""
        first, *_ = *self._stored.get(point.waveform_id, []), *self._given.get(point.waveform_id, {}).values(), point
        return None if first.trial_id == point.trial_id else first.trial_id


def _new_id(point: Point, taken: set[str]) -> str:
    if point.waveform_id not in taken:
        return point.waveform_id
    further = (digest(find_system(point.system), [point.waveform_id, number]) for number in count(1))
    return next(trial_id for trial_id in further if trial_id not in taken)
