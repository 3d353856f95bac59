"""Starts a program under a guardian, reads its output, and ends it together with all its descendants."""

import contextlib
import marshal
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

from simulators.process import guardian

KILL_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGKILL)
Sink = Callable[[bytes], None]

_PATIENCE = guardian.GRACE + 5  # seconds; a process stuck in the kernel, on a dead file server, outlives even KILL
_PIPE_SIZE = 1 << 20  # bytes; the most that a pipe can hold


def signal_name(number: int) -> str:
    """A signal's name and meaning, as in `SIGSEGV (Segmentation fault)`."""
    name = next((known.name for known in signal.Signals if known == number), f"signal {number}")
    return f"{name} ({signal.strsignal(number)})"


class ProcessTree:
    """A running program. Its standard error, and its standard output unless redirected, come through `wait`."""

    def __init__(
        self,
        executable: str,
        args: Sequence[str],
        env: Mapping[str, str],
        *,
        cwd: Path,
        stdin: IO[bytes] | None = None,
        stdout: IO[bytes] | None = None,
        keep: Sequence[int] = (),
        detach: bool = False,
        nested: bool = False,
    ) -> None:
        self.ended = False
        self._reports = b""
        self._lifeline, theirs = socket.socketpair()
        self._lifeline.settimeout(None)
        self._output, writer = os.pipe()
        try:
            self._guardian = subprocess.Popen(
                [sys.executable, "-I", "-S", guardian.__file__, str(theirs.fileno())],
                cwd=cwd,
                stdin=stdin or subprocess.DEVNULL,
                stdout=stdout or writer,
                stderr=writer,
                pass_fds=(theirs.fileno(), self._output, *keep),
                start_new_session=True,
            )
        except BaseException:
            self._lifeline.close()
            os.close(self._output)
            raise
        finally:
            theirs.close()
            os.close(writer)
        os.set_blocking(self._output, False)
        self._poll = select.poll()
        self.watch(self._output)
        self.watch(self._lifeline.fileno())
        order = {"executable": executable, "args": list(args), "env": dict(env), "output": self._output}
        message = marshal.dumps({**order, "owner": os.getpid(), "detach": detach, "nested": nested})
        with contextlib.suppress(OSError):  # a guardian that died at once shows in `wait`
            self._lifeline.sendall(b"%d\n%b" % (len(message), message))

    def reported(self, word: str) -> int | None:
        """The guardian's number for `started`, `failed` or `exited`, if it has given one."""
        words = self._reports.decode().split()
        return int(words[words.index(word) + 1]) if word in words else None

    def watch(self, descriptor: int) -> None:
        """Also wake up when `descriptor` can be read."""
        self._poll.register(descriptor, select.POLLIN)

    def unwatch(self, descriptor: int) -> None:
        """Undo `watch`."""
        self._poll.unregister(descriptor)

    def wait(self, sink: Sink, seconds: float | None = None) -> bool:
        """Wait for one event, passing output to `sink`. True if a watched descriptor can be read."""
        readable = False
        for descriptor, _ in self._poll.poll(None if seconds is None else 1000 * min(max(seconds, 0), 3600)):
            if descriptor == self._output:
                if not self.drain(sink):
                    self.unwatch(descriptor)
            elif descriptor == self._lifeline.fileno():
                self._read_report()
            else:
                readable = True
        return readable

    def _read_report(self) -> None:
        try:
            report = self._lifeline.recv(4096)
        except ConnectionError:
            report = b""
        self._reports += report
        self.ended = not report

    def drain(self, sink: Sink) -> bool:
        """Pass on the output that is waiting. False at its end."""
        try:
            data = os.read(self._output, _PIPE_SIZE)
        except BlockingIOError:
            return True
        if data:
            sink(data)
        return bool(data)

    def stop(self) -> None:
        """Have the guardian end everything. Does not wait, and may be called from any thread."""
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def close(self, sink: Sink) -> None:
        """End everything, and wait until it is gone."""
        if self.ended:
            self._end_unguarded()
        self.stop()
        deadline = time.monotonic() + _PATIENCE
        try:
            while not self.ended and time.monotonic() < deadline:
                self.wait(sink, deadline - time.monotonic())
            self.drain(sink)
            if self.ended:
                self._guardian.wait()
        finally:
            self._lifeline.close()
            os.close(self._output)

    def _end_unguarded(self) -> None:
        """Kill the program if its guardian was killed first. The program still leads its own process group then."""
        pid = self.reported("started")
        if pid is not None and self.reported("exited") is None and self.reported("stopped") is None:
            guardian.send_signal([*guardian.descendants(pid), -pid], signal.SIGKILL)
