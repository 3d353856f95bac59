"""Writing a file so that a crash leaves the old one or the new one, and reading so that an error is no absence."""

import contextlib
import os
from pathlib import Path


def write_atomically(path: Path, data: bytes, *, durable: bool = True, tag: str = "") -> None:
    """`durable` also survives a power cut. A file that can be rebuilt and is checked when read may do without.

    Processes that may write the same file at once each give a `tag` of their own.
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
    """Raises where it cannot tell, as for a stale NFS handle. From Python 3.14 on, `Path.exists` says no instead."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def read_if_present(path: Path) -> bytes | None:
    """None only if there is no such file."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def names_in(folder: Path) -> list[str]:
    """Empty only if the folder is empty or absent."""
    try:
        return sorted(path.name for path in folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
