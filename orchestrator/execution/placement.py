"""How many workers fit on a cluster, and which must end to make room for one that needs other resources."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from orchestrator.execution.resources import Resources
from simulators.process.memory import as_size

Nodes = Mapping[str, Mapping[str, float]]
"""For each node id, its amounts of `CPU`, `GPU` and `memory`, as Ray names them."""

_ROUNDING = 1e-6


@dataclass(eq=False)
class Tenant:
    """The resources that a worker occupies. Its `shape` is what it needs: CPUs, nodes, GPUs and memory."""

    shape: Resources
    nodes: Sequence[str] = field(default=(), kw_only=True)
    """The ids of its nodes. Empty until the cluster has placed it."""
    busy: bool = field(default=False, kw_only=True)


def bundle(shape: Resources) -> dict[str, float]:
    """What a worker takes on each of its nodes."""
    amounts = {"CPU": shape.cpus_per_node, "GPU": shape.gpus, "memory": shape.memory}
    return {name: amount for name, amount in amounts.items() if amount}


def left_by(tenants: Iterable[Tenant], nodes: Nodes) -> Nodes:
    """The resources of `nodes` that these workers leave free."""
    free = {node: dict(amounts) for node, amounts in nodes.items()}
    for tenant in tenants:
        for node in free.keys() & tenant.nodes:
            for name, amount in bundle(tenant.shape).items():
                free[node][name] = free[node].get(name, 0) - amount
    return free


def room(shape: Resources, nodes: Nodes) -> int:
    """How many workers of this shape fit."""
    places = sorted(_places(shape, amounts) for amounts in nodes.values())
    # A worker takes at most one place of a node, so the k largest nodes leave `nodes - k` places to the others.
    return min(sum(places[: max(len(places) - k, 0)]) // (shape.nodes - k) for k in range(shape.nodes))


def in_the_way(
    shape: Resources, nodes: Nodes, tenants: Sequence[Tenant], movable: Sequence[Tenant], most: float
) -> list[Tenant] | None:
    """The workers among `movable` that must end so that one more of `shape` fits, idle ones first.

    Returns None if ending them would not make room. `most` is the limit on the number of all workers.
    """
    free, on_node = left_by(tenants, nodes), {node: list[Tenant]() for node in nodes}
    movable = sorted(movable, key=lambda tenant: tenant.busy)
    for tenant in movable:
        for node in on_node.keys() & tenant.nodes:
            on_node[node].append(tenant)
    options = []
    for node, candidates in on_node.items():
        leaving, there = list[Tenant](), {node: free[node]}
        for tenant in candidates:
            if not _places(shape, there[node]) and _relieves(tenant, shape, there[node]):
                leaving.append(tenant)
                there = {node: {name: n + bundle(tenant.shape).get(name, 0) for name, n in there[node].items()}}
        if _places(shape, there[node]):
            options.append(leaving)
    if len(options) < shape.nodes:
        return None
    options.sort(key=lambda leaving: (sum(tenant.busy for tenant in leaving), len(leaving)))
    chosen = list(dict.fromkeys(tenant for leaving in options[: shape.nodes] for tenant in leaving))
    if not chosen and len(tenants) >= most:
        return movable[:1] or None
    return chosen


def misfit(shape: Resources, nodes: Nodes) -> str:
    """The message that says why no worker of this shape fits."""
    most = {name: max((n.get(name, 0) for n in nodes.values()), default=0) for name in ("CPU", "GPU", "memory")}
    count = sum(bool(amounts.get("CPU")) for amounts in nodes.values())
    largest = f"{most['CPU']:g} CPUs, {most['GPU']:g} GPUs and {as_size(most['memory'])} of memory"
    has = f"{count} nodes, with at most {largest} each" if count != 1 else f"1 node, with {largest}"
    return f"One evaluation needs {shape}, which is more than the cluster has: {has}."


def _places(shape: Resources, amounts: Mapping[str, float]) -> int:
    counts = {name: amounts.get(name, 0) / needed for name, needed in bundle(shape).items()}
    if 0 < shape.gpus < 1:  # a fraction never spans two GPUs
        whole, part = divmod(amounts.get("GPU", 0) + _ROUNDING, 1)
        counts["GPU"] = whole * math.floor(1 / shape.gpus + _ROUNDING) + part / shape.gpus
    return max(math.floor(min(counts.values()) + _ROUNDING), 0)


def _relieves(tenant: Tenant, shape: Resources, free: Mapping[str, float]) -> bool:
    return any(name in bundle(tenant.shape) and free.get(name, 0) < n for name, n in bundle(shape).items())
