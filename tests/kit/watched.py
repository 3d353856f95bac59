"""Runs `orchestrate` under a parent that adopts every orphan, so that no process of a run can hide. Linux only."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

ORCHESTRATE = [sys.executable, "-m", "orchestrator"]
_PR_SET_CHILD_SUBREAPER = 36


class Watched:
    def __init__(self, command, cwd, log, **options):
        self.log = Path(log)
        read, write = os.pipe()
        with self.log.open("ab") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output} | options
            arguments = [sys.executable, __file__, str(write), *map(str, command)]
            self._parent = subprocess.Popen(arguments, cwd=cwd, pass_fds=[write], **streams)
        os.close(write)
        self._reports = os.fdopen(read)
        self.pid = int(self._reports.readline())
        os.set_blocking(read, False)
        self._status = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while self._parent.poll() is None:
            self.signal_all(signal.SIGKILL)
            time.sleep(0.05)
        self._reports.close()

    def poll(self):
        """The command's exit status, or None while it runs."""
        if self._status is None and (line := self._reports.readline()):
            self._status = int(line)
        return self._status

    def wait(self, timeout=180):
        wait_for(lambda: self.poll() is not None, timeout)
        return self._status

    def processes(self, title=""):
        found = []
        with contextlib.suppress(psutil.Error):
            for process in psutil.Process(self._parent.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if process.status() != psutil.STATUS_ZOMBIE and title in "".join(process.cmdline()[:1]):
                        found.append(process)
        return found

    def signal_all(self, number):
        """As a batch system does."""
        for process in sorted(self.processes(), key=lambda process: process.pid != self.pid):
            with contextlib.suppress(psutil.Error):
                process.send_signal(number)

    def strays(self, timeout=10):
        """What is still there `timeout` seconds from now."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._parent.wait(timeout)
            return []
        return [" ".join(process.cmdline())[:200] for process in self.processes()]


def wait_for(condition, timeout=180):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {timeout} s")
        time.sleep(0.05)
    return found


if __name__ == "__main__":
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)
    child = subprocess.Popen(sys.argv[2:], start_new_session=True)
    with os.fdopen(int(sys.argv[1]), "w", buffering=1) as reports, contextlib.suppress(ChildProcessError):
        print(child.pid, file=reports)
        while True:
            pid, status = os.wait()
            if pid == child.pid:
                print(os.waitstatus_to_exitcode(status), file=reports)
