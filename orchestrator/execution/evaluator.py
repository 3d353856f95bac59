"""One member of a pool, which runs one simulation at a time. It lives in a Ray actor or in a thread of the driver."""

import contextlib
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from orchestrator.archive.outcome import Outcome
from orchestrator.archive.workdirs import WORK
from orchestrator.execution.confinement import Place, confinement
from orchestrator.execution.files import ARRAYS, RESULT, TryFiles
from orchestrator.execution.protocol import Ended, Kind, Progress, Task
from orchestrator.execution.watch import Watch
from orchestrator.execution.worker import Assignment, Worker

MOST_STARTED = 10  # simulator processes that an evaluator keeps alive; each level and case needs its own
_NEWS_PAUSE = 1.0  # the least seconds between two reports of a simulation's progress


class Evaluator:
    """Holds a `Worker` for each fidelity level and case that it serves. It runs on the first node of `places`."""

    def __init__(self, places: Sequence[Place], environment: Mapping[str, str] | None = None) -> None:
        self._places, self._environment = places, dict(environment or {})
        self._workers: dict[Kind, Worker] = {}
        self._started: list[Kind] = []  # the most recently used comes last
        self._latest: tuple[Task, Watch] | None = None
        self._has_news, self._told = threading.Event(), 0.0
        self._saved: TryFiles | None = None
        self._left = threading.Event()

    def nodes(self) -> list[str]:
        """The ids of its nodes."""
        return [place.node for place in self._places]

    def start(
        self, run_dir: Path | None, number: int, kinds: Mapping[Kind, Assignment]
    ) -> tuple[str, dict[Kind, list[Path]]]:
        """Start the workers of the first level. Returns the host's name, and the `Worker.roots` of each kind of task.

        `run_dir` is None if this node cannot see it.
        """
        self._run_dir, hosts = run_dir, [place.host for place in self._places]
        first = next(iter(kinds))
        self._workers = {}
        for kind, assignment in kinds.items():
            environment = self._environment | confinement(self._places, assignment.simulator.context)
            placed = assignment.in_context(hosts=tuple(hosts))
            self._workers[kind] = Worker(number, placed, run_dir and run_dir / WORK, environment)
        # Start all cases now. Starting each on demand would put the workers out of step, and delay every design.
        for kind in [kind for kind in kinds if kind[0] == first[0]][:MOST_STARTED]:
            self._ready(kind)
        if self._left.is_set():  # while it was starting
            self.leave()
        return hosts[0], {kind: worker.roots for kind, worker in self._workers.items()}

    def evaluate(self, task: Task) -> Ended:
        """Run a task. Raises `SettingsError` if it is the first of its kind, and its simulator cannot start.

        A success is saved in the run directory until the next call. So call this only once the last result is in the
        journal.
        """
        self._forget()
        ended = self._ready(task.kind).evaluate(task)
        self._latest = None
        if ended.status is Outcome.OK and self._run_dir is not None:
            with contextlib.suppress(OSError):  # the driver gets it all the same
                self._saved = TryFiles(self._run_dir, task.name)
                self._saved.save_result(task.inputs, ended, durable=False)
        return ended

    def cancel(self, task: Task) -> None:
        """End this task, if it is still running."""
        self._workers[task.kind].cancel(task)

    def news(self) -> tuple[str, Progress] | None:
        """Wait for new outputs of the running simulation. Returns them with the task's name, or None after `leave`."""
        while self._has_news.wait() and not self._left.is_set():
            time.sleep(max(self._told + _NEWS_PAUSE - time.monotonic(), 0))
            self._has_news.clear()
            if self._left.is_set():
                break
            if (latest := self._latest) is not None:
                (task, watch), self._told = latest, time.monotonic()
                return task.name, Progress(task.id, case=task.case, values=watch.shown())
        return None

    def watch(self) -> None:
        """Block until `leave` is called. In a Ray actor, this call fails as soon as the actor dies."""
        self._left.wait()

    def leave(self, journalled: bool = True) -> None:
        """End all processes of the workers. `journalled` says that the last result is safe, so its files may go."""
        for worker in self._workers.values():
            worker.close(journalled=journalled)
        if journalled:
            self._forget()
        self._left.set()
        self._has_news.set()

    def close(self, journalled: bool) -> None:
        """Like `leave`, at the end of the run."""
        self.leave(journalled)

    def _ready(self, kind: Kind) -> Worker:
        worker = self._workers[kind]
        if self._started:
            self._workers[self._started[-1]].discard_last()
        if kind in self._started:
            self._started.remove(kind)
        else:
            if len(self._started) >= MOST_STARTED:
                self._workers[self._started.pop(0)].end_simulator()
            worker.on_progress = self._note
            worker.start()
        self._started.append(kind)
        return worker

    def _note(self, task: Task, watch: Watch) -> None:
        self._latest = task, watch
        self._has_news.set()

    def _forget(self) -> None:
        saved, self._saved = self._saved, None
        if saved is not None:
            with contextlib.suppress(OSError):
                saved.remove([RESULT, ARRAYS])
