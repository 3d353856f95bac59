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
    """What Slurm says of this job, or None if Slurm does not answer."""
    with contextlib.suppress(SchedulerError):
        return SLURM.job(id)
    return None


def warning_time(limit: float | None) -> int:
    """Seconds ahead of the limit at which Slurm is to send USR1."""
    return int(min(_in_minutes(limit) / 4, 120))


def deadline(job: SlurmJob | None, now: float, *, warned: bool) -> Deadline | None:
    """The deadline that the driver should be told of now, if any.

    The driver is told when half of the time is used, since a simulation may take far longer than Slurm's warning
    leaves. Before that it starts any simulation, so that one very long earlier one cannot block all work.
    """
    if job is None or job.end is None or not job.limit:
        return Deadline(now + warning_time(None) / 2, drain=True) if warned else None
    last = job.end - min(job.limit / 6, 60)  # the rest is for saving and requeueing
    if warned:  # a warning that comes far too early was sent by hand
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
    """A time limit in seconds, rounded up to whole minutes as Slurm does. No limit, or 0, gives infinity."""
    return 60 * math.ceil(limit / 60) if limit else math.inf
