"""What a trial asks of a cluster, and whether the cluster can give it."""

import math
import os
from collections.abc import Callable, Mapping, Sequence

import psutil
from pydantic import Field, field_validator

from transceiver.core.errors import InputError, SettingError
from transceiver.core.notes import notes
from transceiver.settings.base import Number, OptionalCount, OptionalNumber, Settings
from transceiver.systems.base import S, System

DEFAULT_GPU_SHARE = 0.25
DEFAULT_WAIT_MINUTES = 30.0

NodeResources = Mapping[str, float]  # a node's resources, under Ray's names


class Resources(Settings):
    """What trials get. They change no result, so they are no part of a trial's id."""

    cpu: Number = Field(default=1, ge=0.01)
    gpu: OptionalNumber = Field(default=None, ge=0)  # None: a share of one or none, whichever ends sooner
    wait_minutes: OptionalNumber = Field(default=None, ge=0)  # for a node that can hold a trial
    max_trials: OptionalCount = Field(default=None, ge=1)  # at once

    def requests(
        self, nodes: Sequence[NodeResources], can_start: Callable[[NodeResources], bool]
    ) -> list[NodeResources]:
        """What a trial may ask of a cluster with these nodes, which `can_start` a node for some requests."""
        shares = (DEFAULT_GPU_SHARE, 0.0) if self.gpu is None else (self.gpu,)
        requests: list[NodeResources] = [{"CPU": self.cpu, "GPU": share} for share in shares]
        if fitting := [request for request in requests if any(slots(request, node) for node in nodes)]:
            return fitting
        for index, request in enumerate(requests):
            if can_start(request):
                return requests[index:]
        if self.wait_minutes:
            return requests[-1:]
        raise InputError(
            f"a trial needs {describe(requests[-1])}, but no node that the cluster has or can start offers that. "
            f"It has {'; '.join(sorted(set(map(describe, nodes))))}. Ask for less under `resources`, "
            "or set resources.wait_minutes if nodes are still to join."
        )

    @field_validator("cpu", "gpu")
    @classmethod
    def _grantable(cls, amount: float | None) -> float | None:
        if amount and (amount < 0.01 or (amount > 1 and not amount.is_integer())):
            raise ValueError("it must be a whole number, or a fraction from 0.01 to 1.")
        return amount


def check_memory(name: str, system: System[S], largest: S, resources: Resources) -> None:
    """Refuses an experiment whose largest trial this machine cannot hold, and warns if it cannot hold one a core."""
    own_gib, cores = psutil.virtual_memory().total / 2**30, os.cpu_count() or 1
    needed_gib = system.memory_gib(largest)
    size = f"{name}: a trial needs about {needed_gib:.1f} GiB of memory, and this machine has {own_gib:.1f} GiB."
    if needed_gib > own_gib and not resources.gpu:
        try:
            system.check_memory(largest, own_gib)
        except SettingError as error:
            raise InputError(f"{name}: {error} Lower it, or give a cluster's --address.") from None
        raise InputError(f"{size} Lower training.batch_size or the frame's size, or give a cluster's --address.")
    at_once = min(max(cores // resources.cpu, 1), resources.max_trials or math.inf)
    if needed_gib * at_once > own_gib and not resources.gpu:
        enough = own_gib // needed_gib
        notes.warning(f"{size} That is too little for {at_once:g} at once, so set resources.max_trials={enough:g}.")


def slots(request: NodeResources, node: NodeResources) -> int:
    """How many trials a node holds at once."""
    return min(math.floor(node.get(name, 0) / amount + 1e-9) for name, amount in request.items() if amount)


def describe(shape: NodeResources) -> str:
    """As in `4 CPU and 1 GPU`."""
    return f"{shape.get('CPU', 0):g} CPU and {shape.get('GPU', 0):g} GPU"
