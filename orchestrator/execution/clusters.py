"""The options of the `cluster` group, each of which starts a backend."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from orchestrator.archive.directory import RunDirectory
from orchestrator.config.settings import read_arguments, target_of
from orchestrator.execution.events import Events, Remote
from orchestrator.execution.protocol import Executor
from orchestrator.execution.worker import Assignment
from simulators import Context
from simulators.loading import load_object


@dataclass(frozen=True)
class Backend:
    """Where the simulations and the model of a run work."""

    executor: Executor
    launch_model: Callable[[], Remote]
    """Starts a new `ModelServer`, and returns the driver's handle to it."""
    alive: Callable[[], bool] = lambda: True
    """Returns False once the backend itself has died. The executor then reports that to the driver."""


class Cluster(Protocol):
    """An option of the `cluster` group. It is built from its settings, and starts nothing until `start` is called."""

    @property
    def local(self) -> bool:
        """Whether the simulations run on the driver's machine, so that their programs can be checked beforehand."""

    def start(
        self, run: RunDirectory, levels: Sequence[Assignment], events: Events
    ) -> contextlib.AbstractContextManager[Backend]:
        """Start the backend for the length of a `with` block. `levels` has one assignment for each level and case."""


def build_cluster(block: Mapping[str, Any]) -> Cluster:
    """Construct the cluster that the `cluster` block of a configuration describes."""
    target = load_object(target_of({"cluster": block}, "cluster"), Context(Path.cwd()))
    cluster: Cluster = target(**read_arguments("cluster", target, block))
    return cluster
