"""The lock that allows one driver at a time, also across hosts.

`flock` is enough where the file system honours it. But some cluster file systems refuse it, or apply it only within one
host. So the holder also writes its name into the file, and touches the file every few seconds.
"""

import contextlib
import errno
import fcntl
import json
import logging
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from orchestrator.errors import RunError, StudyError

NAME = "lock"
HEARTBEAT = 2.0
STALE = 15.0  # seconds without a heartbeat after which a holder on another host counts as dead

log = logging.getLogger(__name__)
_SIZE = 512  # bytes; the holder's name is padded, so that it overwrites all of the previous name


class Lock:
    """Makes this process the only writer of a run directory. A thread keeps up its heartbeat."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self.token = uuid.uuid4().hex
        self._descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
        self._released = threading.Event()
        try:
            self._acquire()
        except BaseException:
            self._close()
            raise
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def verify(self) -> None:
        """Raise a `RunError` if another driver has taken the lock, as can happen while this one is suspended."""
        if not self._held():
            raise RunError(f"Another driver has taken over {self.path.parent}.")

    def release(self) -> None:
        """Stop the heartbeat, and let another driver take the run."""
        self._released.set()
        self._heart.join()
        self._close()

    def _close(self) -> None:
        with contextlib.suppress(OSError):
            if self._held():
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)

    def _held(self) -> bool:
        return self.token.encode() in os.pread(self._descriptor, _SIZE, 0)

    def _acquire(self) -> None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = False
        except OSError as error:
            taken = error.errno in (errno.EAGAIN, errno.EACCES)
        if taken or self._holder_lives():
            other = read_holder(self.path.parent)
            raise StudyError(
                f"{self.path.parent} is in use by a running driver (process {other.get('pid')} on "
                f"{other.get('host')}). End it first, with `orchestrate stop`."
            )
        me = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "machine": _machine(),
            "started": _start_time(os.getpid()),
            "inode": os.fstat(self._descriptor).st_ino,
            "token": self.token,
        }
        os.pwrite(self._descriptor, json.dumps(me).encode().ljust(_SIZE), 0)
        os.fsync(self._descriptor)

    def _holder_lives(self) -> bool:
        holder = read_holder(self.path.parent)
        if not holder or _is_local(holder):
            return is_live(self.path.parent)
        beat = _last_beat(self.path)
        deadline = time.monotonic() + min(STALE, STALE + beat - time.time())
        if time.monotonic() < deadline:
            log.info("A driver on %s held this run a moment ago. Checking that it is gone.", holder.get("host"))
        while time.monotonic() < deadline and _last_beat(self.path) == beat:
            time.sleep(0.2)
        return _last_beat(self.path) != beat and bool(read_holder(self.path.parent))

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(self._descriptor)


def read_holder(folder: Path) -> dict[str, Any]:
    """What the lock file says of its holder; empty if it is missing or unreadable."""
    try:
        holder = json.loads((folder / NAME).read_bytes())
    except (OSError, ValueError):
        return {}
    return holder if isinstance(holder, dict) else {}


def is_live(folder: Path) -> bool:
    """Whether a running driver holds this run. This only reads the lock file."""
    holder = read_holder(folder)
    if not holder:
        return False
    if not _is_local(holder):
        return time.time() - _last_beat(folder / NAME) < STALE
    copied = holder["inode"] != (folder / NAME).stat().st_ino
    started = _start_time(holder["pid"])
    return not copied and started is not None and abs(started - holder["started"]) < 2


def _is_local(holder: dict[str, Any]) -> bool:
    return holder.get("host") == socket.gethostname() and holder.get("machine") == _machine()


def _machine() -> str:
    """The id of the PID namespace. It tells apart containers that share a host name."""
    try:
        return str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        return ""


def _start_time(pid: int) -> float | None:
    """When the process started, in seconds after boot, so that setting the clock has no effect. None if dead."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


def _last_beat(path: Path) -> float:
    with path.open("rb") as file:  # opening makes NFS fetch fresh attributes
        return os.fstat(file.fileno()).st_mtime
