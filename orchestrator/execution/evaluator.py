"""What one place in a pool does, in a Ray actor or in a thread of the driver."""

import contextlib
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from orchestrator.archive.outcome import Outcome
from orchestrator.archive.workdirs import WORK
from orchestrator.execution.confinement import Place, confinement
from orchestrator.execution.files import ARRAYS, RESULT, TryFiles
from orchestrator.execution.protocol import Ended, Task
from orchestrator.execution.worker import Assignment, Worker


class Evaluator:
    """A `Worker` for each fidelity level that it serves. It works on the first of its `places`."""

    def __init__(self, places: Sequence[Place], environment: Mapping[str, str] | None = None) -> None:
        self._places, self._environment = places, dict(environment or {})
        self._workers: dict[int, Worker] = {}
        self._saved: TryFiles | None = None
        self._left = threading.Event()

    def nodes(self) -> list[str]:
        """The ids of its nodes."""
        return [place.node for place in self._places]

    def start(
        self, run_dir: Path | None, number: int, levels: Mapping[int, Assignment]
    ) -> tuple[str, dict[int, list[Path]]]:
        """Start the first level's worker. Returns the host's name, and each level's `Worker.roots`.

        `run_dir` is None if this node cannot see it.
        """
        self._run_dir, hosts = run_dir, [place.host for place in self._places]
        first, *self._unused = levels
        environment = self._environment | confinement(self._places, levels[first].simulator.context)
        self._workers = {
            level: Worker(number, assignment.in_context(hosts=tuple(hosts)), run_dir and run_dir / WORK, environment)
            for level, assignment in levels.items()
        }
        self._workers[first].start()
        if self._left.is_set():  # while it was starting
            self.leave()
        return hosts[0], {level: worker.roots for level, worker in self._workers.items()}

    def evaluate(self, task: Task) -> Ended:
        """Raises `SettingsError` if this is the level's first task, and its simulator cannot start.

        To be called only once the last result is journalled. A success is saved in the run directory until then.
        """
        self._forget()
        worker = self._workers[task.level]
        if task.level in self._unused:
            worker.start()
            self._unused.remove(task.level)
        ended = worker.evaluate(task)
        if ended.status is Outcome.OK and self._run_dir is not None:
            with contextlib.suppress(OSError):  # the driver gets it all the same
                self._saved = TryFiles(self._run_dir, task.name)
                self._saved.save_result(task.inputs, ended, durable=False)
        return ended

    def cancel(self, task: Task) -> None:
        """End this task, unless it has ended."""
        self._workers[task.level].cancel(task)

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

    def close(self, journalled: bool) -> None:
        """At the end of the run."""
        self.leave(journalled)

    def _forget(self) -> None:
        saved, self._saved = self._saved, None
        if saved is not None:
            with contextlib.suppress(OSError):
                saved.remove([RESULT, ARRAYS])
