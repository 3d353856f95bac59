"""The worker, which runs one simulation after another in a sandbox. Every backend runs its tasks through it."""

import contextlib
import errno
import os
import random
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import workdirs
from orchestrator.archive.outcome import Outcome
from orchestrator.execution import parcels
from orchestrator.execution.protocol import Ended, Kind, Task
from orchestrator.execution.resources import Resources
from orchestrator.execution.watch import Watch, rules_for
from orchestrator.study import Study
from orchestrator.study.values import unwrapped
from simulators import Group, SettingsError, SimulationError
from simulators.errors import SimulationAbortedError, SimulationKilledError, SimulationTimeoutError
from simulators.process import Sandbox
from simulators.spec import Spec

_KEPT_AS_FAILED = Outcome.FAILED, Outcome.TIMEOUT, Outcome.ABORTED, Outcome.LOST
_DONE = "done"  # the output of a case that returns no number, so that the row shows that the case has run
_MAX_ERROR = 4_000  # characters
_MAX_OUTPUTS = 10_000
_PROBE = 64_000  # bytes; a disk that cannot take these is full


@dataclass(frozen=True)
class Assignment:
    """What the simulations of one fidelity level and case share. `study` is that of the level, with all its cases."""

    run: str
    simulator: Spec
    study: Study
    timeout: float | None
    keep: str | list[str]
    scratch: str | bool | None
    case: str = ""

    @property
    def resources(self) -> Resources:
        """The resources that each of these simulations needs."""
        return Resources.of(self.simulator.context)

    def in_context(self, **changes: Any) -> "Assignment":
        """With these fields of the simulator's `Context` changed."""
        return replace(self, simulator=replace(self.simulator, context=replace(self.simulator.context, **changes)))


