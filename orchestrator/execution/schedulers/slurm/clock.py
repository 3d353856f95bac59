"""When an allocation ends, and telling the driver in time."""

import contextlib
import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator

from orchestrator.execution.events import Deadline
from orchestrator.execution.schedulers.commands import SchedulerError
from orchestrator.execution.schedulers.slurm.adapter import SLURM, SlurmJob

_EARLIEST = 60  # seconds by which Slurm may send its warning sooner than asked
_RETRY = 60.0


def own_job(id: str) -> SlurmJob | None:
    """None if Slurm does not answer."""
    with contextlib.suppress(SchedulerError):
        return SLURM.job(id)
    return None


def warning_time(limit: float | None) -> int:
    """Seconds ahead of the limit at which Slurm is to send USR1."""
    return int(min(_in_minutes(limit) / 4, 120))


def deadline(job: SlurmJob | None, now: float, *, warned: bool) -> Deadline | None:
    """What the driver should know by now.

    It hears of the end half-way through, since a simulation may take far longer than Slurm's warning leaves. Until
    then it starts anything, so that one freak duration in the past cannot keep it from working at all.
    """
    if job is None or job.end is None or not job.limit:
        return Deadline(now + warning_time(None) / 2, drain=True) if warned else None
    last = job.end - min(job.limit / 6, 60)  # the rest is for saving and requeueing
    if warned:  # one that comes long before its time was sent by hand
        return Deadline(last, drain=job.end - now > warning_time(job.limit) + _EARLIEST)
    return Deadline(last) if now >= job.end - job.limit / 2 else None


@contextlib.contextmanager
def watching(id: str) -> Iterator[Callable[[], Deadline | None]]:
    """Gives a function that returns each `Deadline` of this job once, and never waits for Slurm."""
    warnings: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False ends the watch
    news: queue.SimpleQueue[Deadline] = queue.SimpleQueue()

    def watch() -> None:
        warned = False
        while True:
            job, pause = own_job(id), None
            if found := deadline(job, time.time(), warned=warned):
                news.put(found)
            elif job is None:
                pause = _RETRY
            elif job.end is not None and job.limit:
                pause = max(job.end - job.limit / 2 - time.time(), 0) + 0.1
            with contextlib.suppress(queue.Empty):
                if not (warned := warnings.get(timeout=pause)):
                    return

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGUSR1, lambda *_: warnings.put(True))
            stack.callback(signal.signal, signal.SIGUSR1, previous or signal.SIG_DFL)
        threading.Thread(target=watch, daemon=True).start()
        stack.callback(warnings.put, False)
        yield lambda: None if news.empty() else news.get()


def _in_minutes(limit: float | None) -> float:
    """Slurm rounds a limit up to whole minutes, and takes 0 for none."""
    return 60 * math.ceil(limit / 60) if limit else math.inf
