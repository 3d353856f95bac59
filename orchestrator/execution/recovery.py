"""Recovers the tries that were running when the last driver ended.

The same code serves every backend, since a run may be resumed on a different one.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

from orchestrator.archive import workdirs
from orchestrator.archive.directory import LOG, RunDirectory
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.records import key_of
from orchestrator.archive.run_log import RunLogger, logging_to
from orchestrator.execution import files
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.files import ARRAYS, ORDER, RESULT, TryFiles
from orchestrator.execution.jobs.settings import JobsCluster
from orchestrator.execution.protocol import Ended, Executor
from orchestrator.execution.recorder import Recorder, simulation_title

log = RunLogger(__name__)

_LOOKS = 4  # checks of whether cancelled jobs have left the queue


def collect(recorder: Recorder, *, and_tidy: bool = False) -> None:
    """Journal the results that workers have saved, but that never reached a driver.

    `and_tidy` also removes those that the budget has no room for. It is used before a change of the study.
    """
    run, state = recorder.run, recorder.run.state
    for ended, job in _saved(recorder):
        if state.left >= state.costs[state.waiting[ended.id].level]:
            if ended.status.is_verdict:
                log.info("%s had finished, and its result is collected.", simulation_title(ended.id, ended.case))
            recorder.record(ended)
            run.commit()
            if job is not None:
                job.remove([ORDER])
    for id in [id for id in state.cases if id in state.waiting]:
        if state.left >= state.costs[state.waiting[id].level] and not recorder.design(id).ready():
            recorder.conclude(id)
    for each in files.all_tries(run.path) if and_tidy else ():
        if not each.has(ORDER):
            each.remove()


def recover(recorder: Recorder, executor: Executor | None = None) -> tuple[list[tuple[int, str]], int]:
    """Collect saved results, let `executor` take over the jobs that it can, cancel the others, and clean up.

    Returns the id and case of each job that is taken over, and the number of jobs that were cancelled. Call it before
    anything is submitted.
    """
    collect(recorder)
    run, state = recorder.run, recorder.run.state
    run.commit()  # before any file of a result goes
    left, kept, unwanted = state.left, dict[tuple[int, str], str](), list[Record]()
    designs = set[int]()
    for job in filter(lambda job: _is_at_home(job, run.path), _outstanding_jobs(run)):
        cost = state.costs[state.waiting[job["id"]].level] if job["id"] in state.waiting else math.inf
        cost = 0 if job["id"] in designs else cost
        wanted = "obsolete" not in job and cost <= left and not state.exhausted
        if wanted and executor is not None and executor.recover(job):
            kept[key_of(job)], left = job["name"], left - cost
            designs.add(job["id"])
        else:
            unwanted.append(job)
    if kept:
        log.info("%d jobs are taken over from the last driver.", len(kept))
    for scheduler in {job["scheduler"] for job in unwanted}:
        jobs = {TryFiles(run.path, job["name"]): job["job"] for job in unwanted if job["scheduler"] == scheduler}
        log.info("Cancelling %d jobs. Their designs will run again.", len(jobs))
        _last_settings(run, scheduler).site(scheduler).withdraw(jobs, looks=_LOOKS)
    for each in files.all_tries(run.path):
        if each.name not in kept.values():
            each.remove()
    if recorder.settings.simulator.keep != "all":
        workdirs.sweep(recorder.roots, state, but=designs)
    workdirs.sweep_between_cases(run.path / workdirs.WORK, recorder.needs_cases_files)
    return list(kept), len(unwanted)


def stop_jobs(path: Path) -> int:
    """Stop a run that has no driver, by collecting or cancelling its jobs. Returns how many were cancelled."""
    with RunDirectory.open(path) as run, logging_to(path / LOG):
        recorder = Recorder(run)
        _, cancelled = recover(recorder)
        if run.state.ending is None:
            recorder.end(*(("finished",) if run.state.exhausted else ("stopped", "Stopped by orchestrate stop.")))
        run.save_all()
    return cancelled


def _outstanding_jobs(run: RunDirectory) -> list[Record]:
    """The `job` records of the batch jobs that may wait, run, or have left a result."""
    present = files.listing(run.path)
    return [job for job in run.state.jobs.values() if f"{job['name']}.{ORDER}" in present]


def _saved(recorder: Recorder) -> Iterator[tuple[Ended, TryFiles | None]]:
    """The saved results that may be journalled, each with its files if it comes from a batch job.

    A success is accepted for any waiting point with the same inputs. A failure is accepted only from the job that the
    journal waits for, since any other may already be journalled as a failed try. A lost job may still be requeued.
    """
    run, state = recorder.run, recorder.run.state
    jobs = {TryFiles(run.path, job["name"]): key_of(job) for job in _outstanding_jobs(run)}
    obsolete = {job["name"] for job in state.jobs.values() if "obsolete" in job}
    places = [(each[RESULT], each[ARRAYS], each) for each in files.all_tries(run.path) if each.name not in obsolete]
    # Runs of formats 1 and 2 may have a result in a working directory instead.
    marks = [folder for folder, id in workdirs.listing(recorder.roots) if id in state.waiting and not state.changes]
    for path, arrays, each in [*places, *((mark / ".done.json", mark / ".done.h5", None) for mark in marks)]:
        ended, inputs = files.read_result(path, arrays)
        if ended is None or ended.id not in state.waiting or ended.case not in state.study.case_names:
            continue
        if each is not None and jobs.get(each) == (ended.id, ended.case) and ended.status is not Outcome.LOST:
            yield ended, each
        elif (
            ended.status is Outcome.OK
            and (not ended.case or ended.case in recorder.design(ended.id).ready())
            and not (state.changes and each and each.has(ORDER))
            and inputs == state.waiting[ended.id].inputs
        ):
            yield ended, None


def _is_at_home(job: Record, path: Path) -> bool:
    """Whether the job belongs to this run directory. A copy of a run directory must leave the original's jobs alone."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        return path.samefile(job["run_dir"])
    return False


def _last_settings(run: RunDirectory, scheduler: str) -> JobsCluster:
    clusters = (build_cluster(header["config"]["cluster"]) for header in reversed(run.state.headers))
    return next((c for c in clusters if isinstance(c, JobsCluster) and c.scheduler in (None, scheduler)), JobsCluster())
