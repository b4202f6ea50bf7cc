"""Which trials go to a cluster's GPUs, and which to its other cores."""

from collections import Counter
from collections.abc import Sequence

from sweep.config.resources import NodeResources, slots
from sweep.points import Point
from transceiver.systems import find_system

_SMALL_GIB, _SMALL_SPEEDUP = 0.55, 6.0  # a default trial's memory, and how much sooner a GPU ends it than a core
_SPEEDUP_PER_GIB = 200.0  # a larger step takes a core that much longer, and a GPU hardly so


def gpu_speedup(point: Point) -> float:
    """About how many such trials a GPU finishes while a core finishes one."""
    system = find_system(point.system)
    more_gib = system.memory_gib(system.settings.stored(point.settings)) - _SMALL_GIB
    return _SMALL_SPEEDUP + _SPEEDUP_PER_GIB * max(more_gib, 0)


class Lanes:
    """A trial takes a core only if the GPUs would not finish it sooner, with all the others that are left."""

    def __init__(self, requests: Sequence[NodeResources], nodes: Sequence[NodeResources]) -> None:
        """`requests` are what a trial may ask for. If there are two, the first has a GPU and the second has none."""
        self.requests, self.gpus_work = requests, True
        self._taken = Counter[int]()
        self.look(nodes)

    def look(self, nodes: Sequence[NodeResources]) -> None:
        """Follows a cluster that grows and shrinks."""
        first = self.requests[0]
        self.gpus = sum(node.get("GPU", 0) for node in nodes if slots(first, node))
        spare = [{"CPU": node.get("CPU", 0) - slots(first, node) * first["CPU"]} for node in nodes]
        self.slots = [sum(slots(first, node) for node in nodes)]
        self.slots += [sum(slots(request, node) for node in spare) for request in self.requests[1:]]

    @property
    def lacking(self) -> NodeResources | None:
        """The request that no node can grant, if there is none at all or trials wait for it."""
        if self._taken[0] and not self.slots[0]:
            return self.requests[0]
        return None if any(self.slots) else self.requests[-1]

    def has_room(self, waiting: int) -> bool:
        """Whether to hand out another trial. It cannot change its lane later, so with two lanes few should wait."""
        return len(self.requests) == 1 or self._taken.total() < sum(self.slots) + waiting

    def take(self, speedup: float, left: int) -> int:
        """The index of a trial's request. `left` counts the trials that have not been handed out, with this one."""
        lane = 0
        if len(self.requests) > 1 and self.slots[1]:
            is_worth_a_core = not self.gpus_work or self._taken[0] + left > speedup * self.gpus
            queues = [self._taken[lane] - self.slots[lane] for lane in (0, 1)]
            lane = int(is_worth_a_core and 0 <= queues[0] > queues[1])
        self._taken[lane] += 1
        return lane

    def give_back(self, lane: int) -> None:
        """A trial has ended."""
        self._taken[lane] -= 1
