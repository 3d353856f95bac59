"""Errors that a user can fix. The command line prints them without a traceback."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path


class StudyError(Exception):
    """A bad study or call. The message names the key or file, and the remedy."""


class RunError(Exception):
    """A run cannot go on for now. Everything that it finished is saved."""

    def __init__(self, message: str, run_dir: Path | None = None) -> None:
        super().__init__(message)
        self.run_dir = run_dir
        """The run to resume once the cause is fixed."""


def brief(error: BaseException) -> str:
    """The error in one line. Ray's errors have many lines, and only the last one gives the cause."""
    lines = [line for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {lines[-1][:300] if lines else ''}"


@contextlib.contextmanager
def disk_errors(run_dir: Path | None = None) -> Iterator[None]:
    """Turn a failure to write into an error that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError):
            raise
        where = error.filename or run_dir or "the run directory"
        if error.errno in (errno.EACCES, errno.EROFS):
            raise StudyError(f"Cannot write to {where}: {error.strerror}.") from None
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk is full: make room first." if full else "Check the file system first."
        raise RunError(f"Cannot write to {where}: {error.strerror}. {remedy}", run_dir) from None
