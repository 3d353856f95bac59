"""The driver's end of Ray's actors: placing them, calling them and killing them."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy, PlacementGroupSchedulingStrategy

from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.run_log import RunLogger
from orchestrator.errors import StudyError
from orchestrator.execution import placement
from orchestrator.execution.events import Events, Remote
from orchestrator.execution.pool import Machines, Session
from orchestrator.execution.ray.actors import Evaluator, ModelActor, actor_class
from orchestrator.execution.ray.shipping import FilesNeededError, Shipper
from orchestrator.execution.resources import Resources

log = RunLogger(__name__)


class RayMachines(Machines):
    """A Ray cluster as a pool's machines. If the simulations ask for GPUs (`gpus_taken`), the model claims none."""

    def __init__(self, session: Session, run: RunDirectory, events: Events, *, gpus_taken: bool) -> None:
        self.session, self._events, self._shipper, self._gpus_taken = session, events, Shipper(run), gpus_taken
        self._device = run.state.header["config"]["model"]["device"]
        self._evaluators = actor_class(Evaluator, max_concurrency=5)  # evaluate, watch, news, cancel and close
        if self._device == "cuda" and not session.elastic and not ray.cluster_resources().get("GPU"):
            raise StudyError("model.device is cuda, but the cluster has no GPU. Set model.device=auto.")

    def survey(self) -> placement.Nodes:
        try:
            return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        except RayError as error:
            raise ConnectionError(str(error)) from None

    def evaluator(self, shape: Resources) -> Remote:
        options = {"num_cpus": shape.cpus_per_node, "num_gpus": shape.gpus, "memory": shape.memory}
        group = placement_group([placement.bundle(shape)] * shape.nodes, "STRICT_SPREAD") if shape.nodes > 1 else None
        strategy = PlacementGroupSchedulingStrategy(group, 0) if group else "DEFAULT"
        actor = self._evaluators.options(scheduling_strategy=strategy, **options).remote(group, options)
        return _Actor(actor, group, self._shipper, self._events, self.session.alive)

    def model(self) -> Remote:
        """A new model actor. It reserves no CPU, so that it starts even where the workers take them all."""
        wants_free_gpu = self._device == "auto" and not self._gpus_taken
        on_gpu = self._device == "cuda" or (wants_free_gpu and ray.available_resources().get("GPU", 0) >= 1)
        with_gpu = [node for node, amounts in self.survey().items() if amounts.get("GPU")] if on_gpu else []
        if on_gpu and not with_gpu:
            log.warning("model.device is cuda, so the run waits for a node with a GPU.")
        # An actor that claims no GPU still sees all GPUs of its node, and leaves them free for the simulations.
        # Without a GPU, the driver's node is the one that is least likely to be taken away.
        node = with_gpu[0] if with_gpu else ray.get_runtime_context().get_node_id()
        pinned = {"scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=False)}
        options: dict[str, Any] = {"num_gpus": 1} if on_gpu and not self._gpus_taken else pinned
        actor = actor_class(ModelActor, num_cpus=0, **options).remote()
        return _Actor(actor, None, self._shipper, self._events, self.session.alive)


class _Actor(Remote):
    def __init__(self, actor: Any, group: Any, shipper: Shipper, events: Events, alive: Callable[[], bool]) -> None:
        self._actor, self._group, self._shipper, self._events, self._alive = actor, group, shipper, events, alive

    def start(self, *arguments: Any, needs_files: bool = True) -> Future[Any]:
        """The files are packed only when a node says that it lacks them."""
        started: Future[Any] = Future()

        def attempt() -> None:
            shipment = (self._shipper.home, self._shipper.files) if needs_files else None
            self._events.when_done(self.call("arrive", shipment, *arguments), finish)

        def finish(value: Any, error: BaseException | None) -> None:
            if isinstance(error, FilesNeededError):
                self._shipper.pack()
                attempt()
            elif error is not None:
                started.set_exception(error)
            else:
                started.set_result(value)

        attempt()
        return started

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        future: Future[Any] = getattr(self._actor, method).remote(*arguments).future()
        return future

    def kill(self) -> None:
        if self._alive():
            ray.kill(self._actor)
            if self._group is not None:
                remove_placement_group(self._group)
