"""The model in a child process, for a run without Ray."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from orchestrator.errors import RunError, StudyError, brief
from orchestrator.execution.events import Remote, in_thread
from simulators import Context
from simulators.loading import import_path
from simulators.process.arguments import THREAD_VARIABLES
from simulators.process.channel import Channel

_BOOTSTRAP = f"import sys; number, *sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve(int(number))"


class ModelServer:
    """Holds the model, in a process of its own."""

    def serve(self, has_gpu: bool, build: Callable[[Context, bool], Any], context: Context) -> str:
        """Build the model. Returns its `place`, which says where it computes."""
        self._model = build(context, has_gpu)
        return str(self._model.place)

    def step(self, *arguments: Any) -> Any:
        """The model's next proposal."""
        return self._model.step(*arguments)


class ModelProcess(Remote):
    """The driver's end of a `ModelServer` in a child process."""

    def __init__(self, has_gpu: bool = False) -> None:
        self._has_gpu = has_gpu
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _BOOTSTRAP, str(theirs.fileno()), *import_path()],
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # out of reach of Ctrl-C
            )
        self._channel = Channel(ours)

    def start(self, *arguments: Any, needs_files: bool = True) -> Future[Any]:
        return self.call("serve", self._has_gpu, *arguments)

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        return in_thread(self._converse, (method, *arguments))

    def kill(self) -> None:
        with self._process:
            if self._process.poll() is None:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._channel.connection.close()

    def _converse(self, message: tuple[Any, ...]) -> Any:
        try:
            self._channel.send(message)
            value, error = self._channel.wait()
        except (OSError, EOFError):
            raise RunError(f"Its process ended with status {self._process.wait()}.") from None
        if error is not None:
            raise error
        return value


def serve(descriptor: int) -> None:
    """The child's main loop. It answers calls until standard input closes, which happens when the driver dies."""

    def end_with_driver() -> None:
        os.read(0, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=end_with_driver, daemon=True).start()
    server, channel = ModelServer(), Channel(socket.socket(fileno=descriptor))
    os.set_inheritable(descriptor, False)
    with contextlib.suppress(EOFError):
        while True:
            method, *arguments = channel.wait()
            try:
                channel.send((getattr(server, method)(*arguments), None))
            except Exception as error:
                channel.send((None, error if isinstance(error, StudyError) else RunError(brief(error))))
