"""Runs the model in a process of its own. `ModelHost` lives there, and the driver's `HostedModel` restarts it."""

import functools
import os
import time
from dataclasses import replace
from typing import Any

from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.run_log import RunLogger
from orchestrator.engine.model import Model, News, OptimizerLog, OptimizerSpec, Proposal, Unseen
from orchestrator.errors import StudyError, brief
from orchestrator.execution.clusters import Backend
from orchestrator.execution.events import Broken, Events
from orchestrator.execution.worker import node_name
from orchestrator.optimizers.base import Setup
from simulators import Context

log = RunLogger(__name__)

_DEATHS_IN_A_ROW = 5
_SEED_STEP_PER_EPOCH = 1009  # so that an optimizer that starts afresh does not draw its first points again


class ModelHost:
    """The `Model`, inside its own process."""

    def __init__(
        self, spec: OptimizerSpec, setup: Setup, logged: OptimizerLog, context: Context, has_gpu: bool
    ) -> None:
        # The surrogates are small. One thread leaves the cores to the simulations, and sums in one fixed order.
        os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
        device, remark = _device(setup.device, has_gpu or setup.device == "cuda")
        self._model = Model(spec, replace(setup, device=device, may_use_cpu=setup.device == "auto"), context, logged)
        processor = "CPU" if device == "cpu" else "GPU"
        self.place = f"{node_name()}, and computes on the {processor}{remark}"

    def step(self, news: News, n: int | None, guidance: dict[str, Any]) -> Proposal:
        """Tell the optimizer these results, and ask it for `n` points."""
        return self._model.step(news.results, n, news.designs, guidance)


def _device(setting: str, has_gpu: bool) -> tuple[str, str]:
    if not has_gpu:
        return "cpu", ""
    import torch

    if torch.cuda.is_available():
        return "cuda", " (optimizer=auto keeps small work on the CPU)" if setting == "auto" else ""
    if setting == "cuda":
        raise StudyError(
            "model.device is cuda, but torch finds no GPU that it can use. Install torch with CUDA, or set `auto`."
        )
    return "cpu", " (it holds a GPU that torch cannot use)"


class HostedModel:
    """The driver's handle on a `ModelHost`. It starts the host again whenever that dies."""

    def __init__(self, run: RunDirectory, context: Context, backend: Backend, events: Events) -> None:
        self._backend, self._events = backend, events
        config = run.state.header["config"]
        self._run, self._spec, self._context = run, OptimizerSpec.of(config), context
        self._deaths = 0
        self.busy = True
        """Whether the model is starting, or is working on a proposal."""
        self._start()

    def ask(self, n: int | None, guidance: dict[str, Any]) -> None:
        """Send the new results and `guidance`, and ask for `n` points. The `Proposal` comes back as an event."""
        self.busy, self._asked_at = True, time.monotonic()
        self._events.when_done(self._remote.call("step", self._unseen.take(), n, guidance), self._proposed)

    def restart(self) -> None:
        """Start a new optimizer, after the results were judged afresh. Do not call this while the model is `busy`."""
        self.close()
        self.busy = True
        self._start()

    def close(self) -> None:
        """End the host."""
        if not self._run.state.evaluates:
            self._remote.kill()

    def _start(self) -> None:
        if self._run.state.evaluates:  # such a run has no optimizer
            self.busy = False
            return
        self._run.commit()
        self._unseen, self._remote = Unseen(self._run.state, self._run.path), self._backend.launch_model()
        logged = OptimizerLog.of(self._run.state, self._run.path, self._run.read_checkpoint())
        state, config = self._run.state, self._run.state.header["config"]
        budget = state.headers[state.changed_at]["config"]["budget"]
        setup = Setup(
            state.study.space, config["seed"] + state.epoch * _SEED_STEP_PER_EPOCH, budget, config["model"]["device"]
        )
        build = functools.partial(ModelHost, self._spec, setup, logged)
        users_code = not all(reference.startswith("orchestrator.") for reference in self._spec.references)
        self._events.when_done(self._remote.start(build, self._context, needs_files=users_code), self._started)

    def _started(self, place: str, error: BaseException | None) -> Broken | None:
        if error is not None:
            return self._failed(error)
        log.info("The optimizer runs on %s.", place)
        self.busy = False
        return None

    def _proposed(self, proposal: Proposal, error: BaseException | None) -> Proposal | Broken | None:
        if error is not None:
            return self._failed(error)
        self.busy, self._deaths = False, 0
        return replace(proposal, seconds=time.monotonic() - self._asked_at)

    def _failed(self, error: BaseException) -> Broken | None:
        if not self._backend.alive():
            return None
        self.close()
        if isinstance(error, StudyError):
            return Broken(str(error))
        self._deaths += 1
        if self._deaths >= _DEATHS_IN_A_ROW:
            return Broken(f"The optimizer's process died {self._deaths} times in a row. {brief(error)}")
        log.warning("The optimizer's process died and is rebuilt, while the simulations go on. %s", brief(error))
        self._start()
        return None
