"""The queue on which the driver waits, and the events that concern the whole run."""

import contextlib
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from types import FrameType
from typing import Any, Protocol


@dataclass(frozen=True)
class Stop:
    """Dispatch nothing more, and end once the running simulations have finished or had their grace."""

    reason: str
    signal: int | None = None


@dataclass(frozen=True)
class Deadline:
    """The allocation ends at `time`, in Unix seconds. Start only what can finish by then."""

    time: float
    drain: bool = False
    """Start nothing at all."""


@dataclass(frozen=True)
class Broken:
    """The run cannot go on. `gracefully` lets running simulations finish first."""

    reason: str
    gracefully: bool = True


class Events:
    """A queue that threads and signal handlers fill, and the driver's thread empties."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()

    def put(self, event: object) -> None:
        """Hand the driver an event. Any thread may call this."""
        self._queue.put(lambda: event)

    def call(self, function: Callable[[], Any]) -> None:
        """Have `function` run in the driver's thread. What it returns, if anything, is an event."""
        self._queue.put(function)

    def when_done(self, future: Future[Any], then: Callable[[Any, BaseException | None], Any]) -> None:
        """Have the driver's thread `call` either `then(value, None)` or `then(None, error)`."""

        def finish() -> Any:
            error = future.exception()  # Ray wraps the error of a call, and keeps it as `cause`
            return then(None if error else future.result(), getattr(error, "cause", None) or error)

        future.add_done_callback(lambda _: self.call(finish))

    def take(self, timeout: float) -> Iterator[object]:
        """Wait for something to happen, then yield all that has."""
        with contextlib.suppress(queue.Empty):
            function = self._queue.get(timeout=max(timeout, 0))
            while True:
                if (event := function()) is not None:
                    yield event
                function = self._queue.get_nowait()


class Remote(Protocol):
    """An object that works in another thread or process, so that the driver never waits for it."""

    def start(self, *arguments: Any, needs_files: bool = True) -> Future[Any]:
        """The first call. If it `needs_files`, those of the study are brought to it."""

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        """Any later one."""

    def kill(self) -> None:
        """End it, with all that it has started."""


def in_thread(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Call `function` in a new thread, for which this process does not wait when it ends."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


_ECHO = 0.1  # seconds within which a signal counts as the same one, sent to both the process and its group


@contextlib.contextmanager
def stop_on_signals(events: Events) -> Iterator[None]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into `Stop` events."""
    last = -_ECHO

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal last
        if time.monotonic() - last > _ECHO:
            last = time.monotonic()
            events.put(Stop("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name, number))

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in numbers} if in_main_thread else {}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
