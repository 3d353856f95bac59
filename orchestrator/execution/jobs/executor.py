"""Batch jobs as the executor: the driver's end of the `Tracker`, which works in a thread."""

import concurrent.futures
import contextvars
import functools
import itertools
import queue
import threading
from collections.abc import Callable, Sequence

from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.journal import Record
from orchestrator.archive.run_log import RunLogger
from orchestrator.errors import StudyError
from orchestrator.execution.events import Broken, Events, in_thread
from orchestrator.execution.files import FOLDER, TryFiles
from orchestrator.execution.jobs.site import Site
from orchestrator.execution.jobs.task import Order
from orchestrator.execution.jobs.tracker import Job, Refused, Tracker
from orchestrator.execution.protocol import Ended, Executor, Progress, Started, Task
from orchestrator.execution.status import left_running
from orchestrator.execution.worker import Assignment, by_kind

log = RunLogger(__name__)

_WORKERS = 10  # the most jobs at once, where the study does not say
_IDLE = 0.1  # seconds that the tracker sleeps when it has nothing to do
_CLOSING_TIME = 10.0  # seconds to wait for the tracker's thread to end


class JobExecutor(Executor):
    """Runs each task as a batch job. `assignments` has one entry for each fidelity level and case."""

    def __init__(self, site: Site, run: RunDirectory, assignments: Sequence[Assignment], events: Events) -> None:
        self._site, self._run, self._assignments, self._events = site, run, by_kind(assignments), events
        for assignment in assignments:
            site.check(assignment)
        (run.path / FOLDER).mkdir(exist_ok=True)
        self._size = run.state.header["config"]["workers"] or _WORKERS
        self._jobs: list[Job] = []  # those that count towards `workers`
        self._latest: dict[tuple[int, str], Job] = {}  # by id and case, until the driver has heard of its end
        self._once_journalled: list[Callable[[], None]] = []
        self._for_tracker: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._any_started = self._detached = False
        self._closed = threading.Event()
        self._tracker = Tracker(site, run.path, assignments, lambda news: events.call(lambda: self._hear(news)))
        log.info("Each evaluation is a job of %s, up to %d at once.", site.scheduler.title, self._size)
        self._tracking = in_thread(contextvars.copy_context().run, self._track)
        events.when_done(self._tracking, lambda *_: self._tracking.result())  # which raises its error in the driver

    @property
    def size(self) -> int:
        """The most jobs that may be queued or running."""
        return int(self._size)

    def can_take(self, id: int, level: int, case: str = "") -> bool:
        return len(self._jobs) < self._size

    def submit(self, task: Task) -> Progress:
        """The job is submitted only after its name is in the journal, so that a resume can always find it."""
        taken = {job.record["worker"] for job in self._jobs}
        number = next(number for number in itertools.count() if number not in taken)
        record = {"id": task.id, "name": task.name, "job": "", "scheduler": self._site.name, "worker": number}
        record |= {"run_dir": str(self._run.path), "study": self._run.copies.place}
        record |= {"case": task.case} if task.case else {}
        order = Order(self._site.name, number, self._site.within_time(self._assignments[task.kind]), task)
        self._follow(Job(TryFiles(self._run.path, task.name), record, task.level, order, due=True))
        return Progress(task.id, queued=True, job=record, case=task.case)

    def cancel(self, id: int) -> None:
        if jobs := [job for job in self._latest.values() if job.evaluation == id]:
            self._once_journalled.append(functools.partial(self._tracker.cancel, jobs))

    def recover(self, job: Record) -> bool:
        if job["scheduler"] != self._site.name:
            return False
        self._any_started = True
        self._follow(Job(TryFiles(self._run.path, job["name"]), job, self._run.state.waiting[job["id"]].level))
        return True

    def maintain(self, useful: int) -> None:
        """Pass the pending work to the tracker. If `useful` is 0, cancel the jobs that have not started."""
        for step in [*self._once_journalled, *([] if useful else [self._tracker.cancel_waiting])]:
            self._for_tracker.put(step)
        self._once_journalled = []
        self._jobs = [job for job in self._jobs if not job.over]

    def detach(self) -> bool:
        self._detached = True
        self._closed.set()
        return True

    def close(self, *, journalled: bool) -> None:
        """Stop tracking, and leave the jobs as they are. `recovery` decides what becomes of them."""
        self._closed.set()
        concurrent.futures.wait([self._tracking], _CLOSING_TIME)
        if (self._detached or not journalled) and (advice := left_running(self._run.path)):
            log.warning("%s", advice)

    def _follow(self, job: Job) -> None:
        self._jobs.append(job)
        self._latest[job.evaluation, job.case] = job
        self._once_journalled.append(functools.partial(self._tracker.add, job))

    def _track(self) -> None:
        while not self._closed.is_set():
            if not self._for_tracker.empty():
                self._for_tracker.get()()
            elif not self._tracker.step():
                self._closed.wait(_IDLE)

    def _hear(self, news: object) -> object:
        match news:
            case Started():
                self._any_started = True
            case Ended():
                job = self._latest.pop((news.id, news.case))
                self._once_journalled.append(functools.partial(self._tracker.release, job))
            case Refused(reason) if not self._any_started:  # clean up, so that the corrected command can be repeated
                self.close(journalled=True)
                self._tracker.withdraw(self._jobs)
                for job in self._jobs:
                    job.files.remove()
                raise StudyError(reason)
            case Refused(reason):
                return Broken(reason)
        return news
