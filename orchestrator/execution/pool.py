"""The executor for Ray and for plain processes: as many evaluators as fit, which are replaced when they die.

Levels and cases with equal resources (a *shape*) share their workers. If there are several shapes, workers are started
and ended to suit the tasks that wait.
"""

import concurrent.futures
import contextlib
import functools
import itertools
import math
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from orchestrator.archive import workdirs
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.run_log import RunLogger
from orchestrator.errors import StudyError, brief
from orchestrator.execution import files, placement
from orchestrator.execution.events import Broken, Deadline, Events, Remote
from orchestrator.execution.protocol import Ended, Executor, Kind, Progress, Started, Task
from orchestrator.execution.resources import Resources
from orchestrator.execution.worker import Assignment, by_kind
from simulators import SettingsError

log = RunLogger(__name__)

_SURVEY_PAUSE = 2.0  # seconds between looks at the cluster's nodes
_PATIENCE = 30.0  # seconds after which a worker that the cluster has not placed is overdue
_LINGER = 2.0  # seconds that an idle worker may wait for a task of its shape; a new one takes about as long to start
_START_FAILURES = 5  # in a row, after which the run ends unless another worker of that shape is left
_CLOSING_TIME = 8.0  # seconds to wait for the workers to clean up


@dataclass(frozen=True)
class Session:
    """What a pool needs to know of its whole cluster. The pool calls these often, so they must not block."""

    alive: Callable[[], bool] = lambda: True
    """False once Ray itself has died."""
    elastic: bool = False
    """Whether more nodes may join later."""
    news: Callable[[], Deadline | None] = lambda: None
    """Returns a `Deadline` if there is news of the allocation's end since the last call."""


class Machines(Protocol):
    """The machines on which a pool starts its evaluators."""

    session: Session = Session()

    def survey(self) -> placement.Nodes:
        """The current nodes and their resources. Raises `ConnectionError` if the cluster does not answer."""

    def evaluator(self, shape: Resources) -> Remote:
        """Create an `Evaluator`. It starts once the cluster has room for it."""


def cpus_wanted(workers: int | None, levels: Sequence[Assignment]) -> int:
    """The CPUs that `workers` workers of the largest shape need. None counts as one worker."""
    return (workers or 1) * max(level.resources.cpus for level in levels)


@dataclass(eq=False)
class _Worker(placement.Tenant):
    number: int
    remote: Remote
    since: float
    """When it was created, or last became idle."""
    started: bool = False
    host: str = ""
    roots: dict[Kind, list[Path]] = field(default_factory=dict)


