"""Run one program to its end."""

import contextlib
import errno
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from simulators.errors import ProgramError, SimulationKilledError
from simulators.process import logs
from simulators.process.arguments import THREAD_VARIABLES
from simulators.process.launchers import starts_ranks
from simulators.process.tree import KILL_SIGNALS, ProcessTree, signal_name

IN_SANDBOX = "ORCHESTRATE_SANDBOX"


@dataclass(frozen=True)
class Finished:
    """How a program ended, and where its log is."""

    returncode: int
    """Negative for a signal, as in `subprocess`."""
    log: Path

    def tail(self, lines: int = 15) -> str:
        """The last lines of the log."""
        return logs.tail(self.log, lines)

    def ending(self) -> str:
        """How it ended, as in `exited with status 3`."""
        code = self.returncode
        return f"exited with status {code}" if code >= 0 else f"died of {signal_name(-code)}"

    def explain(self, reason: str) -> str:
        """An error message: `reason`, then the end of the log."""
        return logs.with_tail(reason, self.log)


def run_program(
    args: Sequence[str],
    workdir: Path,
    *,
    log: str,
    env: Mapping[str, str] | None = None,
    launcher: Sequence[str] = (),
    secrets: Sequence[str] = (),
    stdin: Path | None = None,
    stdout: Path | None = None,
) -> Finished:
    """Run `launcher + args` in `workdir`, without a shell, and end whatever the program leaves behind.

    `env` adds to this process's environment. The output is appended to `workdir / log`, with a size limit and with
    `secrets` hidden. If `stdout` is given, the standard output goes there unchanged. The caller judges the status.
    Raises `ProgramError` if the program cannot start, and `SimulationKilledError` if it was killed from outside.
    """
    command = [str(argument) for argument in (*launcher, *args)]
    workdir = workdir.absolute()
    if any("\0" in argument for argument in command):
        raise ProgramError(f"cannot start {command[0]}: an argument holds a NUL character")
    threads = dict.fromkeys(THREAD_VARIABLES, "1") if starts_ranks(command, workdir) else {}
    variables = {**os.environ, "PWD": str(workdir), **threads, **(env or {})}
    executable = str(workdir / command[0]) if os.sep in command[0] else _on_path(command[0], variables, workdir)
    with contextlib.ExitStack() as stack:
        output = stack.enter_context(contextlib.closing(logs.Log(workdir / log, secrets)))
        output.path.touch()
        if stdin is not None and not (workdir / stdin).exists():
            raise ProgramError(f"cannot start {command[0]}: its input {stdin} does not exist")
        reader = None if stdin is None else stack.enter_context((workdir / stdin).open("rb"))
        writer = None if stdout is None else stack.enter_context((workdir / stdout).open("wb"))
        tree = ProcessTree(
            executable, command, variables, cwd=workdir, stdin=reader, stdout=writer, nested=IN_SANDBOX in os.environ
        )
        stack.callback(tree.close, output.write)
        while not tree.ended:
            tree.wait(output.write)
    if (number := tree.reported("failed")) is not None:
        raise ProgramError(f"cannot start {command[0]}: {_why_not(number, Path(executable))}")
    code = tree.reported("exited")
    if code is None or -code in KILL_SIGNALS:
        cause = "a signal" if code is None else signal_name(-code)
        raise SimulationKilledError(logs.with_tail(f"{command[0]} was killed by {cause}", output.path))
    return Finished(code, output.path)


def _on_path(name: str, variables: Mapping[str, str], workdir: Path) -> str:
    folders = [str(workdir / folder) for folder in os.get_exec_path(variables)]
    found = shutil.which(name, path=os.pathsep.join(folders))
    if found is None:
        raise ProgramError(f"cannot start {name}: it is not on PATH")
    return found


def _why_not(number: int, executable: Path) -> str:
    if number == errno.ENOENT and executable.exists():
        return "the interpreter on its #! line does not exist, or the file has Windows line ends"
    if number == errno.ENOEXEC:
        return "it is not a program for this machine. A script needs a first line such as #!/bin/sh"
    if number == errno.EACCES:
        return "permission denied. Run chmod +x on it"
    return os.strerror(number)
