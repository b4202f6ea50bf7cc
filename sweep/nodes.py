"""What the driver finds out about a cluster's nodes before it trusts them with a trial."""

from dataclasses import dataclass

import ray
from ray._private.state import state
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sweep.handshake import Handshake
from sweep.resources import Shape
from transceiver.errors import InputError

_ANSWER_SECONDS = 60


@dataclass(frozen=True)
class Group:
    """Nodes of one kind that the autoscaler may start."""

    shape: Shape
    most: int


def live_shapes() -> list[Shape]:
    """The resources of each node that is up."""
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def scalable_groups() -> list[Group]:
    """As the autoscaler has told Ray. Its first version tells nothing."""
    config = state.get_cluster_config()
    groups = config.node_group_configs if config else []
    return [Group(dict(g.resources), g.max_count if g.max_count > 0 else 10**6) for g in groups if g.max_count]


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
