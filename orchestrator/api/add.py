"""Putting designs and results into a run, live or stopped."""

import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path

from orchestrator.archive import inbox, lock
from orchestrator.archive.copies import Copies
from orchestrator.archive.directory import LOG, RunDirectory
from orchestrator.archive.job import SENT
from orchestrator.archive.journal import Record
from orchestrator.archive.run_log import logged_afterwards
from orchestrator.archive.state import RunState
from orchestrator.archive.summary import standings_in_words
from orchestrator.errors import RunError, StudyError, disk_errors
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.status import job_status
from orchestrator.lifecycle.warm_start import Import, copy_arrays, tally

log = logging.getLogger(__name__)


def add_rows(folder: Path, source: Path) -> None:
    """Add the rows of a table or another run to the run in `folder`. All are read before anything is written."""
    state = with_inbox(folder)
    copies, revision = Copies(**state.header["copies"]), {"revision": str(len(state.headers) - 1)}
    with logged_afterwards(lambda: folder / LOG):
        files = [folder / copies.place / name for name in copies.of_simulator]
        read = Import(state.header, files, "add").read([source])
        given = [revision | record for record in read]  # the study may change before they are taken in
        records = inbox.renumbered(given, state)
        if repeated := _count(given) - _count(records):
            log.warning("add: %d rows are in the run already or come twice, and are left out.", repeated)
        if not records and not repeated:
            raise StudyError(f"Nothing was added: {source} has no row that this run can take.")
        taken = not records or hand_over(folder, records)
        log.info("add: %s", tally(records))
        before = state.standings.copy()
        state.apply({"type": "add", "name": "", "records": records})
        for line in standings_in_words(state.standings - before):
            log.warning("add: %s", line)
    if not taken:
        log.info("The run's driver takes them in at its next step, or else at the next `resume`.")
    elif records and records[-1]["type"] == "ask":
        more = ", with a larger budget=N" if state.exhausted else ""
        log.info("The designs are simulated first at the next `resume`%s.", more)


def with_inbox(folder: Path) -> RunState:
    """The run's state, with what earlier commands have left for its driver."""
    state, job = RunState.read(folder), job_status(folder)
    if job and job.state == SENT:
        raise StudyError(f"The run is not in this directory. {job.describe()}")
    for path in inbox.files(folder):
        with contextlib.suppress(FileNotFoundError):
            if (record := inbox.as_record(path, state)) is not None:
                state.apply(record)
    return state


def hand_over(folder: Path, records: Sequence[Record]) -> bool:
    """Put the records into the inbox, and journal them if the run has no driver.

    Returns whether they are journalled.
    """
    with disk_errors(folder):
        path, job = inbox.new_file(folder), job_status(folder)
        copy_arrays(records, inbox.arrays_of(path))
        inbox.post(path, records)
        # A job that is about to start must find the lock free.
        if not lock.is_live(folder) and not (job and job.active):
            with contextlib.suppress(RunError, StudyError), RunDirectory.open(folder, keep_stop_request=True) as run:
                Recorder(run).take_inbox()
                run.save_all()
    return not path.exists()


def _count(records: Sequence[Record]) -> int:
    return sum(len(record.get("points", ())) + (record["type"] == "result") for record in records)
