"""A script that starts one program, and ends all its descendants when the program or its owner is gone.

It imports little, and only from the standard library, since it is started for every program. Its one argument is the
descriptor of a socket, the *lifeline*. The owner sends one order on it. The guardian answers `started PID` or
`failed ERRNO`, and later `exited CODE` or `stopped 0`. If the owner closes the socket or dies, the guardian stops the
program. The guardian closes its end once no descendant is left.
"""
# ruff: noqa: PTH123, PTH208  (importing pathlib would double the time to start)

import marshal
import os
import select
import signal
import sys
import time

GRACE = 3.0  # seconds from TERM to KILL
_LINGER = 0.2  # seconds for the helpers of a program that has exited, such as a `tee`, to finish by themselves
_PR_SET_CHILD_SUBREAPER = 36
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def descendants(root: int) -> list[int]:
    """The ids of all processes below `root`, parents first."""
    children: dict[int, list[int]] = {}
    for pid, parent in _parents():
        children.setdefault(parent, []).append(pid)
    found = children.pop(root, [])
    for pid in found:
        found.extend(children.pop(pid, ()))
    return found


def _parents() -> list[tuple[int, int]]:
    if sys.platform != "linux":
        with os.popen("ps -A -o pid= -o ppid=") as table:
            return [(int(pid), int(parent)) for pid, parent in map(str.split, table)]
    pairs = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{name}/stat", "rb") as file:
                pairs.append((int(name), int(file.read().rpartition(b")")[2].split()[1])))
        except (OSError, IndexError):  # it ended meanwhile
            continue
    return pairs


def send_signal(pids: list[int], number: int) -> None:
    """Signal each process, passing over those that are gone or not ours."""
    for pid in pids:
        try:
            os.kill(pid, number)
        except OSError:
            continue


def _adopt_orphans() -> bool:
    """Become the parent of every descendant whose own parent dies, so that none can leave the tree."""
    if sys.platform != "linux":
        return False
    import ctypes

    return bool(ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0)


class _Guardian:
    def __init__(self, lifeline: int) -> None:
        self.lifeline = lifeline
        self.adopts = _adopt_orphans()
        self.child = 0
        self.code: int | None = None
        self.signals, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        for number in (*_STOP_SIGNALS, signal.SIGCHLD, signal.SIGUSR1, signal.SIGUSR2):
            signal.signal(number, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    def report(self, line: str) -> None:
        try:
            os.write(self.lifeline, f"{line}\n".encode())
        except OSError:  # the owner is dead
            return

    def start(self, executable: str, args: list[str], env: dict[str, str]) -> None:
        defaults = signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}
        self.child = os.posix_spawn(executable, args, env, setpgroup=0, setsigmask=(), setsigdef=defaults)

    def reap(self) -> bool:
        """Reap the children that have ended. Returns whether any descendant is still alive."""
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == self.child:
                    self.code = os.waitstatus_to_exitcode(ended[1])
        except ChildProcessError:
            return not self.adopts and self._group_lives()
        return True

    def _group_lives(self) -> bool:
        try:
            os.killpg(self.child, 0)
        except OSError:
            return False
        return True

    def watch(self, owner: int) -> bool:
        """Wait for the program to exit (true) or for a reason to stop it (false)."""
        poll = select.poll()
        poll.register(self.signals, select.POLLIN)
        poll.register(self.lifeline, select.POLLIN)
        while True:
            for descriptor, _ in poll.poll(1000):
                if descriptor == self.lifeline or set(os.read(self.signals, 4096)) & set(_STOP_SIGNALS):
                    return False
            self.reap()
            if self.code is not None:
                return True
            try:
                os.kill(owner, 0)  # a fork of a dead owner may hold the lifeline open
            except ProcessLookupError:
                return False

    def outlast(self, seconds: float) -> bool:
        """Wait for all descendants to end, and tell whether they did."""
        deadline = time.monotonic() + seconds
        while self.reap():
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.01)
        return True

    def signal_all(self, *numbers: int) -> None:
        # Without adoption, the process group is the only trace of an orphan.
        pids = descendants(os.getpid()) + ([] if self.adopts else [-self.child])
        for number in numbers:
            send_signal(pids, number)

    def end_all(self, terminate: bool) -> None:
        if terminate:
            self.signal_all(signal.SIGTERM, signal.SIGCONT)
        wait = GRACE
        while not self.outlast(wait):
            self.signal_all(signal.SIGKILL)
            wait = 0.1


def _read_order(lifeline: int) -> dict:
    with open(lifeline, "rb", closefd=False) as stream:
        return dict(marshal.loads(stream.read(int(stream.readline()))))


def main(lifeline: int) -> None:
    """Start the program that the owner orders over the descriptor `lifeline`, and guard its process tree."""
    os.set_inheritable(lifeline, False)
    order = _read_order(lifeline)
    if order["detach"]:  # Ray kills a worker's children and its process group outright
        if os.fork():
            return
        os.setsid()
    # Keeping the output pipe open saves the program from SIGPIPE while it cleans up after the owner's death.
    os.set_inheritable(order["output"], False)
    guardian = _Guardian(lifeline)
    try:
        guardian.start(order["executable"], order["args"], order["env"])
    except OSError as error:
        guardian.report(f"failed {error.errno}")
        return
    guardian.report(f"started {guardian.child}")
    if guardian.watch(order["owner"]):
        guardian.report(f"exited {guardian.code}")
        if not guardian.outlast(_LINGER):
            guardian.end_all(terminate=True)
    else:
        # An outer guardian sends TERM to everything, and a second one would cut a program's clean-up short.
        guardian.end_all(terminate=not order["nested"])
        guardian.report("stopped 0")


if __name__ == "__main__":
    main(int(sys.argv[1]))
    os._exit(0)
