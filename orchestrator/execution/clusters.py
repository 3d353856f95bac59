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
    """Gives a new `ModelServer`."""
    alive: Callable[[], bool] = lambda: True
    """False once the backend itself has died, which the executor reports."""


class Cluster(Protocol):
    """It is built from its settings, and starts nothing until `start`."""

    @property
    def local(self) -> bool:
        """Whether the simulations run on this very machine, which can then be checked beforehand."""

    def start(
        self, run: RunDirectory, levels: Sequence[Assignment], events: Events
    ) -> contextlib.AbstractContextManager[Backend]:
        """The backend, for the length of the block. `levels` has an assignment for each kind of task."""


def build_cluster(block: Mapping[str, Any]) -> Cluster:
    """Construct the cluster that the `cluster` block of a configuration describes."""
    target = load_object(target_of({"cluster": block}, "cluster"), Context(Path.cwd()))
    cluster: Cluster = target(**read_arguments("cluster", target, block))
    return cluster
