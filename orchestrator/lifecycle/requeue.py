"""One start of a submitted job: carry on the run, then decide whether the job is to start again."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from orchestrator.archive.job import Job, read_job, save_job
from orchestrator.archive.journal import Record
from orchestrator.archive.records import ran_out_of_time
from orchestrator.errors import RunError, StudyError
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.schedulers.slurm.adapter import SLURM, SlurmJob
from orchestrator.execution.schedulers.slurm.clock import own_job
from orchestrator.lifecycle.execute import execute
from orchestrator.lifecycle.reopen import reopened_run

log = logging.getLogger(__name__)

IDLE_ALLOCATIONS = 3
"""The job stops requeueing itself after this many allocations in a row in which no evaluation finished."""
IDLE_STARTS = 10
"""The same limit where the scheduler requeues the job, after a preemption or the failure of a node."""
_NO_PROGRESS = (
    "No evaluation finished in {} allocations in a row, so the job has given up. "
    "Submit the run again with a longer cluster.time, or with a timeout that fits into it."
)


def work_in_job(path: Path) -> bool:
    """Carry on the run inside a Slurm job. Returns whether the job was requeued."""
    if not (id := os.environ.get(SLURM.id_variable)):
        raise StudyError("This command is for the script of a batch job. Use `orchestrate submit`.")
    with reopened_run(path, as_recorded=True, keep_stop_request=True) as run:
        job, recorder = _count_start(read_job(path), id, run.state.finished), Recorder(run)
        save_job(path, job)
        if run.stop_requested() and not run.state.exhausted:
            recorder.end("stopped", "Stopped by orchestrate stop.")
            return False
        if job.idle > IDLE_STARTS:
            recorder.end("failed", _NO_PROGRESS.format(IDLE_STARTS))
            return False
        try:
            execute(run)
        except SystemExit:
            recorder.end("stopped", "Stopped by a signal while Ray was starting.")
        except RunError:
            if run.state.ending is None:  # not even that could be written
                raise
        progress = run.state.finished > job.finished
        if run.stop_requested() or not goes_on(run.state.ending or {}, own_job(id), progress=progress):
            return False
        if not progress and job.idle >= IDLE_ALLOCATIONS:
            recorder.end("failed", _NO_PROGRESS.format(job.idle))
            return False
    try:  # only now that the lock is free, since the scheduler answers with TERM
        log.info("Requeueing job %s.", id)
        SLURM.scontrol("requeue", id)
    except RunError as error:
        log.warning("The job was not requeued: %s Carry on with `orchestrate submit %s`.", error, path)
        return False
    return True


def goes_on(ending: Record, job: SlurmJob | None, *, progress: bool) -> bool:
    """Whether a job whose run ended like this should requeue itself. A job that the user has cancelled must not."""
    if ending["state"] == "finished" or ending.get("all_failed") or job is None:
        return False
    if job.state != "RUNNING":
        return job.reason == "TimeLimit"
    # A failure after some progress is probably the machine's fault. If not, the next allocation will show that.
    return job.preempted or ran_out_of_time(ending) or (ending["state"] == "failed" and progress)


def _count_start(job: Job | None, id: str, finished: int) -> Job:
    if job is None or (job.cluster, job.id) != ("slurm", id):  # submitted by hand, or sbatch never answered
        job = Job("slurm", id)
    idle = job.idle + 1 if finished == job.finished else 1
    return replace(job, starts=job.starts + 1, idle=idle, finished=finished)
