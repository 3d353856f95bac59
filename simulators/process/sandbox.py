"""Run a simulator in a process of its own, where it can be timed out and can crash."""

import contextlib
import math
import os
import secrets
import shutil
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, cast

from simulators.base import Context, Inputs
from simulators.errors import (
    ProgramError,
    SettingsError,
    SimulationAbortedError,
    SimulationKilledError,
    SimulationTimeoutError,
)
from simulators.loading import import_path
from simulators.process import logs
from simulators.process.arguments import THREAD_VARIABLES
from simulators.process.channel import Channel
from simulators.process.launchers import mpi_defaults
from simulators.process.memory import HOST_MARK, MemoryWatch, TooMuchMemoryError, as_size
from simulators.process.program import IN_SANDBOX
from simulators.process.survivors import Left
from simulators.process.tree import KILL_SIGNALS, ProcessTree, Sink, signal_name
from simulators.spec import Spec

LOG = "simulator.log"

_BOOTSTRAP = (
    f"import sys; descriptor, *sys.path[:] = sys.argv[1:]; del sys.argv[1:]; {HOST_MARK}; serve(int(descriptor))"
)
_ASLEEP = 2.0  # seconds by which a wait must overrun to show that the job was suspended
_EXIT_TIME = 1.0  # seconds for an idle host to run its exit handlers

_Answer = tuple[type[Exception] | None, Any, Left]
Listener = Callable[[list[dict[str, Any]]], None]
"""Receives the outputs so far. It can end the simulation by raising `SimulationAbortedError`."""


