"""Follows each job from its submission to its end. It waits for the scheduler, so it runs in a thread of its own.

A result counts as soon as its file can be read. A job has ended when the scheduler says so, or when the scheduler does
not list it and its heartbeat has stopped.
"""

import contextlib
import math
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.archive.files import write_atomically
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.run_log import RunLogger
from orchestrator.execution import files
from orchestrator.execution.events import Broken
from orchestrator.execution.files import CLAIM, LATEST, LOG, ORDER, RESULT, SCRIPT, UNSTARTED, TryFiles
from orchestrator.execution.jobs.site import Site
from orchestrator.execution.jobs.task import Order
from orchestrator.execution.protocol import Ended, Kind, Progress
from orchestrator.execution.schedulers.base import Listed, Phase
from orchestrator.execution.schedulers.commands import SchedulerError
from orchestrator.execution.worker import Assignment, by_kind
from simulators.process import logs

log = RunLogger(__name__)

LATE = 120.0
"""Seconds for which a file system may hide a job's result, or its heartbeat."""
_LONGEST_GAP = LATE / 3  # the most silence that one pause counts for: what stalled the driver may have stalled the job
_PAUSES = 5.0, 30.0  # seconds between two status calls, at first and after half an hour
_FALSE_STARTS = 3  # the run fails after this many rounds of jobs that end before their simulations begin
_FIRST_REFUSALS = 3  # refusals in a row after which the run ends
_REFUSAL_PATIENCE = 3600.0  # seconds to keep trying beyond that, if the scheduler has accepted such a job before
_WARNING_PAUSE = 600.0  # seconds between two warnings of one kind
_HOPELESS = Phase.STUCK, Phase.FAULTED, Phase.UNFIT  # such jobs stay in the queue until we cancel them


@dataclass(eq=False)
class Job:
    """One try at one evaluation."""

    files: TryFiles
    record: Record
    """Its `job` record in the journal."""
    level: int
    order: Order | None = None
    """Its order, until that is written to a file."""
    due: bool = False
    """True if the job is known not to be in the queue, and must be submitted."""
    round: int = 0
    claimed: bool = False
    since: float = math.inf
    until: float = math.nan
    """`since` is when its simulation began, and `until` when it was last known to run, in Unix seconds."""
    heartbeat: int | None = None
    note: str = ""
    silence: float | None = None
    """The seconds without a heartbeat since the job left the scheduler's queue. None while it is in the queue."""
    values: dict[str, float] | None = None
    reported: bool = False
    journalled: bool = False

    @property
    def evaluation(self) -> int:
        """The evaluation's id."""
        return int(self.record["id"])

    @property
    def case(self) -> str:
        """The name of its case. Empty in a study without cases."""
        return str(self.record.get("case", ""))

    @property
    def kind(self) -> Kind:
        """Which assignment it runs under."""
        return self.level, self.case

    @property
    def id(self) -> str:
        """The scheduler's id for the job. Empty until that is known."""
        return str(self.record["job"])

    @property
    def over(self) -> bool:
        """Whether its end is journalled, and it has left the queue."""
        return self.journalled and self.silence is not None


@dataclass(frozen=True)
class Refused:
    """An event that says that the scheduler will not accept the jobs with these settings."""

    reason: str


