"""Starts the product's Python processes as forks of one that has imported the libraries already.

Those imports take longer than most tests. A fork gets the descriptors, folder, environment and arguments that the
product asked for, and runs the product's own code for a guardian, a sandbox's host or the model. It is no child of the
test, and its exit status is not known. A test that needs either, or that is about what a new interpreter imports,
inherits or holds in memory, has the mark `fresh_interpreters`.
"""

import atexit
import contextlib
import fcntl
import functools
import gc
import importlib
import importlib.machinery
import itertools
import marshal
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

FOR_SANDBOXES = ("cloudpickle", "easygdf", "f90nml", "h5py", "jinja2.sandbox", "psutil", "pysdds", "scipy.special")
FOR_MODELS = (
    "orchestrator.engine.model_host",
    "orchestrator.execution.model_process",
    "orchestrator.optimizers.auto",
    "orchestrator.optimizers.fidelity.related_levels",
)
_STAND_INS = Path(__file__).parents[1] / "simulators" / "stand_ins"
_POSIX_SPAWN = os.posix_spawn


class ForkServer(contextlib.ExitStack):
    """Stands in for the module `subprocess`. It imports `modules` when its first process is asked for."""

    def __init__(self, modules):
        super().__init__()
        self._modules, self._env = modules, dict(os.environ)
        self._address, self._lock = None, threading.Lock()
        self.patches = {}
        """The values that each fork gives to these dotted names."""

    def __getattr__(self, name):
        return getattr(subprocess, name)

    def Popen(self, args, *, stdin, stdout, stderr, pass_fds, start_new_session, cwd=".", env=os.environ):
        with self._lock:
            self._address = self._address or self._start()
        process = _Detached()
        with contextlib.ExitStack() as stack:
            null = stack.enter_context(Path(os.devnull).open("r+b"))
            if stdin == subprocess.PIPE:
                stdin, writer = os.pipe()
                stack.callback(os.close, stdin)
                process.callback(os.close, writer)
            streams = [null if each == subprocess.DEVNULL else each for each in (stdin, stdout, stderr)]
            descriptors = [each if isinstance(each, int) else each.fileno() for each in (*streams, *pass_fds)]
            server = stack.enter_context(socket.socket(socket.AF_UNIX))
            server.connect(self._address)
            socket.send_fds(server, [b"."], descriptors)
            order = [0, 1, 2, *pass_fds], str(Path(cwd).absolute()), dict(env), args[1:], self.patches
            server.sendall(marshal.dumps(order))
        return process

    def _start(self):
        address = f"{self.enter_context(tempfile.TemporaryDirectory(dir='/tmp'))}/socket"
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen()
            server = subprocess.Popen(
                [sys.executable, "-m", __name__, str(listener.fileno()), *self._modules],
                cwd=Path(__file__).parents[2],
                env=self._env,
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                start_new_session=True,
            )
        self.enter_context(server)
        return address


class _Detached(contextlib.ExitStack):
    """What is left of a `Popen` whose process has forked and returned. The end of its block closes standard input."""

    def wait(self):
        return 0

    poll = wait


class _Exec(BaseException):
    """In a fork, leaves the parent's stack behind. Its arguments are those of `_execute`."""


def _serve(listener, modules):
    """Until standard input ends."""
    gc.disable()
    for name in modules:
        importlib.import_module(name)
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with listener:
        while 0 not in select.select([0, listener], [], [])[0]:
            with listener.accept()[0] as client:
                if not os.fork():
                    _take_over(client)
    os._exit(0)


def _take_over(client):
    os.setsid()
    received = socket.recv_fds(client, 1, 16)[1]
    with client.makefile("rb") as stream:
        numbers, folder, env, arguments, patches = marshal.loads(stream.read())
    os.chdir(folder)
    for name, value in patches.items():
        module, _, attribute = name.rpartition(".")
        setattr(importlib.import_module(module), attribute, value)
    moved = [fcntl.fcntl(each, fcntl.F_DUPFD_CLOEXEC, max(numbers + received) + 1) for each in received]
    for each in received:
        os.close(each)
    os.posix_spawn = _spawn
    raise _Exec(arguments, env, dict(zip(moved, numbers, strict=True)))


def _spawn(executable, args, env, **options):
    """How a guardian starts its program. A sandbox's host and the stand-ins for ASTRA and GPT are forks again."""
    os.posix_spawn = _POSIX_SPAWN
    is_stand_in = Path(executable).parent == _STAND_INS
    if not is_stand_in and (executable, *args[1:2]) != (sys.executable, "-c"):
        return os.posix_spawn(executable, args, env, **options)
    if pid := os.fork():
        return pid
    os.setpgid(0, 0)
    raise _Exec([executable, *args[1:]] if is_stand_in else args[1:], env, {})


def _execute(arguments, env, renumbered):
    """As a new interpreter would with these arguments, which are a script or `-c` after any options."""
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_DFL)
    for old, new in renumbered.items():
        os.dup2(old, new)
    for descriptor in map(int, os.listdir("/dev/fd")):  # noqa: PTH208
        with contextlib.suppress(OSError):
            if not os.get_inheritable(descriptor):
                os.close(descriptor)
    sys.stdout = sys.__stdout__ = os.fdopen(1, "w", closefd=False)
    sys.stderr = sys.__stderr__ = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    os.environ.clear()
    os.environ.update(env)
    importlib.import_module("numpy.random").seed()
    if arguments[0] == "-c":
        sys.argv = ["-c", *arguments[2:]]
        exec(arguments[1], {"__name__": "__main__"})
    else:
        sys.argv = list(itertools.dropwhile(lambda each: each.startswith("-"), arguments))
        if "-I" not in arguments[: -len(sys.argv)]:
            sys.path.insert(0, str(Path(sys.argv[0]).parent))
        script = importlib.machinery.SourceFileLoader("__main__", sys.argv[0])
        exec(script.get_code("__main__"), {"__name__": "__main__"})


def _main():
    """A fork runs its own exit handlers, but does not take the libraries apart, which costs more than all the rest."""
    status = 1

    def leave():
        sys.stdout.flush()
        os._exit(status)

    step = functools.partial(_serve, socket.socket(fileno=int(sys.argv[1])), sys.argv[2:])
    while True:
        try:
            sys.exit(step())
        except _Exec as order:
            step = functools.partial(_execute, *order.args)
            atexit.register(leave)
        except SystemExit as ending:
            status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
            raise


if __name__ == "__main__":
    _main()
