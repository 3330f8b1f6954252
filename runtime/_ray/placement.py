"""Which node each worker goes to."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from linsep.runtime._ray.resources import room as room

Nodes = Mapping[str, Mapping[str, float]]
"""The resources of each live node, by its id."""


def live_nodes() -> Nodes:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}


def choose_node(
    nodes: Nodes, needs: Mapping[str, float], taken: Iterable[str | None]
) -> str | None:
    """Return the node with room that has the fewest workers, given where the others are.

    A node without CPUs, which is how a head is kept free of work, is the last resort.
    """
    load = Counter(taken)
    open_nodes = [node for node in sorted(nodes) if load[node] < room(nodes[node], needs)]
    return min(open_nodes, key=lambda node: (not nodes[node].get("CPU"), load[node]), default=None)


def actor_options(node: str | None, needs: Mapping[str, float]) -> dict[str, Any]:
    """Return Ray's options for an actor that prefers `node` and reserves `needs`."""
    custom = dict(needs)
    strategy = node and NodeAffinitySchedulingStrategy(node, soft=True, _spill_on_unavailable=True)
    return {
        "num_cpus": custom.pop("CPU", 0),
        "num_gpus": custom.pop("GPU", 0),
        # An actor that reserves nothing goes to a random node, whichever it prefers.
        "memory": custom.pop("memory", 0) or 1,
        "resources": custom,
        "scheduling_strategy": strategy or "SPREAD",
        "enable_task_events": False,
    }
