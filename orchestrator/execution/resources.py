"""What one evaluation needs of a cluster: `simulator.cpus`, `nodes`, `gpus` and `memory`."""

import contextlib
import inspect
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.errors import StudyError
from simulators import Context
from simulators.process.memory import as_size

KEYS = ("nodes", "gpus", "memory")
_SIZE = re.compile(r"(\d+(?:\.\d+)?)\s*([KMGT])I?B?", re.IGNORECASE | re.ASCII)
_LEAST_GPU = 0.001


@dataclass(frozen=True, order=True)
class Resources:
    """The shape of a worker. `cpus` is over all its nodes; `gpus` and `memory`, in bytes, are for each."""

    cpus: int = 1
    nodes: int = 1
    gpus: float = 0
    memory: int = 0

    @classmethod
    def of(cls, context: Context) -> "Resources":
        """The resources of a simulator that is built in this context."""
        return cls(context.cpus, context.nodes, context.gpus or 0, context.memory or 0)

    @property
    def cpus_per_node(self) -> int:
        """Every node of an evaluation has the same number."""
        return self.cpus // self.nodes

    def __str__(self) -> str:
        memory = self.memory and as_size(self.memory)
        keys = {"cpus": self.cpus, "nodes": self.nodes > 1 and self.nodes, "gpus": self.gpus, "memory": memory}
        return ", ".join(f"simulator.{key}={value}" for key, value in keys.items() if value)


def usable_cpus() -> int:
    """The CPUs that this process may use, given its affinity and its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroups 2 and 1
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split())
            count = min(count, max(quota // period, 1)) if quota > 0 else count
    return count


def read_resources(block: Mapping[str, Any], backend: Callable[..., Any], cpus: int) -> dict[str, Any]:
    """The checked values of those `KEYS` that the `simulator` block has, as fields of a `Context`.

    If the backend has its own setting with one of these names, that key is left to the backend.
    """
    own = inspect.signature(backend).parameters
    readers = {"nodes": _nodes, "gpus": _gpus, "memory": _memory}
    found: dict[str, Any] = {key: readers[key](block[key]) for key in KEYS if key in block and key not in own}
    if cpus % (nodes := found.get("nodes", 1)):
        raise StudyError(
            f"simulator.cpus counts the CPUs of all the nodes of one evaluation, so it must be a multiple of "
            f"simulator.nodes={nodes}. It is {cpus}."
        )
    return found


def _nodes(value: Any) -> int:
    if value is not None and not (str(value).isdecimal() and int(value) > 0):
        raise StudyError(f"simulator.nodes must be a whole number of at least 1, and is {value!r}.")
    return int(value or 1)


def _gpus(value: Any) -> float | None:
    if value is None:
        return None
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if _LEAST_GPU <= number < 1:
        return number
    if number >= 0 and number.is_integer():
        return int(number)
    raise StudyError(f"simulator.gpus must be a whole number, or a fraction of one GPU such as 0.25, and is {value!r}.")


def _memory(value: Any) -> int | None:
    if value is None:
        return None
    size = _SIZE.fullmatch(str(value))
    if size is None or not float(size[1]):
        raise StudyError(f"simulator.memory is {value!r}. Give a number and a unit, as in 8G or 1500M.")
    return math.ceil(float(size[1]) * 1024 ** "_KMGT".index(size[2].upper()))
