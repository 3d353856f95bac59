"""Ray's actors. There may be thousands, so this module imports little."""

import contextlib
import os
import secrets
import shutil
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from orchestrator.archive.outcome import Outcome
from orchestrator.execution import evaluator
from orchestrator.execution.confinement import Place
from orchestrator.execution.model_process import ModelServer
from orchestrator.execution.protocol import Ended, Kind, Task
from orchestrator.execution.ray import cleanup, privacy
from orchestrator.execution.ray.shipping import Shipment, shipped_folder, unpack
from orchestrator.execution.worker import Assignment, node_name
from simulators import Context

_MARKER = "OMPI_MCA_orchestrate_worker"
"""This variable marks the MPI ranks of a worker. Open MPI passes on only variables with its own prefix."""


def actor_class(cls: type, **options: Any) -> Any:
    """Make `cls` a Ray actor class. Ray's record of each call is switched off, since only its dashboard reads that."""
    options["enable_task_events"] = False
    return ray.remote(**options)(cls)


class ModelActor(ModelServer):
    """The model, on a GPU where it has claimed one."""

    def arrive(self, shipment: Shipment | None, build: Callable[[Context, bool], Any], context: Context) -> str:
        """Fetch the study's files if it needs them, and `serve`."""
        privacy.restore_home()
        return self.serve(bool(_here().gpus), build, unpack(context, *shipment) if shipment else context)


class Evaluator(evaluator.Evaluator):
    """An evaluator as a Ray actor. On several nodes, `group` is its placement group, and `options` claim one bundle."""

    def __init__(self, group: Any, options: Mapping[str, Any]) -> None:
        self._guards: list[Any] = []
        if group is not None:
            marker = os.environ[_MARKER] = secrets.token_hex(16)
            self._own_guard, guard = NodeGuard(marker), actor_class(NodeGuard, max_concurrency=2, **options)
            for index in range(1, group.bundle_count):  # these actors die with this one
                strategy = PlacementGroupSchedulingStrategy(group, index)
                self._guards.append(guard.options(scheduling_strategy=strategy).remote(marker))
        super().__init__([_here(), *ray.get([guard.place.remote() for guard in self._guards])])

    def arrive(self, shipment: Shipment, number: int, kinds: Mapping[Kind, Assignment]) -> Any:
        """Fetch the study's files if this node cannot see them, and `start`."""
        privacy.restore_home()
        self._home = shipment[0]
        here = {
            k: each.in_context(copies=unpack(each.simulator.context, *shipment).copies) for k, each in kinds.items()
        }
        return self.start(self._home.path if self._home.visible() else None, number, here)

    def evaluate(self, task: Task) -> Ended:
        ended = super().evaluate(task)
        if self._guards and ended.status is not Outcome.OK:
            for worker in self._workers.values():
                worker.end_simulator()
            if lost := self._end_ranks():
                return replace(ended, status=Outcome.LOST, error=f"The node {lost} was lost.\n{ended.error}")
        return ended

    def watch(self) -> None:
        """Block until the evaluator ends or loses one of its nodes, whether it is busy or not."""
        if self._guards:
            ray.wait([guard.watch.remote() for guard in self._guards])
        else:
            super().watch()

    def leave(self, journalled: bool = True) -> None:
        super().leave(journalled)
        if self._guards:
            self._end_ranks()

    def close(self, journalled: bool) -> None:
        """Also removes the files that were shipped to this node."""
        self.leave(journalled)
        shutil.rmtree(shipped_folder(self._home), ignore_errors=True)

    def _end_ranks(self) -> str:
        """Kill the MPI ranks on all its nodes. Returns the names of the nodes that did not answer."""
        calls = {place.host: guard.sweep.remote() for place, guard in zip(self._places[1:], self._guards, strict=True)}
        self._own_guard.sweep()
        for host, call in list(calls.items()):
            with contextlib.suppress(RayError):
                ray.get(call)
                del calls[host]
        return ", ".join(calls)


class NodeGuard:
    """Reserves a further node of an evaluation. It kills the MPI ranks there when asked, and when it dies itself."""

    def __init__(self, marker: str) -> None:
        self._marker = marker
        self._cleanup = cleanup.after_this_process(_MARKER, marker)

    def place(self) -> Place:
        """The node and GPUs of this actor."""
        return _here()

    def sweep(self) -> None:
        """Kill the ranks on this node, and return once none is left."""
        cleanup.end_marked(_MARKER, self._marker)

    def watch(self) -> None:
        """Never returns, so that the call fails the moment this actor dies."""
        threading.Event().wait()


def _here() -> Place:
    context = ray.get_runtime_context()
    return Place(context.get_node_id(), node_name(), ",".join(context.get_accelerator_ids().get("GPU", ())))
