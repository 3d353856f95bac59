"""Running a scheduler's commands."""

import os
import pwd
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.errors import RunError


class SchedulerError(RunError):
    """A command is missing, timed out or failed. `output` is what it printed all the same."""

    output = ""
    unanswered = False


@dataclass(frozen=True)
class Commands:
    """A site's programs for `submit`, `status` and `cancel`, and the environment that its jobs inherit."""

    programs: Mapping[str, Sequence[str]]
    env: Mapping[str, str] = field(default_factory=lambda: dict(os.environ))
    patience: float = 60.0
    """The timeout of a command in seconds. A busy scheduler is slow to answer."""

    def __call__(
        self,
        role: str,
        *arguments: str,
        stdin: bytes = b"",
        cwd: Path | None = None,
        env: Mapping[str, str | None] | None = None,
    ) -> str:
        """Run the program for `role`, or the program of that name. Returns its standard output.

        `env` has changes to the environment, in which None removes a variable.
        """
        command = [*self.programs.get(role, [role]), *arguments]
        variables = {name: value for name, value in {**self.env, **(env or {})}.items() if value is not None}
        try:  # in a group of its own, out of reach of Ctrl-C
            done = subprocess.run(
                command,
                input=stdin,
                capture_output=True,
                timeout=self.patience,
                env=variables,
                cwd=cwd,
                process_group=0,
            )
        except FileNotFoundError:
            error = SchedulerError(f"There is no {command[0]} on this machine. Use a login node of the cluster.")
        except (OSError, subprocess.TimeoutExpired) as cause:
            error = SchedulerError(f"{command[0]} gave no answer: {cause}")
            error.unanswered = True
        else:
            if not done.returncode:
                return os.fsdecode(done.stdout)
            said = (done.stderr or done.stdout).decode(errors="replace").strip()
            error = SchedulerError(said or f"{command[0]} failed.")
            error.output = os.fsdecode(done.stdout)
        raise error


def owner() -> str:
    """The user who owns this process's jobs. `$LOGNAME` may name another, as after `su`."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return os.environ.get("USER", str(os.getuid()))
