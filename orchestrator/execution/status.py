"""Reads a run's status from outside the driver, together with the status of the job that `submit` made for it."""

import functools
import os
import shlex
import time
from dataclasses import replace
from pathlib import Path

from orchestrator.archive import journal, lock, workdirs
from orchestrator.archive.job import GONE, SCRIPT, SENT, SLURM_LOG, UNKNOWN, Job, JobStatus, read_job
from orchestrator.archive.status import InFlight, Status, read_saved
from orchestrator.errors import StudyError
from orchestrator.execution import files
from orchestrator.execution.schedulers.commands import SchedulerError
from orchestrator.execution.schedulers.slurm.adapter import SLURM

_PAUSE = 5.0  # seconds between two questions to Slurm from a process that keeps watching
_PATIENCE = 10.0  # seconds to wait for Slurm's answer
_LOGS_SOUGHT = 100  # running simulations whose logs are looked up; each costs the listing of a folder


def read_status(folder: Path) -> Status:
    """The status of a run. A killed driver cannot record its end, so the lock and the job decide the state."""
    job, live = job_status(folder, fresh=False), lock.is_live(folder)
    if (status := read_saved(folder, live)) is None:
        from orchestrator.archive.state import RunState
        from orchestrator.archive.summary import Summary

        status = Summary(RunState.read(folder)).status()
    if live:
        rows = [*map(_with_log, status.in_flight[:_LOGS_SOUGHT]), *status.in_flight[_LOGS_SOUGHT:]]
        return replace(status, job=job, state="running", reason="", in_flight=rows)
    state, reason, exhausted = status.state, status.reason, status.spent > status.budget - 1
    if exhausted and state in ("running", "stopped"):
        state, reason = "finished", ""
    elif job and job.active and not exhausted:
        state, reason = "queued", ""
    elif state == "running":
        state, reason = "stopped", "The driver was killed, or has yet to start."
    if state in ("stopped", "failed"):
        reason = f"{reason} {left_running(folder)}".strip()
    return replace(status, job=job, state=state, reason=reason, running=0, workers=0, seconds_left=None, in_flight=[])


def left_running(folder: Path) -> str:
    """A message for the user if a driver of `cluster=jobs` has left jobs behind. Otherwise empty."""
    count = sum(name.endswith(files.ORDER) for name in files.listing(folder))
    advice = "`orchestrate resume` takes them over, and `orchestrate stop` cancels them."
    return f"{count} batch jobs may still wait or run. {advice}" if count else ""


def job_status(folder: Path, *, fresh: bool = True) -> JobStatus | None:
    """The status of the job that `submit` made, if any. Without `fresh`, Slurm's answer may be a few seconds old."""
    if (job := read_job(folder)) is None or job.cluster != "slurm":
        return _of_ray(folder, job) if job and job.cluster == "ray" else None
    return _of_slurm(folder.absolute(), job, time.monotonic() if fresh else time.monotonic() // _PAUSE)


def refuse_second_job(folder: Path) -> None:
    """Raise if the run has a Slurm job that waits or works, and this process is not in it."""
    job = job_status(folder)
    if job and job.active and job.cluster == "slurm" and job.id != os.environ.get(SLURM.id_variable):
        raise StudyError(
            f"{folder} belongs to Slurm job {job.id}, which is {job.state}. End that first, with `orchestrate stop`."
        )


def cancel_if_waiting(folder: Path, job: JobStatus) -> bool:
    """Cancel the run's job if it has not started. Returns whether it was cancelled."""
    if job.state != "PENDING" or (saved := read_job(folder)) is None:
        return False
    try:
        SLURM.cancel(SLURM.commands(), [f"{job.id};{saved.address}"], "--state=PENDING")
    except SchedulerError:
        return False
    return True


def ray_command(job: Job, *words: str) -> str:
    """The `ray job` command, such as `logs` or `stop`, for the user to run on this job."""
    return shlex.join(["ray", "job", *words, f"--address={job.address}", job.id])


def _with_log(row: InFlight) -> InFlight:
    return row if row.queued else replace(row, log=str(workdirs.newest_log(Path(row.log))))


def _of_ray(folder: Path, job: Job) -> JobStatus:
    """Ray is not queried, since that would send the reader's token to an address that the run directory names."""
    if (folder / journal.NAME).stat().st_size != job.journal_size:
        return JobStatus("ray", job.id, UNKNOWN, active=False)
    detail = (
        f"The run is in {job.place or 'cluster.folder'} on the head node, and this directory shows it as it was sent.\n"
        f"To watch it: {ray_command(job, 'logs', '--follow')}\nTo stop it: {ray_command(job, 'stop')}"
    )
    return JobStatus("ray", job.id, SENT, active=True, detail=detail)


@functools.lru_cache(maxsize=8)
def _of_slurm(folder: Path, job: Job, moment: float) -> JobStatus | None:
    requeues, output = max(job.starts - 1, 0), f"Its output is in {SLURM_LOG}."
    try:
        found = SLURM.job(f"{job.id};{job.address}", _PATIENCE) if job.id else SLURM.find(folder / SCRIPT, _PATIENCE)
    except SchedulerError:
        return JobStatus("slurm", job.id, UNKNOWN, False, requeues)
    if found is None or not found.runs(folder / SCRIPT):
        return JobStatus("slurm", job.id, GONE, False, requeues, output) if job.id else None
    # While its processes end, Slurm calls a requeued job COMPLETING like any other.
    active = found.phase.queued and not (found.state == "COMPLETING" and found.requeues < job.starts)
    detail = (found.reason and f"Reason: {found.reason}.") if active else output
    return JobStatus("slurm", found.id.partition(";")[0], found.state, active, found.requeues, detail)