class _Host:
    """One host process, from its start to its end."""

    def __init__(self, context: Context, changes: Mapping[str, str | None]) -> None:
        threads = dict.fromkeys(THREAD_VARIABLES, str(context.cpus // context.nodes))
        changed = {**mpi_defaults(context), **os.environ, **changes, **threads, IN_SANDBOX: "1"}
        env = {name: value for name, value in changed.items() if value is not None}
        self._limit = context.memory
        self._memory: MemoryWatch | None = None
        env.setdefault("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")  # or a killed program's last lines are lost
        ours, theirs = socket.socketpair()
        with theirs:
            args = [sys.executable, "-c", _BOOTSTRAP, str(theirs.fileno()), *import_path()]
            self.tree = ProcessTree(sys.executable, args, env, cwd=Path("/"), keep=[theirs.fileno()], detach=True)
        self.channel = Channel(ours)
        self.tree.watch(ours.fileno())

    def is_alive(self, sink: Sink) -> bool:
        self.tree.wait(sink, 0)
        return not self.tree.ended and self.tree.reported("exited") is None

    def ask(self, message: Any, sink: Sink, timeout: float | None, listener: Listener | None) -> _Answer | None:
        """The host's answer, or `None` if it died. Raises `TimeoutError` or `TooMuchMemoryError`."""
        now = time.monotonic()  # taken once a round, so that a suspension between two waits shows too
        deadline = now + (math.inf if timeout is None else timeout)
        pid = self.tree.reported("started")  # None for the first request, so the set-up is not watched
        memory = self._memory = None if pid is None else MemoryWatch(pid, self._limit)
        with contextlib.suppress(ConnectionError):
            self.channel.send(message)
        while not self.tree.ended:
            left, wake = deadline - now, min(deadline, memory.due if memory else math.inf)
            if self.tree.wait(sink, wake - now):
                try:
                    answer = self.channel.receive()
                    if isinstance(answer, list):
                        if left <= 0:
                            raise TimeoutError
                        if listener is not None:
                            listener(answer)
                        self.channel.send(True)
                    elif answer is not None:
                        self.tree.drain(sink)
                        return cast(_Answer, answer)
                except (EOFError, ConnectionError):
                    self._hang_up()
            elif left <= 0 and self.tree.reported("exited") is None:
                raise TimeoutError
            expected, now = max(wake, now), time.monotonic()
            if (overrun := now - expected) > _ASLEEP and left > 0:
                deadline += overrun
            if memory and now >= memory.due:
                memory.look()
        return None

    def _hang_up(self) -> None:
        if self.channel.connection.fileno() >= 0:
            self.tree.unwatch(self.channel.connection.fileno())
            self.channel.connection.close()

    def close(self, sink: Sink, patience: float = 0) -> None:
        self._hang_up()
        deadline = time.monotonic() + patience
        while not self.tree.ended and time.monotonic() < deadline:
            self.tree.wait(sink, deadline - time.monotonic())
        self.tree.close(sink)

    def death(self) -> tuple[type[Exception], str]:
        if (number := self.tree.reported("failed")) is not None:
            return ProgramError, f"cannot start {sys.executable}: {os.strerror(number)}"
        code = self.tree.reported("exited")
        if code is None:
            return SimulationKilledError, "the simulation was stopped from outside"
        if -code in KILL_SIGNALS:
            held = f", while it held {as_size(self._memory.last)}" if self._memory and self._memory.last else ""
            return SimulationKilledError, f"the simulation was killed by {signal_name(-code)}{held}"
        if code < 0:
            return ProgramError, f"the simulation crashed with {signal_name(-code)}"
        return ProgramError, f"the simulation exited with status {code} instead of returning its outputs"


class Sandbox:
    """Evaluates one point at a time in a host process, which is started when needed and kept between evaluations.

    The host and all that it started end at a timeout, at a crash, on `close`, and when this process dies.

    A process pool or a server stays in the folder in which it started. If the simulator leaves one running, the host is
    restarted in one fixed folder. After each evaluation, that folder's files are moved to the working directory.
    """

    def __init__(self, spec: Spec, env: Mapping[str, str | None] | None = None, *, rereading: bool = False) -> None:
        """`env` has changes to the host's environment, in which None removes a variable.

        With `rereading`, `evaluate` calls the simulator's `reread`, and its programs need not be installed.
        """
        self.spec, self._env, self._rereading = spec, env or {}, rereading
        self._host: _Host | None = None
        self._busy = threading.RLock()
        self._fixed: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self) -> None:
        """Wait until the simulator is built and has found its programs. Raises `SettingsError` if it cannot."""
        with self._busy:
            self._ready()

    def evaluate(
        self,
        inputs: Inputs,
        workdir: Path,
        timeout: float | None = None,
        *,
        seed: int | None = None,
        listener: Listener | None = None,
    ) -> dict[str, Any]:
        """The outputs, as plain values. Raises `SimulationError`, or `SettingsError` as `start` does."""
        with self._busy:
            try:
                with self._folder_for(workdir.absolute()) as folder, contextlib.closing(logs.Log(workdir / LOG)) as log:
                    host = self._ready()
                    answer = self._ask(host, (dict(inputs), str(folder), seed), log.write, timeout, listener)
                    if answer is not None and answer[2] is not Left.NOTHING:
                        self._handle_survivors(answer, workdir.absolute(), log.write)
            except TimeoutError:
                reason = f"the simulation was killed at its timeout of {timeout:g} s"
                raise SimulationTimeoutError(_with_latest_log(reason, workdir)) from None
            except SimulationAbortedError as abort:
                raise SimulationAbortedError(_with_latest_log(str(abort), workdir)) from None
            except TooMuchMemoryError as excess:
                raise ProgramError(_with_latest_log(str(excess), workdir)) from None
        if answer is None:
            error, reason = host.death()
            raise error(_with_latest_log(reason, workdir))
        failure, result, _ = answer
        if failure is not None:
            raise failure(result)
        moved = str(folder), str(workdir.absolute())
        return {name: value.replace(*moved) if isinstance(value, str) else value for name, value in result.items()}

    @contextlib.contextmanager
    def _folder_for(self, workdir: Path) -> Iterator[Path]:
        """The folder in which the host works. Its files are moved to `workdir` afterwards."""
        fixed = self._fixed
        if fixed is None:
            yield workdir
            return
        if not fixed.is_dir() or any(fixed.iterdir()):  # new, or written to since the last evaluation
            self._discard(_ignore, _EXIT_TIME)
            shutil.rmtree(fixed, ignore_errors=True)
            fixed.mkdir()
        try:
            for path in list(workdir.iterdir()):  # those of earlier cases
                shutil.move(path, fixed / path.name)
            yield fixed
        finally:
            with contextlib.suppress(OSError):  # what stays behind is removed above
                for path in list(fixed.iterdir()):
                    shutil.move(path, workdir / path.name)

    def _handle_survivors(self, answer: _Answer, workdir: Path, sink: Sink) -> None:
        """Restart the host if leftover processes could disturb the next evaluation. After an error, any pool could."""
        error, _, left = answer
        if self._fixed is None or error is not None or left is Left.BUSY:
            self._discard(sink, _EXIT_TIME)
        if self._fixed is None and left is Left.IDLE and not self._rereading:
            self._fixed = workdir.with_name(f"worker-{secrets.token_hex(4)}")

    def close(self) -> None:
        """End the host and all that it started. An `evaluate` in another thread raises `SimulationKilledError`."""
        while not self._busy.acquire(timeout=0.05):
            if (host := self._host) is not None:
                host.tree.stop()
        try:
            self._discard(_ignore, _EXIT_TIME)
            if self._fixed is not None:
                shutil.rmtree(self._fixed, ignore_errors=True)
        finally:
            self._busy.release()

    def _discard(self, sink: Sink, patience: float = 0) -> None:
        host, self._host = self._host, None
        if host is not None:
            host.close(sink, patience)

    def _ask(
        self, host: _Host, message: Any, sink: Sink, timeout: float | None, listener: Listener | None = None
    ) -> _Answer | None:
        answer = None
        try:
            answer = host.ask(message, sink, timeout, listener)
        finally:
            if answer is None:
                self._discard(sink)
        return answer

    def _ready(self) -> _Host:
        if self._host is not None and self._host.is_alive(_ignore):
            return self._host
        self._discard(_ignore)
        recipe = _pickle(self.spec)
        output = bytearray()

        def remember(data: bytes) -> None:
            output[:] = (output + data)[-(1 << 16) :]

        host = self._host = _Host(self.spec.context, self._env)
        answer = self._ask(host, (recipe, self._rereading), remember, None)
        if answer is None:
            error, reason = host.death()
            message = f"while it was being set up, {reason}\n{logs.last_lines(bytes(output), 15)}".rstrip()
            raise (error if error is SimulationKilledError else SettingsError)(message)
        if answer[0] is not None:
            self._discard(_ignore)
            raise SettingsError(answer[1])
        return host


def _ignore(data: bytes) -> None:
    """Drop output that belongs to no evaluation."""


def _pickle(spec: Spec) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(spec))
    except Exception as error:
        raise SettingsError(
            f"the simulator cannot be sent to another process: {error}. "
            "Open files and connections inside the function, or name it as `file.py:name`"
        ) from error


def _with_latest_log(reason: str, workdir: Path) -> str:
    written = [log for log in workdir.glob("*.log") if log.is_file() and not log.is_symlink() and log.stat().st_size]
    return logs.with_tail(reason, max(written, key=lambda log: log.stat().st_mtime_ns)) if written else reason
