"""Starting or resuming a run as a detached job."""

import contextlib
import logging
import re
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from orchestrator.archive import job as job_file
from orchestrator.archive import lock
from orchestrator.archive.copies import Copies
from orchestrator.archive.directory import RunDirectory, refuse_occupied
from orchestrator.archive.files import write_atomically
from orchestrator.archive.job import SCRIPT, UNKNOWN, Job, read_job, save_job
from orchestrator.archive.revision import CALLABLE
from orchestrator.archive.state import RunState
from orchestrator.config import yaml12
from orchestrator.config.compose import Source, absolute
from orchestrator.config.overrides import parse_override
from orchestrator.config.vocs import read_study
from orchestrator.errors import RunError, StudyError, disk_errors
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.ray import jobs_api
from orchestrator.execution.ray.existing import RayCluster
from orchestrator.execution.ray.slurm import SlurmCluster
from orchestrator.execution.resources import Resources
from orchestrator.execution.schedulers.commands import SchedulerError
from orchestrator.execution.schedulers.slurm.adapter import SLURM
from orchestrator.execution.status import job_status, refuse_second_job
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import assignments, make_plan
from orchestrator.lifecycle.reopen import reopened_run
from orchestrator.lifecycle.request import RUN_KEYS, changed_config
from simulators import Context

log = logging.getLogger(__name__)

# Only its message tells that sbatch has sent the job and got no answer. It has no exit status for that.
_NO_ANSWER = re.compile("timed out|Zero Bytes|receive failure", re.IGNORECASE)
_QUEUE_SEARCHES = 3  # how often the queue is then searched for the job


@dataclass(frozen=True)
class Submission:
    """A run that is validated and ready to be submitted. Nothing has been written yet."""

    config: Mapping[str, Any]
    run_dir: Path
    """The run directory. For a new run without `run_dir`, the name that it would get now."""
    open: Callable[[], contextlib.AbstractContextManager[RunDirectory]]
    shapes: Sequence[Resources]
    new: bool = True
    overrides: Sequence[str] = ()
    fixed: bool = False
    """Whether the resume changes more than the `RUN_KEYS`, or retries failures."""

    @classmethod
    def of_study(cls, study: str | None, overrides: Sequence[str]) -> "Submission":
        """The submission of a new run. The study is validated now, and the directory is made by `submit`."""
        plan = make_plan(Source(study and str(absolute(study)), overrides))
        _detached(plan.config)
        run_dir = Path(plan.settings.run_dir or absolute("runs") / time.strftime("%Y-%m-%d_%H-%M-%S"))
        if plan.settings.run_dir:
            refuse_occupied(run_dir)
        plan.check(here=False)
        return cls(plan.config, run_dir, lambda: new_run(plan), _shapes(plan.config, plan.context))

    @classmethod
    def of_run(
        cls, path: Path, overrides: Sequence[str], *, study: Path | None, retry_failed: bool, as_recorded: bool
    ) -> "Submission":
        """The submission of a job that resumes the run at `path`."""
        config = changed_config(path, overrides)
        _detached(config)
        if config["simulator"].get("function") == CALLABLE and study is None:
            raise StudyError("This run's simulator is a Python callable, which no job can get. Add `--study FILE`.")
        return cls(
            config,
            path,
            lambda: reopened_run(path, overrides, study=study, retry_failed=retry_failed, as_recorded=as_recorded),
            _shapes(config, Copies(**RunState.read(path).header["copies"]).context(path, 1))
            if study is None
            else [Resources()],
            new=False,
            overrides=[argument for argument in overrides if parse_override(argument).within(*RUN_KEYS)],
            fixed=study is not None or retry_failed or any(not parse_override(a).within(*RUN_KEYS) for a in overrides),
        )

    def preview(self) -> str:
        """What `submit` would hand to the cluster."""
        cluster = _detached(self.config)
        if isinstance(cluster, SlurmCluster):
            return cluster.script(self.run_dir, self.config["workers"], self.shapes)
        job = {"address": cluster.jobs_url(), "entrypoint": jobs_api.entrypoint(self.run_dir)}
        return yaml12.dump(job | {"upload": str(self.run_dir), "folder": cluster.folder})

    def submit(self) -> tuple[Path, Job | None]:
        """Submit the job, and return the run directory and the job. The job is None if the budget is spent already."""
        self.preview()  # whatever it refuses is refused before anything is written
        refuse_second_job(self.run_dir)
        if (last := job_status(self.run_dir)) and last.state == UNKNOWN and not last.id:
            raise RunError(f"Slurm does not answer, and may have a job for {self.run_dir}. Try again later.")
        cluster = _detached(self.config)
        with contextlib.ExitStack() as stack:
            if isinstance(cluster, RayCluster):
                client = stack.enter_context(jobs_api.jobs_client(cluster.jobs_url()))
            stack.enter_context(disk_errors())
            with self.open() as run:  # and closed again, since the job may start at once
                if not run.state.has_work:
                    return run.path, None
            try:
                if isinstance(cluster, SlurmCluster):
                    return run.path, _to_slurm(cluster, run)
                return run.path, self._to_ray(cluster, client, run)
            except (StudyError, RunError) as error:
                if self.new and not isinstance(
                    error, _NoAnswerError
                ):  # so that the same command works once it is fixed
                    _discard(run.path)
                raise

    def _to_ray(self, cluster: RayCluster, client: Any, run: RunDirectory) -> Job:
        first = run.state.headers[0]
        name = f"{Path(first['config']['run_dir']).name}-{first['run'][:8]}"  # the same after a move
        order = jobs_api.Order(first["run"], str(PurePosixPath(cluster.folder, name)), self.overrides, self.fixed)
        job = jobs_api.send(client, run.path, order, self.config["grace"])
        log.info("Ray has taken the job %s. Waiting for it to start.", job.id)
        job = replace(job, place=jobs_api.wait_for_start(client, job.id))
        save_job(run.path, job)
        return job


