"""Reads a user's file up to a limit, since it may be far too large, or be a pipe that never ends."""

from pathlib import Path

from orchestrator.errors import StudyError


def read_at_most(path: Path, limit: int, too_large: str) -> bytes:
    """The file's bytes. If it has more than `limit`, a `StudyError` says "PATH is " followed by `too_large`."""
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe has no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise StudyError(f"Cannot read {path}: {error.strerror}.") from None
    raise StudyError(f"{path} is {too_large}")
