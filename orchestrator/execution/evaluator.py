"""What one place in a pool does, in a Ray actor or in a thread of the driver."""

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

MOST_STARTED = 10  # simulators' processes, of which each level and case has its own
_NEWS_PAUSE = 1.0  # seconds


class Evaluator:
    """A `Worker` for each fidelity level and case that it serves. It works on the first of its `places`."""

    def __init__(self, places: Sequence[Place], environment: Mapping[str, str] | None = None) -> None:
        self._places, self._environment = places, dict(environment or {})
        self._workers: dict[Kind, Worker] = {}
        self._started: list[Kind] = []  # the one that was used last is last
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
        """Start the first level's workers. Returns the host's name, and each kind's `Worker.roots`.

        `run_dir` is None if this node cannot see it.
        """
        self._run_dir, hosts = run_dir, [place.host for place in self._places]
        first = next(iter(kinds))
        environment = self._environment | confinement(self._places, kinds[first].simulator.context)
        self._workers = {
            kind: Worker(number, assignment.in_context(hosts=tuple(hosts)), run_dir and run_dir / WORK, environment)
            for kind, assignment in kinds.items()
        }
        # Cases that began at different times would put the workers out of step, and spread each design over two turns.
        for kind in [kind for kind in kinds if kind[0] == first[0]][:MOST_STARTED]:
            self._ready(kind)
        if self._left.is_set():  # while it was starting
            self.leave()
        return hosts[0], {kind: worker.roots for kind, worker in self._workers.items()}

    def evaluate(self, task: Task) -> Ended:
        """Raises `SettingsError` if this is the first task of its kind, and its simulator cannot start.

        To be called only once the last result is journalled. A success is saved in the run directory until then.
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
        """End this task, unless it has ended."""
        self._workers[task.kind].cancel(task)

    def news(self) -> tuple[str, Progress] | None:
        """Waits until a simulation has new outputs so far, and gives them with its task's name. None once it leaves."""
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
        """Returns when it leaves. In a Ray actor, the call fails the moment that it dies."""
        self._left.wait()

    def leave(self, journalled: bool = True) -> None:
        """End all that its workers have started."""
        for worker in self._workers.values():
            worker.close(journalled=journalled)
        if journalled:
            self._forget()
        self._left.set()
        self._has_news.set()

    def close(self, journalled: bool) -> None:
        """At the end of the run."""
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