class Tracker:
    """Submits jobs and polls their state. It passes the executor's events, and `Refused`, to `tell`."""

    def __init__(
        self, site: Site, run_dir: Path, assignments: Sequence[Assignment], tell: Callable[[object], None]
    ) -> None:
        self._site, self._scheduler, self._run_dir, self._tell = site, site.scheduler, run_dir, tell
        self._assignments = by_kind(assignments)
        self._jobs: dict[str, Job] = {}
        self._began = time.monotonic()
        self._next_listing = self._next_look = self._last_listing = 0.0
        self._paused = True  # no job is submitted until the scheduler has answered a status call
        self._ever_answered = False
        self._taken: set[Kind] = set()
        self._refusals: list[float] = []
        self._round = self._false_starts = 0
        self._said: dict[str, float] = {}

    def add(self, job: Job) -> None:
        """Follow this job, which is submitted if it is `due`."""
        self._jobs[job.files.name] = job
        self._ever_answered |= bool(job.id)

    def release(self, job: Job) -> None:
        """Note that the job's end is in the journal, so that its files may be removed."""
        job.journalled = True

    def step(self) -> bool:
        """Do what is due, with at most one submission. Returns whether there is more to do at once."""
        now = time.monotonic()
        pause = self._site.poll or min(max((now - self._began) / 60, _PAUSES[0]), _PAUSES[1])
        if self._jobs and now >= min(self._next_look, self._next_listing):
            listing_due = now >= self._next_listing
            try:
                self._look()
                if listing_due and (self._paused or not all(job.due for job in self._jobs.values())):
                    self._list()
            except OSError as error:
                self._warn("files", f"The jobs' files cannot be read just now. The run waits and tries again. {error}")
            self._next_look = time.monotonic() + pause / 5
            self._next_listing = time.monotonic() + pause if listing_due else self._next_listing
        job = None if self._paused else next((job for job in self._jobs.values() if job.due), None)
        if job is not None:
            self._submit(job)
        return job is not None

    def cancel(self, jobs: Sequence[Job]) -> None:
        """Cancel these jobs. A job that already has a result reports that result instead."""
        jobs = [job for job in jobs if not job.reported]
        for job in jobs:
            if (ended := job.files.result()) is None or not ended.status.is_verdict:
                ended = Ended(job.evaluation, Outcome.CANCELLED, started=job.since, finished=time.time())
            self._report(job, ended)
        self.withdraw(jobs)

    def withdraw(self, jobs: Iterable[Job]) -> None:
        """Take these jobs out of the queue. One that still holds its order was never submitted."""
        self._site.withdraw({job.files: job.id for job in jobs if job.order is None})

    def cancel_waiting(self) -> None:
        """Cancel the jobs that have not begun to simulate. Their claims are taken first, so none begins meanwhile."""
        waiting = [job for job in self._jobs.values() if not job.reported and job.since == math.inf]
        self.cancel([job for job in waiting if job.order or job.claimed or job.files.claim("")])

    def _look(self) -> None:
        present = files.listing(self._run_dir)
        for name, job in list(self._jobs.items()):
            if not job.reported and not job.claimed and f"{name}.{CLAIM}" in present:
                job.due, self._false_starts = False, 0
                self._report_start(job)
            if not job.reported and f"{name}.{LATEST}" in present and (values := job.files.latest()) != job.values:
                job.values = values
                self._tell(Progress(job.evaluation, case=job.case, values=values))
            ended = job.files.result() if not job.reported and f"{name}.{RESULT}" in present else None
            if ended and ended.status is not Outcome.LOST:  # the scheduler may still requeue a lost job
                self._report(job, ended)
            if job.over:
                job.files.remove()
                del self._jobs[name]

    def _list(self) -> None:
        try:
            rows = self._scheduler.listing(self._site.call, {job.id for job in self._jobs.values()})
        except SchedulerError as error:
            title, limits = self._scheduler.title, self._scheduler.limits
            if not self._ever_answered and self._is_final(error, patience=0):
                self._tell(Refused(f"The status command of {title} fails, so no job is submitted. {limits} {error}"))
            self._warn("down", f"{title} does not answer. New jobs wait, and any that it already has go on. {error}")
            return
        if not self._ever_answered:
            self._refusals.clear()
        self._paused, self._ever_answered = False, True
        gap, self._last_listing = min(time.monotonic() - self._last_listing, _LONGEST_GAP), time.monotonic()
        by_name = defaultdict(list)
        for row in rows:
            by_name[row.name].append(row)
        for name, job in self._jobs.items():
            if not job.due:
                self._update(job, by_name[name], gap)
        if stuck := [row.id for row in rows if row.name in self._jobs and row.phase in _HOPELESS]:
            with contextlib.suppress(SchedulerError):
                self._scheduler.cancel(self._site.call, stuck)

    def _update(self, job: Job, rows: Sequence[Listed], gap: float) -> None:
        """Update a job from its rows in the listing. It has several if a submission that seemed to fail succeeded."""
        row = max(rows, key=lambda row: (row.phase.queued, row.phase is Phase.RUNNING, row.id == job.id), default=None)
        if row is not None and not job.id and not job.reported:
            self._report_id(job, row.id)
        if row is not None and row.phase.queued and row.phase not in _HOPELESS:
            job.silence = None
            if not job.reported:
                self._follow(job, row)
        elif not job.id and not job.claimed and not job.reported:
            job.due = True
        else:
            last, job.heartbeat = job.heartbeat, job.files.heartbeat()
            if job.silence is None:
                job.silence = 0.0
            elif job.heartbeat != last:
                job.silence, job.until = 0.0, time.time()
            else:
                job.silence += gap
            if not job.reported:
                self._judge(job, row, job.silence)

    def _follow(self, job: Job, row: Listed) -> None:
        """Report the state of a job that is still in the queue."""
        if row.phase is Phase.RUNNING:
            job.until = time.time()
            if job.claimed and job.since == math.inf:
                self._report_start(job)
        elif (job.since, job.note) != (math.inf, row.words):
            job.since, job.note = math.inf, row.words
            self._tell(Progress(job.evaluation, queued=True, note=row.words, case=job.case))
        if row.phase is Phase.HELD:
            self._warn("held", f"{self._title(job)} will not start until somebody intervenes: {row.words}.")
        elif row.phase is Phase.WAITING and (reason := re.sub(r"\d", "", row.words)) not in self._said:
            self._said[reason] = math.inf
            log.info("%s waits: %s.", self._title(job), row.words)

    def _judge(self, job: Job, row: Listed | None, silence: float) -> None:
        """Decide the outcome of a job that has left the queue, and had saved no result at the last check."""
        saved, began, phase = job.files.result(), job.files.has(CLAIM), row.phase if row else Phase.DONE
        if saved is not None and saved.status is not Outcome.LOST:
            self._report(job, saved)
            return
        if saved is None and phase is Phase.DONE and silence < LATE and (began or not job.files.has(UNSTARTED)):
            return
        how = f"{self._title(job)} ended{f' as {row.words}' if row else ''}"
        if row and phase is Phase.UNFIT:
            status, reason = Outcome.CANCELLED, f"it can never start. {row.words}"
            self._tell(Refused(f"{self._scheduler.title} refuses the job: {reason}"))
        elif phase is Phase.FAULTED:
            status, reason = Outcome.FAILED, f"{how}."
        elif phase is Phase.PREEMPTED or not began:
            status, reason = Outcome.CANCELLED, f"{how}{'' if began else ', before its simulation began'}."
            log.warning("%s Evaluation %d is submitted again.", reason, job.evaluation)
        elif phase is Phase.TIMED_OUT:
            status, reason = Outcome.TIMEOUT, f"{how}, at the scheduler's time limit. Set a longer cluster.time."
        else:
            status, reason = Outcome.LOST, f"{how}, without a result. {saved.error if saved else ''}".strip()
        reason = logs.with_tail(reason, job.files[LOG])
        started, finished = (job.since, job.until) if job.since <= job.until else (math.nan, math.nan)
        ended = saved or Ended(job.evaluation, status, started=started, finished=finished)
        self._report(job, replace(ended, status=status, error=reason))
        if not began and phase not in (Phase.PREEMPTED, Phase.FAULTED) and job.round == self._round:
            self._round, self._false_starts = self._round + 1, self._false_starts + 1  # one round counts once
            if self._false_starts >= _FALSE_STARTS:
                self._tell(Broken(f"The jobs do not start. {reason}"))

    def _submit(self, job: Job) -> None:
        script = self._site.script(job.files, self._assignments[job.kind])
        write_atomically(job.files[SCRIPT], script.encode(errors="surrogateescape"), durable=False)
        if job.order is not None:
            job.order.write(job.files)
        job.order, job.due, job.round = None, False, self._round
        try:
            self._report_id(job, self._scheduler.submit(self._site.call, job.files[SCRIPT]))
        except SchedulerError as error:  # the next listing shows whether it went through all the same
            self._paused = True
            if self._is_final(error, _REFUSAL_PATIENCE if job.kind in self._taken else 0):
                header = "\n".join(line for line in script.splitlines() if line.startswith(self._scheduler.prefix))
                self._tell(Refused(f"{self._scheduler.title} refuses the job. {error}\nIts header was:\n{header}"))
            else:
                self._warn("refused", f"{self._scheduler.title} has not taken a job, and is asked again later. {error}")
        else:
            self._taken.add(job.kind)
            self._refusals.clear()

    def _is_final(self, error: SchedulerError, patience: float) -> bool:
        """Whether the scheduler has refused so often in a row, and for so long, that waiting will not help."""
        self._refusals = [] if self._scheduler.may_pass(error) else [*self._refusals, time.monotonic()]
        return len(self._refusals) >= _FIRST_REFUSALS and time.monotonic() - self._refusals[0] >= patience

    def _report_id(self, job: Job, id: str) -> None:
        job.record = job.record | {"job": id}
        self._tell(Progress(job.evaluation, queued=job.since == math.inf, job=job.record, case=job.case))

    def _report_start(self, job: Job) -> None:
        job.claimed = True
        self._taken.add(job.kind)
        if (started := job.files.start(job.evaluation, job.case)) is not None and started.time < math.inf:
            job.since = started.time
            self._tell(started)

    def _report(self, job: Job, ended: Ended) -> None:
        job.due, job.reported = False, True
        self._tell(replace(ended, id=job.evaluation, case=job.case))
        if not ended.status.is_verdict:  # or a requeued job could run beside the next try
            job.files.remove([ORDER])

    def _title(self, job: Job) -> str:
        return f"{self._scheduler.title} job {job.id or job.files.name}"

    def _warn(self, kind: str, message: str) -> None:
        if time.monotonic() >= self._said.get(kind, 0):
            self._said[kind] = time.monotonic() + _WARNING_PAUSE
            log.warning("%s", message)
