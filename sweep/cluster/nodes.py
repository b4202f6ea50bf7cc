"""What the driver finds out about a cluster's nodes before it trusts them with a trial."""

import ray
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sweep.config.resources import NodeResources, slots
from sweep.handshake import Handshake
from transceiver.core.errors import InputError

_ANSWER_SECONDS = 60
_AUTOSCALER_SECONDS = 15  # it looks every five


def live_shapes() -> list[NodeResources]:
    """The resources of each node that is up."""
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def has_idle_gpus() -> bool:
    """Whether nobody uses any of the cluster's GPUs."""
    return bool(ray.available_resources().get("GPU", 0) == ray.cluster_resources().get("GPU", 0))


def autoscaler_starts(request: NodeResources) -> bool:
    """Makes the request, and watches whether a node is started for it. Ray has no way to just ask."""
    group = placement_group([{name: amount for name, amount in request.items() if amount}])
    try:
        if group.wait(_AUTOSCALER_SECONDS) or any(slots(request, node) for node in live_shapes()):
            return True
        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        return bool(status.pending_launches or status.pending_nodes)
    finally:
        remove_placement_group(group)


def check_nodes(handshake: Handshake) -> None:
    """Refuses a cluster with a node that has other code or another store. Those that join later check themselves."""
    expected = handshake.to_json()

    def look() -> str | None:  # nested, so that it travels whole to a node that lacks wavesweep
        try:
            from sweep.handshake import Handshake
        except ImportError:
            return "has no wavesweep, or a much older one. Install the same version on every node."
        return Handshake.from_json(expected).complaint()

    task = ray.remote(num_cpus=0, max_retries=0)(look)
    nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    answers = [
        task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(n["NodeID"], soft=False)).remote()
        for n in nodes
    ]
    ready, _ = ray.wait(answers, num_returns=len(answers), timeout=_ANSWER_SECONDS) if answers else ([], [])
    for node, answer in zip(nodes, answers, strict=True):
        try:
            complaint = ray.get(answer) if answer in ready else None
        except ray.exceptions.RayError:  # it has just left
            continue
        if complaint:
            raise InputError(f"The node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}) {complaint}")
