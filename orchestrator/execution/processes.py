"""`cluster=processes`: the simulations and the model as child processes of the driver. It opens no network port.

Every simulation has a process of its own in its sandbox. So an evaluator, which only waits for that, is a thread.
"""

import contextlib
import os
import resource
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import psutil

from orchestrator.archive.directory import RunDirectory
from orchestrator.execution.clusters import Backend
from orchestrator.execution.confinement import Place
from orchestrator.execution.evaluator import Evaluator
from orchestrator.execution.events import Events, Remote, in_thread
from orchestrator.execution.model_process import ModelProcess
from orchestrator.execution.placement import Nodes
from orchestrator.execution.pool import Machines, Pool, cpus_wanted
from orchestrator.execution.resources import Resources, usable_cpus
from orchestrator.execution.worker import Assignment, node_name

_FILES_PER_CPU = 32  # open files that the driver allows for the sandboxes of each worker, with room to spare


class ProcessesCluster:
    """`cluster=processes`: this machine, without Ray."""

    local = True

    @contextlib.contextmanager
    def start(self, run: RunDirectory, levels: Sequence[Assignment], events: Events) -> Iterator[Backend]:
        """The model takes a GPU only if the simulations ask for none."""
        config = run.state.header["config"]
        machine = ThisMachine(run.path, max(cpus_wanted(config["workers"], levels), usable_cpus()))
        free = bool(machine.gpus) and not any(level.resources.gpus for level in levels)
        pool = Pool(machine, run.path, levels, config["workers"], events)
        yield Backend(pool, lambda: ModelProcess(has_gpu=free and config["model"]["device"] == "auto"))


class ThisMachine(Machines):
    """This machine, as the only node of a pool."""

    def __init__(self, run_dir: Path, cpus: int) -> None:
        self._run_dir, self._cpus, self.gpus = run_dir, cpus, _gpus()
        self._threads: list[_Thread] = []
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            if 0 <= soft < (needed := _FILES_PER_CPU * cpus):
                resource.setrlimit(resource.RLIMIT_NOFILE, (min(needed, hard) if hard >= 0 else needed, hard))

    def survey(self) -> Nodes:
        return {"here": {"CPU": self._cpus, "GPU": len(self.gpus), "memory": psutil.virtual_memory().total}}

    def evaluator(self, shape: Resources) -> Remote:
        """The evaluator gets the fullest GPUs that still have room for it, so that whole GPUs stay free."""
        self._threads = [thread for thread in self._threads if thread.shares]
        load = {gpu: sum(thread.shares.get(gpu, 0) for thread in self._threads) for gpu in self.gpus}
        share = min(shape.gpus, 1)
        fitting = sorted((gpu for gpu in load if load[gpu] + share < 1 + 1e-6), key=lambda gpu: -load[gpu])
        own = fitting[: max(int(shape.gpus), 1)] if share else []
        environment = {"CUDA_VISIBLE_DEVICES": ",".join(own)} if share else {}
        evaluator = Evaluator([Place("here", node_name(), ",".join(own))], environment)
        self._threads.append(_Thread(evaluator, self._run_dir, dict.fromkeys(own, share)))
        return self._threads[-1]


class _Thread(Remote):
    def __init__(self, evaluator: Evaluator, run_dir: Path, shares: dict[str, float]) -> None:
        self._evaluator, self._run_dir, self.shares = evaluator, run_dir, shares

    def start(self, *arguments: Any, needs_files: bool = True) -> Future[Any]:
        return self.call("start", self._run_dir, *arguments)

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        if method == "leave":
            self.shares = {}
        return in_thread(getattr(self._evaluator, method), *arguments)

    def kill(self) -> None:
        self.shares = {}
        self._evaluator.leave(journalled=False)


def _gpus() -> list[str]:
    """The ids of this machine's NVIDIA GPUs, as `CUDA_VISIBLE_DEVICES` names them."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [gpu for gpu in visible.split(",") if gpu not in ("", "-1", "NoDevFiles")]
    return [str(number) for number, _ in enumerate(Path("/dev").glob("nvidia[0-9]*"))]
