"""The processes and threads that outlive an evaluation, as seen from inside the host.

A process stays in the folder in which it started, so a pool would go on reading the files of its first evaluation.
"""

import contextlib
import enum
import filecmp
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from psutil import Process

_GUARDIAN = os.getppid()
_MOVE = signal.SIGURG  # ignored by any process that has no handler for it
_MOVE_TIME = 10.0  # seconds
_SETTLE_TIME = 0.3  # seconds for a pool to go back to sleep after its last answer


class Left(enum.Enum):
    """What an evaluation left running."""

    NOTHING = enum.auto()
    IDLE = enum.auto()
    """Pools and servers that wait for work. They can serve the next evaluation, if it runs in the same folder."""
    BUSY = enum.auto()
    """Something that is still at work, or is tied to this evaluation's files."""


class Survivors:
    """The threads and processes that the user's code starts and that outlive an evaluation."""

    def __init__(self) -> None:
        self._imported: list[Process] = []
        self._imported_threads = set(threading.enumerate())

    @contextlib.contextmanager
    def importing(self) -> Iterator[None]:
        """Note what the user's code starts on import. A fork inherits the handler by which `gather` moves it."""
        host = os.getpid()

        def move(*_: object) -> None:
            with contextlib.suppress(OSError):
                os.chdir(f"/proc/{host}/cwd")

        signal.signal(_MOVE, move)
        yield
        self._imported, self._imported_threads = _processes(), set(threading.enumerate())

    def gather(self, workdir: Path) -> None:
        """Bring the forks that were started on import into the working directory, which is the host's current one."""
        if not self._imported or sys.platform != "linux":
            return
        import psutil

        def arrived() -> bool:
            away = [process for process in self._elsewhere(workdir) if process.cmdline() == psutil.Process().cmdline()]
            for process in away:
                process.send_signal(_MOVE)
            return not away

        _wait_until(arrived, _MOVE_TIME)

    def _elsewhere(self, workdir: Path) -> dict["Process", Path]:
        """The folder of each process that was started on import and is not in the working directory."""
        import psutil

        folders = {}
        for process in self._imported:
            with contextlib.suppress(psutil.Error):
                if "resource_tracker" not in " ".join(process.cmdline()) and process.cwd():
                    folders[process] = Path(process.cwd())
        return {process: folder for process, folder in folders.items() if folder != workdir.resolve()}

    def misplaced(self, workdir: Path, *, failed: bool) -> str:
        """Why a process that was started on import may have missed this evaluation's files; empty if none can have."""
        for folder in set(self._elsewhere(workdir).values()) if self._imported else ():
            files = (path.relative_to(workdir) for path in workdir.rglob("*") if path.is_file())
            twin = next((name for name in files if _differs(folder / name, workdir / name)), None)
            if twin or failed:
                danger = f", where it finds another {twin}" if twin else ""
                return (
                    f"A process that was started on import runs in {folder}{danger}, and not in the evaluation's "
                    "working directory. Start it in the first call of the function instead"
                )
        return ""

    def left(self, workdir: Path) -> Left:
        """Whether the evaluation in `workdir` left anything behind, and whether that is still busy."""
        if threading.active_count() == 1 and not _processes():
            return Left.NOTHING
        return Left.IDLE if _wait_until(lambda: self._idle(workdir.resolve()), _SETTLE_TIME) else Left.BUSY

    def _idle(self, workdir: Path) -> bool:
        import psutil

        if any(map(_is_working, set(threading.enumerate()) - self._imported_threads)):
            return False
        processes = _processes()
        # The guardian adopts orphans, and `subprocess` lists the children whose `Popen` nobody kept.
        dropped = {child.pid for child in getattr(subprocess, "_active", None) or ()}
        for process in processes:
            abandoned = process.pid in dropped or process.ppid() == os.getppid()
            if process not in self._imported and (abandoned or process.status() == psutil.STATUS_RUNNING):
                return False
        for process in [psutil.Process(), *processes]:
            held = [process.cwd(), *(file.path for file in process.open_files())]
            if any(workdir in Path(path).parents for path in held):
                return False
        return not any(path.is_socket() or path.is_fifo() for path in workdir.rglob("*"))


def _processes() -> list["Process"]:
    """The processes below the guardian, except the host. If there are none, the process table is not even read."""
    host, guardian = os.getpid(), os.getppid()
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except (ChildProcessError, AttributeError):  # macOS may lack `waitid`
        with contextlib.suppress(OSError):
            if Path(f"/proc/{guardian}/task/{guardian}/children").read_text().split() == [str(host)]:
                return []
    import psutil

    found = []
    # If the guardian has died, the host has a new parent, whose other children are not ours.
    for process in psutil.Process(guardian if guardian == _GUARDIAN else host).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if process.pid != host and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def _is_working(thread: threading.Thread) -> bool:
    """Whether a thread is still at work. One that waits for work does so inside a library, such as `queue`."""
    frame = sys._current_frames().get(thread.ident or 0)
    libraries = (f"{sys.prefix}/lib", f"{sys.base_prefix}/lib", "<frozen")
    in_users_code = frame is not None and not frame.f_code.co_filename.startswith(libraries)
    return in_users_code or isinstance(thread, threading.Timer)


def _differs(other: Path, own: Path) -> bool:
    try:
        return other.is_file() and not filecmp.cmp(other, own, shallow=False)
    except OSError:
        return False


def _wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    import psutil

    deadline = time.monotonic() + seconds
    while True:
        with contextlib.suppress(psutil.Error, OSError):  # a process ended while it was looked at
            if condition():
                return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.01)