class _NoAnswerError(RunError):
    """sbatch did not answer, so Slurm may or may not have queued the job."""


def _to_slurm(cluster: SlurmCluster, run: RunDirectory) -> Job:
    """Submit with sbatch. A job without an id is recorded first, so that it is looked for if sbatch never answers."""
    config, script = run.state.header["config"], run.path / SCRIPT
    text = cluster.script(run.path, config["workers"], _shapes(config, run.copies.context(run.path, 1)))
    write_atomically(script, text.encode(errors="surrogateescape"))
    save_job(run.path, Job("slurm", ""))
    try:
        heard = SLURM.submit(SLURM.commands(), script)
    except SchedulerError as error:
        unheard = error.unanswered or _NO_ANSWER.search(str(error))
        if not (heard := _look_for(script, _QUEUE_SEARCHES if unheard else 1)):
            if unheard:
                raise _NoAnswerError(
                    f"Slurm did not say whether it took the job. {error}\n"
                    f"`orchestrate submit {shlex.quote(str(run.path))}` looks for it, and otherwise submits it again."
                ) from None
            (run.path / job_file.NAME).unlink()
            raise StudyError(f"The job was not submitted. {error}") from None
    id, _, address = heard.partition(";")
    saved = read_job(run.path)  # while sbatch waited for its answer, the job may have counted its first start
    job = replace(saved or Job("slurm", ""), id=id, address=address)
    save_job(run.path, job)
    return job


def _look_for(script: Path, looks: int) -> str:
    for look in range(looks):
        time.sleep(look)
        with contextlib.suppress(SchedulerError):
            if (found := SLURM.find(script)) is not None:
                return found.id
    return ""


def _shapes(config: Mapping[str, Any], files: Context) -> list[Resources]:
    """The resources that each kind of evaluation needs."""
    return [level.resources for level in assignments("", config, read_study(config), files)]


def _detached(config: Mapping[str, Any]) -> SlurmCluster | RayCluster:
    cluster = build_cluster(config["cluster"])
    if not isinstance(cluster, SlurmCluster | RayCluster):
        raise StudyError("`submit` needs cluster=slurm or cluster=ray. For any other cluster, use `run` or `resume`.")
    return cluster


def _discard(run_dir: Path) -> None:
    with RunDirectory.open(run_dir) as run:
        run.discard_if_unused()
    for name in (SCRIPT, lock.NAME):
        (run_dir / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        run_dir.rmdir()
