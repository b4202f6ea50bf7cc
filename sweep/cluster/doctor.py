"""Runs each system's check-up on each kind of device that a cluster has."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import ray

from sweep.cluster.nodes import autoscaler_starts, live_shapes
from sweep.cluster.worker import hide_gpus
from sweep.config.resources import DEFAULT_GPU_SHARE
from transceiver.core.errors import InputError
from transceiver.core.registry import SYSTEMS

_MODEL = "accelerator_type:"  # how Ray's resource for a GPU's model begins
_PATIENCE_SECONDS, _START_SECONDS = 300, 1200  # the latter if a node must first start, and pull its image


class Finding(NamedTuple):
    """One system on one kind of device."""

    device: str
    system: str
    figures: dict[str, Any]  # a `Checkup`'s, which would need PyTorch here; or none
    fault: str | None


def examine(may_grow: bool) -> Iterator[Finding]:
    """The CPU's come first. A cluster that `may_grow` and has no GPU now is asked to start a node with one."""
    kinds: dict[str, dict[str, Any]] = {"CPU": {}}
    for node in (node for node in live_shapes() if node.get("GPU")):
        model = next((name.removeprefix(_MODEL) for name in node if name.startswith(_MODEL)), None)
        kinds[f"GPU {model}" if model else "GPU"] = {"num_gpus": DEFAULT_GPU_SHARE, "accelerator_type": model}
    patience = _PATIENCE_SECONDS
    if len(kinds) == 1 and may_grow and autoscaler_starts({"CPU": 1, "GPU": DEFAULT_GPU_SHARE}):
        kinds["GPU"] = {"num_gpus": DEFAULT_GPU_SHARE}
        if not any(node.get("GPU") for node in live_shapes()):
            patience = _START_SECONDS
    task = ray.remote(max_retries=0)(_check_up)
    asked = {(kind, name): task.options(**options).remote(name) for kind, options in kinds.items() for name in SYSTEMS}
    for (kind, name), answer in asked.items():
        try:
            yield Finding(kind, name, *ray.get(answer, timeout=patience))
        except ray.exceptions.GetTimeoutError:
            ray.cancel(answer, force=True)
            yield Finding(kind, name, {}, f"it had not ended after {patience} s. Is the cluster busy?")
        except ray.exceptions.RayError:
            yield Finding(kind, name, {}, "its worker died. It may be out of memory, or lack this wavesweep.")


def _check_up(name: str) -> tuple[dict[str, Any], str | None]:
    device = "cuda" if ray.get_gpu_ids() else "cpu"
    if device == "cpu":
        hide_gpus()
    try:
        from transceiver.checkup import check_up

        found = check_up(name, device)
    except Exception as error:
        return {}, str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return found._asdict(), None if found.agrees else f"its {found.objective} is missing, or differs from the CPU's."
