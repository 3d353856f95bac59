"""Following the files of a running program, so that abort rules can judge its outputs so far."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from simulators.base import Outputs
from simulators.process.logs import CUT
from simulators.process.staging import STAGED_TIME

_PAUSE = 0.1  # seconds between two looks, at first
_LONGEST_PAUSE = 5.0
_SHARE = 0.02  # the share of one core that watching may take, and of the run time by which an abort may be late
_MARK = 256  # the last bytes that were read are compared again, to notice a file that was rewritten


class Tail:
    """Gives the whole lines that a file has gained since the last call."""

    def __init__(self, path: Path) -> None:
        self._path, self._offset, self._mark = path, 0, b""

    def read(self) -> tuple[str, bool]:
        """The new lines, and whether the file was written afresh, so that they replace all the earlier ones."""
        try:
            with self._path.open("rb") as file:
                if os.fstat(file.fileno()).st_mtime == STAGED_TIME:
                    return "", False
                file.seek(self._offset - len(self._mark))
                if afresh := file.read(len(self._mark)) != self._mark:
                    self._offset, self._mark = file.seek(0), b""
                data = file.read()
        except OSError:  # it is not there yet
            return "", False
        data = data.partition(b"\0")[0]  # NFS shows zeros where data is still on its way
        data = data[: data.rfind(b"\n") + 1]
        self._offset, self._mark = self._offset + len(data), (self._mark + data[-_MARK:])[-_MARK:]
        text = data.decode(errors="replace").replace("\r\n", "\n")
        if CUT in text:  # the lines on both sides of the cut are broken
            return text.rpartition(CUT)[2].split("\n", 2)[-1], True
        return text, afresh


@contextlib.contextmanager
def watching(read: Callable[[], Sequence[Outputs]] | None, tell: Callable[[Sequence[Outputs]], None]) -> Iterator[None]:
    """While the block runs, a thread calls `read` and passes new rows to `tell`. Without `read`, nothing happens.

    The files are read once more at the end, so that an abort does not depend on how quickly the program ran.
    """
    if read is None:
        yield
        return
    ended, began = threading.Event(), time.monotonic()

    def look() -> None:
        if rows := read():
            tell(rows)

    def keep_looking() -> None:
        pause = _PAUSE
        while not ended.wait(pause):
            before = time.thread_time()
            look()
            late = min(_SHARE * (time.monotonic() - began), _LONGEST_PAUSE)
            pause = max(_PAUSE, late, (time.thread_time() - before) / _SHARE)

    thread = threading.Thread(target=keep_looking, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
    look()
