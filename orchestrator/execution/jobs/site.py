"""A scheduler together with the settings of `cluster=jobs`. It writes the scripts of jobs, and cancels jobs."""

import math
import re
import shlex
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from orchestrator.archive.run_log import RunLogger
from orchestrator.errors import StudyError
from orchestrator.execution.files import LOG, ORDER, UNSTARTED, TryFiles
from orchestrator.execution.schedulers.base import Request, Scheduler
from orchestrator.execution.schedulers.catalogue import SCHEDULERS
from orchestrator.execution.schedulers.commands import Commands, SchedulerError
from orchestrator.execution.schedulers.script import job_script
from orchestrator.execution.worker import Assignment

log = RunLogger(__name__)

PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)\}")
_TASK = "orchestrator.execution.jobs.task"
_SPARE_TIME = 300  # seconds of a job beyond `timeout`, for cluster.setup, for Python's start and for saving
_SPARE_MEMORY = 256  # MiB for the process that watches the simulation
_BATCH = 500  # ids in one command
_PAUSE = 2.0  # seconds between two checks of whether cancelled jobs have gone; it doubles each time


@dataclass(frozen=True)
class Site:
    """conf/cluster/jobs.yaml explains the settings. `limit` is `cluster.time` in seconds."""

    name: str
    call: Commands
    limit: float | None
    partition: str
    account: str
    setup: list[str]
    options: list[str]
    header: list[str] | None
    poll: float | None
    cwd: Path = field(default_factory=Path.cwd)
    """The folder in which the `setup` lines run."""

    @property
    def scheduler(self) -> Scheduler:
        """The adapter for this site's scheduler."""
        return SCHEDULERS[self.name]

    def check(self, assignment: Assignment) -> None:
        """Raise a `StudyError` if such a job could never be submitted."""
        for role, (program, *_) in self.call.programs.items():
            if not shutil.which(program):
                remedy = f"Use a login node of the cluster, or set cluster.commands.{role}."
                raise StudyError(f"There is no {program} on this machine. {remedy}")
        self._resource_lines(assignment)

    def within_time(self, assignment: Assignment) -> Assignment:
        """Shorten the timeout to end before the job's time limit, so that the result and the logs can be saved."""
        if not (limit := 60 * self._minutes(assignment)):
            return assignment
        return replace(assignment, timeout=min(assignment.timeout or math.inf, limit - min(limit / 6, 60)))

    def script(self, files: TryFiles, assignment: Assignment) -> str:
        """The shell script of one job."""
        scheduler, env = self.scheduler, self.call.env
        lines = [*scheduler.identity(files.name, files[LOG]), *self._resource_lines(assignment), *self.options]
        header = [f"{scheduler.prefix} {line.removeprefix(scheduler.prefix).strip()}" for line in lines]
        # Our search paths go in front of those that the scheduler has set.
        paths = [f'export {n}={shlex.quote(env[n])}"${{{n}:+:${n}}}"' for n in scheduler.resets if env.get(n)]
        # Python replaces this shell, so the trap runs only if the job ends before Python starts.
        mark = shlex.quote(f": > {shlex.quote(str(files[UNSTARTED]))}")
        setup = [f"trap {mark} EXIT", *paths, f"cd {shlex.quote(str(self.cwd))}", *self.setup]
        return job_script(header, setup, "One try at one evaluation.", "-m", _TASK, str(files.run_dir), files.name)

    def withdraw(self, jobs: Mapping[TryFiles, str], *, looks: int = 1) -> None:
        """Cancel jobs, given with their ids where known. Check up to `looks` times whether they have left the queue.

        A job ends by itself if its order file is gone, so this also works while the scheduler is down. The ids to
        cancel come from a fresh listing, since an old id may by now belong to another job.
        """
        for files in jobs:
            files.remove([ORDER])
        names, cancelled, trouble = {files.name for files in jobs}, set[str](), None
        for look in range(looks if jobs else 0):
            time.sleep(look and min(self.poll or _PAUSE, _PAUSE) * 2 ** (look - 1))
            try:
                trouble, rows = None, self.scheduler.listing(self.call, set(jobs.values()))
                if not (left := {row.id for row in rows if row.name in names and row.phase.queued}):
                    break
                ids = sorted(left - cancelled)
                for start in range(0, len(ids), _BATCH):
                    self.scheduler.cancel(self.call, ids[start : start + _BATCH])
                cancelled |= left
            except SchedulerError as error:
                trouble = error
        if trouble is not None:
            log.warning("Some jobs could not be cancelled. Each ends by itself within a minute of running. %s", trouble)

    def _minutes(self, assignment: Assignment) -> int:
        return math.ceil((self.limit or (assignment.timeout + _SPARE_TIME if assignment.timeout else 0)) / 60)

    def _resource_lines(self, assignment: Assignment) -> list[str]:
        shape = assignment.resources
        memory = shape.memory and math.ceil(shape.memory / 2**20) + _SPARE_MEMORY
        sizes = shape.cpus, shape.nodes, shape.cpus_per_node, math.ceil(shape.gpus), memory, self._minutes(assignment)
        request = Request(*sizes, self.partition, self.account)
        if self.header is None:
            return self.scheduler.request(request)
        # A line that names what the study does not ask for is left out.
        values: Mapping[str, object] = vars(request) | {"time": request.minutes and request.time}
        lines = [line for line in self.header if all(map(values.get, PLACEHOLDER.findall(line)))]
        return [PLACEHOLDER.sub(lambda match: str(values[match[1]]), line) for line in lines]