class Pool(Executor):
    """`assignments` has one entry for each fidelity level and case. If `workers` is None, as many run as fit."""

    def __init__(
        self, machines: Machines, run_dir: Path, assignments: Sequence[Assignment], workers: int | None, events: Events
    ) -> None:
        self._machines, self._run_dir, self._assignments, self._events = machines, run_dir, by_kind(assignments), events
        self._session, self._explicit = machines.session, workers
        self._shapes = {kind: assignment.resources for kind, assignment in self._assignments.items()}
        self._smallest = min(self._shapes.values())
        self._running: dict[str, tuple[_Worker, Task]] = {}  # by the task's name
        self._numbers = itertools.count()
        self._workers: dict[int, _Worker] = {}
        self._idle: dict[Resources, list[_Worker]] = {shape: [] for shape in self._shapes.values()}
        self._refused: dict[tuple[int, str], Resources] = {}  # tasks that found no worker since `maintain`
        self._leaving: Collection[_Worker] = ()  # they get no more tasks, since a waiting task needs their room
        self._size = 0
        self._start_failures = 0
        self._last_failure = -1  # the number of the newest worker at that moment
        self._next_start = 0.0
        self._complain_at = time.monotonic() + _PATIENCE
        self._nodes = machines.survey()
        for shape in self._idle:
            if not placement.room(shape, self._nodes):
                if not self._session.elastic:
                    raise StudyError(placement.misfit(shape, self._nodes))
                log.warning("%s The run waits for nodes to join.", placement.misfit(shape, self._nodes))
        (run_dir / files.FOLDER).mkdir(exist_ok=True)
        self._closed = threading.Event()
        self._surveyor = threading.Thread(target=self._keep_surveying, daemon=True)
        self._surveyor.start()

    @property
    def size(self) -> int:
        """The number of workers that have started, or are starting and have room."""
        return self._size

    def can_take(self, id: int, level: int, case: str = "") -> bool:
        if (worker := self._free(self._shapes[level, case])) is None:
            self._refused[id, case] = self._shapes[level, case]
        return worker is not None

    def submit(self, task: Task) -> Started:
        worker = self._free(self._shapes[task.kind])
        assert worker is not None
        self._idle[worker.shape].remove(worker)
        self._refused.pop((task.id, task.case), None)
        workdir = workdirs.next_try(worker.roots[task.kind], task.id, task.case)
        task, worker.busy = replace(task, workdir=workdir.name), True
        self._running[task.name] = worker, replace(task, earlier={})
        if task.parcels and (work := self._run_dir / workdirs.WORK) not in worker.roots[task.kind]:
            folder = workdirs.between_cases(work, task.id)
            task = replace(task, parcels={case: (folder / str(n)).read_bytes() for case, n in task.parcels.items()})
        self._events.when_done(worker.remote.call("evaluate", task), functools.partial(self._evaluated, task.name))
        return Started(task.id, time.time(), worker.host, str(workdir), task.case)

    def cancel(self, id: int) -> None:
        for worker, task in self._running.values():
            if task.id == id:
                worker.remote.call("cancel", task)

    def maintain(self, useful: int) -> None:
        """Start missing workers, up to `useful`. Workers that do not fit yet show the demand to an autoscaler."""
        if not self._session.alive():
            self._events.put(Broken("Ray has died.", gracefully=False))
            return
        if (deadline := self._session.news()) is not None:
            self._events.put(deadline)
        refused, self._refused = self._refused, {}
        if len(self._idle) == 1:
            self._fill(useful)
        else:
            self._follow(list(dict.fromkeys(refused[key] for key in sorted(refused))), useful)

    def close(self, *, journalled: bool) -> None:
        """Ends every simulation."""
        self._closed.set()
        self._surveyor.join(1)
        if self._session.alive():
            calls = [w.remote.call("close", journalled and not w.busy) for w in self._workers.values() if w.started]
            concurrent.futures.wait(calls, timeout=_CLOSING_TIME)
            for worker in list(self._workers.values()):
                self._remove(worker)

    def _free(self, shape: Resources) -> _Worker | None:
        return next((worker for worker in self._idle[shape] if worker not in self._leaving), None)

    def _fill(self, useful: int) -> None:
        """With a single shape, start all workers at once, without waiting for tasks."""
        room = placement.room(self._smallest, self._nodes)
        wanted = min(self._explicit or max(room, 1), useful)
        possible = wanted if self._session.elastic else min(wanted, max(room, 1))
        self._add(self._smallest, possible - len(self._workers))
        starting = [worker for worker in self._workers.values() if not worker.started]
        ready = len(self._workers) - len(starting)
        for worker in starting[::-1][: max(len(self._workers) - max(wanted, room), 0)]:
            self._remove(worker)
        self._size = max(ready, min(len(self._workers), room))
        if (starting or room < wanted) and time.monotonic() > self._complain_at and ready < wanted:
            self._complain_at = math.inf
            started = f"{ready} of {wanted} workers have started."
            if room < wanted:
                log.warning("%s The cluster has room for %d, with %s. The rest wait.", started, room, self._smallest)
            elif self._session.elastic and not all(worker.nodes for worker in starting):
                log.warning("%s Ray has yet to place some. Other jobs may hold the cluster's CPUs.", started)
            else:
                log.info("%s The rest are still starting.", started)

    def _follow(self, waiting: Sequence[Resources], useful: int) -> None:
        """With several shapes, make room for those that tasks wait for, beginning with the oldest task."""
        self._leaving = ()
        for rank, shape in enumerate(waiting if useful else ()):
            if not self._serve(shape, waiting[:rank], useful):
                break
        busy = [worker for worker in self._workers.values() if worker.busy]
        more = placement.room(self._smallest, placement.left_by(busy, self._nodes))
        self._size = min(max(len(busy) + more, 1), self._explicit or useful + len(busy))

    def _serve(self, shape: Resources, older: Collection[Resources], useful: int) -> bool:
        """Start or make room for workers of `shape`. Returns whether later tasks may use the room that is left."""
        now, workers, most = time.monotonic(), list(self._workers.values()), self._explicit or math.inf
        own = [worker for worker in workers if worker.shape == shape]
        others = [worker for worker in workers if worker.started and worker.shape not in (shape, *older)]
        if not placement.room(shape, self._nodes):
            self._add(shape, 1 - len(own))  # for the autoscaler to see
            return True
        # Until a worker has its place, another could take the room that was made for it.
        if any(not w.nodes and now < w.since + _PATIENCE and placement.room(w.shape, self._nodes) for w in workers):
            return False
        if any(not worker.nodes for worker in own):  # other jobs hold resources that seemed free
            self._leaving = others if not any(worker.started for worker in own) else ()
            for worker in [worker for worker in self._leaving if not worker.busy]:
                self._dismiss(worker)
            return not self._leaving
        if not all(worker.started for worker in own):
            return True
        placed = [worker for worker in workers if worker.nodes]
        # A shape that already has a worker will get its turn, so it displaces only workers that have been idle.
        movable = [worker for worker in others if not own or (not worker.busy and now > worker.since + _LINGER)]
        found = placement.in_the_way(shape, self._nodes, placed, movable, most)
        if found is None:
            return True
        leaving = [worker for worker in movable if worker in found]
        if any(worker.busy for worker in leaving):
            self._leaving = leaving
            return False
        for worker in leaving:
            self._dismiss(worker)
            placed.remove(worker)
        # How many tasks wait is unknown. So the smallest shape fills all free room, and the others double in number.
        wanted = useful - len(own) if shape == self._smallest else max(len(own), 1)
        fitting = placement.room(shape, placement.left_by(placed, self._nodes))
        self._add(shape, int(min(wanted, fitting, most - len(placed))))
        return False

    def _keep_surveying(self) -> None:
        """Refresh the list of nodes. It has its own thread, since the query blocks while the head is busy or gone."""
        while not self._closed.wait(_SURVEY_PAUSE) and self._session.alive():
            with contextlib.suppress(ConnectionError):
                self._nodes = self._machines.survey()

    def _add(self, shape: Resources, count: int) -> None:
        for _ in range(count if time.monotonic() >= self._next_start else 0):
            kinds = {kind: self._assignments[kind] for kind, own in self._shapes.items() if own == shape}
            worker = _Worker(shape, next(self._numbers), self._machines.evaluator(shape), time.monotonic())
            self._workers[worker.number] = worker
            self._events.when_done(worker.remote.call("nodes"), functools.partial(_placed, worker))
            self._events.when_done(worker.remote.start(worker.number, kinds), functools.partial(self._started, worker))

    def _started(self, worker: _Worker, where: Any, error: BaseException | None) -> Broken | None:
        if worker.number not in self._workers:
            return None
        if error is None:
            (worker.host, worker.roots), worker.started, self._start_failures = where, True, 0
            self._release(worker)
            self._events.when_done(worker.remote.call("watch"), lambda *_: self._remove(worker))
            self._listen(worker)
        else:
            if worker.number > self._last_failure:  # those that started together, as on a lost node, count once
                self._start_failures, self._last_failure = self._start_failures + 1, max(self._workers)
            self._remove(worker)
            self._next_start = time.monotonic() + min(0.1 * 2 ** min(self._start_failures, 10), 60)
            reason = f"A worker could not start: {error if isinstance(error, SettingsError) else brief(error)}"
            hopeless = isinstance(error, SettingsError) or self._start_failures >= _START_FAILURES
            if hopeless and not any(other.shape == worker.shape for other in self._workers.values()):
                return Broken(reason)
            log.warning("%s", reason)
        return None

    def _listen(self, worker: _Worker) -> None:
        """Forward a worker's outputs so far. The call blocks until there are any, so other studies pay nothing."""

        def heard(news: tuple[str, Progress] | None, _: BaseException | None) -> Progress | None:
            if news is None or worker.number not in self._workers:
                return None
            self._listen(worker)
            return news[1] if news[0] in self._running else None

        self._events.when_done(worker.remote.call("news"), heard)

    def _evaluated(self, name: str, ended: Ended, error: BaseException | None) -> Ended:
        worker, task = self._running.pop(name)
        worker.busy = False
        if error is None:
            if worker.number in self._workers:
                self._release(worker)
            return ended
        self._remove(worker)
        if isinstance(error, SettingsError):
            self._events.put(Broken(f"A worker could not start: {error}"))
        saved = files.TryFiles(self._run_dir, task.name).result()
        return saved or Ended(task.id, Outcome.LOST, brief(error), worker=worker.number, case=task.case)

    def _release(self, worker: _Worker) -> None:
        worker.since = time.monotonic()
        self._idle[worker.shape].append(worker)

    def _dismiss(self, worker: _Worker) -> None:
        """Let an idle worker clean up and end. Its last result reached the journal before this `maintain`."""
        del self._workers[worker.number]
        self._idle[worker.shape].remove(worker)
        self._events.when_done(worker.remote.call("leave"), lambda *_: worker.remote.kill())

    def _remove(self, worker: _Worker) -> None:
        if self._workers.pop(worker.number, None):
            with contextlib.suppress(ValueError):
                self._idle[worker.shape].remove(worker)
            worker.remote.kill()


def _placed(worker: _Worker, nodes: Sequence[str] | None, error: BaseException | None) -> None:
    worker.nodes = nodes or ()
