"""The base class of the clusters that use Ray. Ray is imported only when a connection is made."""

import contextlib
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from orchestrator.archive.directory import RunDirectory
from orchestrator.execution.clusters import Backend
from orchestrator.execution.events import Events
from orchestrator.execution.pool import Pool, Session, cpus_wanted
from orchestrator.execution.worker import Assignment


class OnRay(ABC):
    """An option of the `cluster` group that uses Ray."""

    @abstractmethod
    def session(self, cpus: int) -> contextlib.AbstractContextManager[Session]:
        """Start or join Ray for the length of the block. `cpus` is what the workers need of a Ray on this machine."""

    def connected(self, cpus: int) -> contextlib.AbstractContextManager[Session]:
        """Like `session`. But if the caller is already connected to Ray, that connection is used, and left open."""
        ray = sys.modules.get("ray")
        return contextlib.nullcontext(Session(elastic=True)) if ray and ray.is_initialized() else self.session(cpus)

    @contextlib.contextmanager
    def start(self, run: RunDirectory, levels: Sequence[Assignment], events: Events) -> Iterator[Backend]:
        """Connect to Ray, and provide the actors for the simulations and for the model."""
        workers = run.state.header["config"]["workers"]
        with self.connected(cpus_wanted(workers, levels)) as session:
            from orchestrator.execution.ray.machines import RayMachines  # Ray reads its environment on import

            machines = RayMachines(session, run, events, gpus_taken=any(level.resources.gpus for level in levels))
            yield Backend(Pool(machines, run.path, levels, workers, events), machines.model, session.alive)
