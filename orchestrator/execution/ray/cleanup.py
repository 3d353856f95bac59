"""Ends processes that we started and that are not our children, even after `kill -9` of their owner.

The cleanup is a separate process, which waits until its owner tells it to act or dies. It recognises its targets by an
environment variable that only they have. For MPI ranks on other nodes, that is a random marker. For a Ray that we
started, it is HOME, the private folder of `privacy.silent_start`. Ray's agents would outlive their node by a minute.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

_PATIENCE = 8.0  # seconds


@contextlib.contextmanager
def cleaned_up(folder: Path) -> Iterator[None]:
    """Clear up after the Ray session in `folder` when the block ends, even if this process is killed."""
    process = after_this_process("HOME", str(folder), folder)
    try:
        yield
    finally:
        if not process.communicate(b"\n")[0]:
            _clear("HOME", str(folder), str(folder))


def after_this_process(name: str, value: str, *folders: Path) -> subprocess.Popen[bytes]:
    """Start the cleanup. It calls `end_marked` and removes the folders once this process dies or drops the result."""
    command, pipe = [sys.executable, "-P", __file__, name, value, *map(str, folders)], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)


def end_marked(name: str, value: str) -> None:
    """Kill every other process whose environment has this value, and wait until they are gone."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        marked = (p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get(name) == value)
        if not (found := [process for process in marked if process.pid != os.getpid()]):
            break
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.05)


def _clear(name: str, value: str, *folders: str) -> None:
    end_marked(name, value)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__" and not os.fork():  # Ray kills the children of an actor that ends
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.readline()
    _clear(*sys.argv[1:])
    print("done")
