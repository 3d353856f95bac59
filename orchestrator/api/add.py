"""Putting designs and results into a run, live or stopped."""

import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path

from orchestrator.archive import inbox, lock
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.job import SENT
from orchestrator.archive.journal import Record
from orchestrator.archive.state import RunState
from orchestrator.errors import RunError, StudyError, disk_errors
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.status import job_status
from orchestrator.lifecycle.warm_start import read_warm_start, tally

log = logging.getLogger(__name__)


def add_rows(folder: Path, source: Path) -> None:
    """`source` is as for a warm start, and is read whole before anything is written."""
    state, job = RunState.read(folder), job_status(folder)
    if job and job.state == SENT:
        raise StudyError(f"The run is not in this directory. {job.describe()}")
    given = read_warm_start(source, state.study, state.header["units"], label="add", count=False)
    for path in inbox.files(folder):  # what an earlier `add` has left for the driver counts as in the run
        with contextlib.suppress(FileNotFoundError):
            if (record := inbox.as_record(path, state)) is not None:
                state.apply(record)
    records = inbox.renumbered(given, state)
    if repeated := _count(given) - _count(records):
        log.warning("add: %d rows are in the run already or come twice, and are left out.", repeated)
    if not records and not repeated:
        raise StudyError(f"Nothing was added: {source} has no row that this run can take.")
    if not records:
        log.info("add: %s", tally(records))
        return
    with disk_errors(folder):
        posted = inbox.post(folder, records)
        # A job that is about to start must find the lock free.
        if not lock.is_live(folder) and not (job and job.active):
            with contextlib.suppress(RunError, StudyError), RunDirectory.open(folder, keep_stop_request=True) as run:
                Recorder(run).take_inbox()
                run.save_all()
    log.info("add: %s", tally(records))
    if posted.exists():
        log.info("The run's driver takes them in at its next step, or else at the next `resume`.")
    elif records[-1]["type"] == "ask":
        more = ", with a larger budget=N" if state.exhausted else ""
        log.info("The designs are simulated first at the next `resume`%s.", more)


def _count(records: Sequence[Record]) -> int:
    return sum(len(record["points"]) if record["type"] == "ask" else 1 for record in records)
