"""Writes files so that a crash leaves the old or the new one, and reads them without mistaking an error for absence."""

import contextlib
import os
from pathlib import Path


def write_atomically(path: Path, data: bytes, *, durable: bool = True, tag: str = "") -> None:
    """Replace the file in one step. With `durable`, the new file also survives a power cut.

    A file that can be rebuilt, and is checked when it is read, need not be durable. Processes that may write the same
    file at the same time must each give their own `tag`.
    """
    temporary = path.with_name(f".{tag or path.name}.tmp")
    try:
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        try:
            write_all(descriptor, data)
            if durable:
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
        temporary.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise
    if durable:
        sync(path.parent)


def write_all(descriptor: int, data: bytes) -> None:
    """Write all of `data`, which one `os.write` need not do."""
    view = memoryview(data)
    while view:
        view = view[os.write(descriptor, view) :]


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def exists(path: Path) -> bool:
    """Whether the path exists. Unlike `Path.exists` in Python 3.14, it raises for errors such as a stale NFS handle."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def read_if_present(path: Path) -> bytes | None:
    """The file's bytes, or None if there is no such file. Any other error is raised."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def names_in(folder: Path) -> list[str]:
    """The sorted names in a folder, or none if there is no such folder. Any other error is raised."""
    try:
        return sorted(path.name for path in folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
