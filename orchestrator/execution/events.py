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
    """Start no more simulations, and end the run once the running ones have finished or `grace` has passed."""

    reason: str
    signal: int | None = None


@dataclass(frozen=True)
class Deadline:
    """The allocation ends at `time`, in Unix seconds. Start only what can finish by then."""

    time: float
    drain: bool = False
    """If true, start no simulation at all."""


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
        """When `future` is done, run `then(value, None)` or `then(None, error)` in the driver's thread."""

        def finish() -> Any:
            error = future.exception()  # Ray wraps the error of a call, and keeps it as `cause`
            return then(None if error else future.result(), getattr(error, "cause", None) or error)

        future.add_done_callback(lambda _: self.call(finish))

    def take(self, timeout: float) -> Iterator[object]:
        """Wait up to `timeout` seconds for an event, then yield all events that are queued."""
        with contextlib.suppress(queue.Empty):
            function = self._queue.get(timeout=max(timeout, 0))
            while True:
                if (event := function()) is not None:
                    yield event
                function = self._queue.get_nowait()


class Remote(Protocol):
    """An object that works in another thread or process, so that the driver never waits for it."""

    def start(self, *arguments: Any, needs_files: bool = True) -> Future[Any]:
        """Start the object. With `needs_files`, the study's files are first brought to its node."""

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        """Call a method of the started object."""

    def kill(self) -> None:
        """End the object's process, and all processes that it has started."""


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


_SAME_SIGNAL = 0.1  # seconds within which two signals count as one, since it may be sent to the process and its group


@contextlib.contextmanager
def stop_on_signals(events: Events) -> Iterator[None]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into `Stop` events."""
    last = -_SAME_SIGNAL

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal last
        if time.monotonic() - last > _SAME_SIGNAL:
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
