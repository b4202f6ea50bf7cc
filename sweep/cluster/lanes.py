"""Which trials go to which of a cluster's GPUs, and which to its other cores."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sweep.config.resources import NodeResources, slots

CORES_A_GPU = 10  # whose work a GPU is taken to do

_SHORT_SECONDS = 300  # on a core; a longer trial would still be there when the GPUs have ended all others


class Seat(NamedTuple):
    """A trial's place."""

    lane: int  # the index of its kind of request
    request: NodeResources
    number: int | None = None  # among the shares of the GPUs, if trials are spread over them


class Lanes:
    """A trial takes a core only if it is short, and the GPUs have more left to do than they end in that time."""

    def __init__(self, requests: Sequence[NodeResources], nodes: Sequence[NodeResources], spread: bool = False) -> None:
        """`requests` are what a trial may ask for. If there are two, the first has a GPU and the second has none.

        Ray fills one GPU before it uses the next. To `spread` a few trials, each asks for a larger share instead.
        """
        self.requests, self.gpus_work, self._spreads = requests, True, spread
        self._taken, self._seated = Counter[int](), Counter[int | None]()
        self._shares, self._nodes = list[float](), list[NodeResources]()
        self.look(nodes)

    def look(self, nodes: Sequence[NodeResources]) -> None:
        """Follows a cluster that grows and shrinks."""
        first = self.requests[0]
        if len(with_gpus := [node for node in nodes if slots(first, node)]) != len(self._nodes):
            self._shares = []
        self._nodes, self.gpus = with_gpus, sum(node.get("GPU", 0) for node in with_gpus)
        spare = [{"CPU": node.get("CPU", 0) - slots(first, node) * first["CPU"]} for node in nodes]
        self.slots = [sum(slots(first, node) for node in nodes)]
        self.slots += [sum(slots(request, node) for node in spare) for request in self.requests[1:]]

    @property
    def lacking(self) -> NodeResources | None:
        """The request that no node can grant, if there is none at all or trials wait for it."""
        if self._taken[0] and not self.slots[0]:
            return self.requests[0]
        return None if any(self.slots) else self.requests[-1]

    @property
    def taken(self) -> int:
        """How many trials run or wait."""
        return self._taken.total()

    def has_room(self, waiting: int) -> bool:
        """Whether to hand out another trial. It cannot change its lane later, so with two lanes few should wait."""
        return len(self.requests) == 1 or self.taken < sum(self.slots) + waiting

    def take(self, seconds: float, left: int, at_once: int) -> Seat:
        """For a trial that takes a core so long. With it, `left` are to be handed out, and `at_once` can run now."""
        lane = 0
        if len(self.requests) > 1 and self.slots[1]:
            is_worth_a_core = seconds < _SHORT_SECONDS and self._taken[0] + left > CORES_A_GPU * self.gpus
            queues = [self._taken[lane] - self.slots[lane] for lane in (0, 1)]
            lane = int((is_worth_a_core or not self.gpus_work) and 0 <= queues[0] > queues[1])
        seat = Seat(lane, self.requests[lane])
        if lane == 0 and self._spreads and self.gpus > 1:
            if not (self._taken[0] and self._shares):
                self._shares = self._divided(self._taken[0] + at_once)
            number = min(range(len(self._shares)), key=self._seated.__getitem__)
            seat = Seat(lane, {**seat.request, "GPU": self._shares[number]}, number)
        self._taken[lane] += 1
        self._seated[seat.number] += 1
        return seat

    def give_back(self, seat: Seat) -> None:
        """A trial has ended."""
        self._taken[seat.lane] -= 1
        self._seated[seat.number] -= 1

    def _divided(self, trials: int) -> list[float]:
        """Deals trials out to the GPUs in turn, as far as each node holds them. The largest shares come first."""
        turns = [
            (index // int(node["GPU"]), (place, index % int(node["GPU"])))
            for place, node in enumerate(self._nodes)
            for index in range(slots(self.requests[0], node))
        ]
        counts = Counter(gpu for _, gpu in sorted(turns)[:trials])
        return [100 // count / 100 for count in sorted(counts.values()) for _ in range(count)]