def by_kind(assignments: Sequence[Assignment]) -> dict[Kind, Assignment]:
    """Index assignments by level and case. The list must hold all cases of level 0, then all of level 1, and so on."""
    cases = len({assignment.case for assignment in assignments})
    return {(index // cases, assignment.case): assignment for index, assignment in enumerate(assignments)}


class Worker:
    """Evaluates one point at a time in a sandbox, and looks after its working directories."""

    def __init__(
        self, number: int, assignment: Assignment, work: Path | None, env: Mapping[str, str | None] | None = None
    ) -> None:
        """`work` is the run directory's folder of working directories, or None if this node cannot see it."""
        self._number = number
        self._assignment = assignment
        self._work = work
        self._scratch = workdirs.scratch_root(assignment.scratch or work is None, assignment.run)
        if self._scratch is not None and "$" in str(self._scratch):
            raise SettingsError(f"simulator.scratch: a variable in {assignment.scratch} is not set on this node")
        self.roots = [root for root in (self._scratch, work) if root is not None]
        """The folders for working directories. Simulations run in the first, and kept ones are moved to the last."""
        self._host = node_name()
        self._sandbox = Sandbox(assignment.simulator, env)
        self._last: Path | None = None
        self._running: Task | None = None
        self._cancelled: Task | None = None
        self._closing = False
        self._study = study = assignment.study.of_case(assignment.case)
        self._rules = {name: study.rules[name] for name in rules_for(assignment.study, assignment.case)}
        self.on_progress: Callable[[Task, Watch], None] = lambda task, watch: None
        """Called whenever the simulation has new outputs so far."""

    def start(self) -> None:
        """Check that the scratch folder can be written to, and start the simulator's process."""
        if self._scratch is not None:
            try:
                self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
                Path(tempfile.mkdtemp(dir=self._scratch)).rmdir()
            except OSError as error:
                raise SettingsError(f"simulator.scratch: cannot write to {self._scratch}: {error.strerror}") from None
        self._sandbox.start()

    def evaluate(self, task: Task) -> Ended:
        """Run a task. This removes the last task's working directory, so that result must be in the journal."""
        self.discard_last()
        try:
            workdir = workdirs.create(self.roots, task.id, task.case, task.workdir)
        except OSError as error:
            reason = f"Cannot make a working directory on {self._host}: {error}"
            return Ended(task.id, Outcome.NO_SPACE, reason, case=task.case)
        ended = self._simulate(task, workdir)
        if ended.status is not Outcome.OK and self._is_unwanted(task):
            ended = replace(ended, status=Outcome.CANCELLED)
        elif ended.status is not Outcome.OK and _is_full(workdir if workdir.is_dir() else workdir.parent):
            ended = replace(ended, status=Outcome.NO_SPACE, error=f"The disk of {workdir} on {self._host} is full.")
        ended = replace(ended, kept=self._keep(ended.status, workdir))
        if ended.kept and self._scratch is not None:
            ended, workdir = self._bring_back(ended, workdir)
        self._last = None if ended.kept and ended.logs is None else workdir
        return ended

    def cancel(self, task: Task) -> None:
        """Cancel this task from another thread, even if it has not begun yet."""
        self._cancelled = task
        while self._running == task:
            self._sandbox.close()
            time.sleep(0.01)

    def end_simulator(self) -> None:
        """End the simulator's processes between two evaluations. The next evaluation starts them again."""
        self._sandbox.close()

    def close(self, *, journalled: bool) -> None:
        """Ends a running simulation. May be called from another thread."""
        self._closing = True
        if (task := self._running) is not None:
            self.cancel(task)
        self._sandbox.close()
        if journalled:
            self.discard_last()
        if self._scratch is not None:
            with contextlib.suppress(OSError):
                self._scratch.rmdir()

    def _is_unwanted(self, task: Task) -> bool:
        return self._closing or self._cancelled == task

    def _simulate(self, task: Task, workdir: Path) -> Ended:
        outputs: Mapping[str, Any] = {}
        inputs, handed = self._inputs(task), dict[str, Any]()
        watch = Watch(self._rules, task.case, inputs)

        def listener(rows: Sequence[Mapping[str, Any]]) -> None:
            watch.hear(rows)
            self.on_progress(task, watch)

        started, self._running = time.time(), task
        try:
            if self._is_unwanted(task):
                raise SimulationKilledError("the simulation was cancelled")
            parcels.unpack({case: self._located(task, parcel) for case, parcel in task.parcels.items()}, workdir)
            given, timeout = self._study.for_simulator(inputs), self._assignment.timeout
            outputs = self._sandbox.evaluate(given, workdir, timeout, seed=task.seed, listener=listener)
            if len(outputs) > _MAX_OUTPUTS:
                count, outputs = len(outputs), {}
                raise SimulationError(f"{count:,} outputs are more than the limit of {_MAX_OUTPUTS:,}. Use an array.")
            if self._rules:
                watch.hear([outputs])
            outputs = self._named(task, outputs)
            error = self._fault(task, outputs)
            status = Outcome.FAILED if error else Outcome.OK
            handed = {} if error else self._hand_on(task, workdir)
        except SimulationAbortedError as cause:
            status, error, outputs = Outcome.ABORTED, str(cause), self._named(task, watch.latest)
        except (SimulationKilledError, SettingsError, OSError) as cause:
            status, error = Outcome.LOST, str(cause)
        except SimulationError as cause:
            status, error = Outcome.TIMEOUT if isinstance(cause, SimulationTimeoutError) else Outcome.FAILED, str(cause)
        finally:
            finished, self._running = time.time(), None
        if len(error) > _MAX_ERROR:
            error = f"{error[: _MAX_ERROR // 4]}\n...\n{error[-_MAX_ERROR * 3 // 4 :]}"
        arrays = {name: value for name, value in outputs.items() if isinstance(value, np.ndarray | Group)}
        image = None
        if arrays:
            from orchestrator.archive.hdf5 import encode_arrays

            image = encode_arrays(arrays)
        scalars = {name: value for name, value in outputs.items() if name not in arrays}
        where = self._host, self._number, workdir.name
        more = {"image": image, "case": task.case, "rule": watch.rule, **handed}
        return Ended(task.id, status, error, scalars, list(arrays), started, finished, *where, **more)

    def _inputs(self, task: Task) -> dict[str, Any]:
        """The simulator's inputs. A case adds its constants, their formulas, and the outputs of earlier cases."""
        if not task.case:
            return task.inputs
        own = self._assignment.study.graph.by_name[task.case].constants
        return self._study.with_formulas({**task.inputs, **own}) | dict(task.earlier)

    def _named(self, task: Task, outputs: Mapping[str, Any]) -> dict[str, Any]:
        """The outputs under their names in a row. With cases, formulas are computed only when all cases have ended."""
        if not task.case:
            return self._study.parsed.with_outputs(task.inputs, outputs)
        if all(isinstance(value, np.ndarray | Group) for value in outputs.values()):
            outputs = {**outputs, _DONE: True}
        return {f"{task.case}.{name}": value for name, value in outputs.items()}

    def _fault(self, task: Task, outputs: Mapping[str, Any]) -> str:
        study = self._assignment.study
        if not task.case:
            return study.fault(task.inputs, outputs, task.shadowed)
        return study.case_fault(task.case, {name: unwrapped(value) for name, value in outputs.items()})

    def _located(self, task: Task, parcel: str | bytes) -> Path | bytes:
        if isinstance(parcel, bytes):
            return parcel
        assert self._work is not None
        return workdirs.between_cases(self._work, task.id) / parcel

    def _hand_on(self, task: Task, workdir: Path) -> dict[str, Any]:
        """Pack the files for the cases after this one. Returns the fields of `Ended` that say where they are."""
        context = self._assignment.simulator.context
        if context.case is None or not context.case.followed:
            return {}
        name = f"{task.case}.{task.name}.tar"
        if self._work is None:
            return {"parcel": name, "parcel_data": parcels.as_bytes(workdir, context.copies)}
        parcels.save(workdir, workdirs.between_cases(self._work, task.id) / name, context.copies)
        return {"parcel": name}

    def _keep(self, status: Outcome, workdir: Path) -> bool:
        """Whether to keep the working directory. After a success, it removes the files that `keep` does not list."""
        keep = self._assignment.keep
        if status is Outcome.OK and isinstance(keep, list):
            try:
                return workdirs.prune(workdir, keep)
            except OSError:  # no result is lost for a file that cannot be removed
                return workdir.is_dir()
        # Only the driver knows whether a lost try is the last. It sweeps up the others when the run ends.
        return keep == "all" or (keep != "none" and status in _KEPT_AS_FAILED)

    def _bring_back(self, ended: Ended, workdir: Path) -> tuple[Ended, Path]:
        if self._work is not None:
            with contextlib.suppress(OSError):
                target = workdirs.move(workdir, self._work, ended.id, ended.case)
                return replace(ended, workdir=target.name), target
        chosen = ended.status is Outcome.OK and isinstance(self._assignment.keep, list)
        return replace(ended, logs=(workdirs.read_files if chosen else workdirs.read_logs)(workdir)), workdir

    def discard_last(self) -> None:
        """Remove the working directory of the last task, unless it is kept. Its result must be journalled."""
        last, self._last = self._last, None
        if last is not None:
            shutil.rmtree(last, ignore_errors=True)


def try_seed(seed: int, id: int, failures: int, case: str = "") -> int:
    """The simulator's seed for one try of one evaluation or case. It does not depend on the worker."""
    return random.Random(f"{seed} {id} {failures}{case and ' '}{case}").getrandbits(32)


def node_name() -> str:
    """This node's name. Under Slurm, it is the name that Slurm uses."""
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def _is_full(folder: Path) -> bool:
    """Whether the disk is full. It writes a test file, since free space shows neither a quota nor a lack of inodes."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE))  # random, so that the file system cannot compress it
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False
