"""run.log, which gets every message of a run, whatever the caller has set the logger `orchestrator` to."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failure to write. The run itself reports a full disk, and only once."""


_FILE: ContextVar[_LogFile | None] = ContextVar("run.log", default=None)


class RunLogger(logging.LoggerAdapter[logging.Logger]):
    """The logger `name`, whose messages also go to the log file of the run that this thread drives."""

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger(name))

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        if (file := _FILE.get()) is not None:
            file.handle(logging.LogRecord(self.name, level, "", 0, msg, args, None))
        self.logger.log(level, msg, *args, stacklevel=2, **kwargs)


@contextlib.contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append what every `RunLogger` says in this thread to `path`."""
    file = _LogFile(path, encoding="utf-8", errors="replace")
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    token = _FILE.set(file)
    try:
        yield
    finally:
        _FILE.reset(token)
        with contextlib.suppress(OSError):
            file.close()


@contextlib.contextmanager
def logged_afterwards(path: Callable[[], Path]) -> Iterator[None]:
    """Append all that the package says in the block to a log file, whose place is asked for at the end."""
    logger, records = logging.getLogger("orchestrator"), list[logging.LogRecord]()
    unheard = not logger.hasHandlers()

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            records.append(record)
            if unheard and logging.lastResort and record.levelno >= logging.WARNING:
                logging.lastResort.handle(record)

    logger.addHandler(keeper := Keeper())
    try:
        yield
    finally:
        logger.removeHandler(keeper)
    if not records:
        return
    with contextlib.suppress(OSError), logging_to(path()):
        for record in records:
            if (file := _FILE.get()) is not None:
                file.handle(record)
