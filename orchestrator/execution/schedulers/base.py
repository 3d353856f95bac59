"""What a run needs of a batch system: a queue that takes, lists and cancels jobs."""

import enum
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from orchestrator.execution.schedulers.commands import Commands, SchedulerError

_TIME = re.compile(r"(?:(\d{1,5})-)?(\d{1,9})(?::(\d{1,9}))?(?::(\d{1,9}))?", re.ASCII)


@dataclass(frozen=True)
class Request:
    """What one job asks for. `cluster.header` may name each field in braces."""

    cpus: int
    nodes: int
    cpus_per_node: int
    gpus: int
    """GPUs on each node. `memory` is for each node too."""
    memory: int
    """MiB; 0 for the scheduler's default."""
    minutes: int
    """0 for the scheduler's default."""
    partition: str
    account: str

    @property
    def time(self) -> str:
        """As H:MM:SS."""
        return f"{self.minutes // 60}:{self.minutes % 60:02}:00"


class Phase(enum.Enum):
    """A job's state, in terms that hold for every scheduler."""

    WAITING = enum.auto()
    HELD = enum.auto()
    """It will not start until a person intervenes."""
    STUCK = enum.auto()
    """It could not start, and stays in the queue."""
    FAULTED = enum.auto()
    """The scheduler has held it for a fault of the job, such as too much memory. That is a failed try."""
    UNFIT = enum.auto()
    """It was accepted, but asks for more than any node or limit will ever allow."""
    RUNNING = enum.auto()
    """This includes jobs that are suspended or ending, and states that we do not know."""
    DONE = enum.auto()
    KILLED = enum.auto()
    """It has failed, or was cancelled."""
    PREEMPTED = enum.auto()
    """It was preempted and has ended. A job that is requeued instead is `WAITING`."""
    TIMED_OUT = enum.auto()

    @property
    def queued(self) -> bool:
        """Whether the job still has its place in the queue."""
        return self in (Phase.WAITING, Phase.HELD, Phase.STUCK, Phase.FAULTED, Phase.UNFIT, Phase.RUNNING)


@dataclass(frozen=True)
class Listed:
    """A job as the status command shows it."""

    id: str
    name: str
    phase: Phase
    words: str
    """The state and reason in the scheduler's own words, to show to the user."""


class Scheduler(Protocol):
    """One batch system. A command that fails raises a `SchedulerError`."""

    title: str
    prefix: str
    """What a line of the header begins with."""
    programs: Mapping[str, str]
    """The names of its programs for `submit`, `status` and `cancel`."""
    unique_program: str
    """A program that only this scheduler has."""
    id_variable: str
    """The environment variable that holds a job's id inside that job."""
    try_later: str
    """A regular expression that matches its temporary errors, such as a limit on queued jobs."""
    resets: tuple[str, ...] = ()
    """The search paths that it replaces in a job's environment, although it is told to pass all variables on."""
    limits: str = ""
    """A hint for the user if its status command never works."""

    def commands(self, patience: float = 60) -> Commands:
        """Its usual programs, with the present environment."""
        return Commands({role: [program] for role, program in self.programs.items()}, patience=patience)

    def may_pass(self, error: SchedulerError) -> bool:
        """Whether the error may be temporary, or the command may have worked although it gave no answer."""
        return error.unanswered or bool(re.search(self.try_later, str(error), re.IGNORECASE))

    def identity(self, name: str, log: Path) -> list[str]:
        """The options that name a job and its log, give it our environment, and allow it to be requeued."""

    def request(self, request: Request) -> list[str]:
        """The options that ask for resources. Raises a `StudyError` for what this scheduler cannot give."""

    def submit(self, call: Commands, script: Path) -> str:
        """Queue the script. Returns the job's id."""

    def listing(self, call: Commands, ids: Collection[str]) -> list[Listed]:
        """This user's jobs, and why they wait. `ids` are those that matter; an empty one is not known yet."""

    def cancel(self, call: Commands, ids: Collection[str]) -> None:
        """End these jobs."""
        call("cancel", *ids)

    def hosts(self, env: Mapping[str, str]) -> list[str]:
        """Inside a job of several nodes, their names, which may repeat."""
        return []


def job_id(pattern: str, said: str) -> str:
    """The job id in the submit command's output. The last match is taken, since a site's wrapper may print more."""
    if not (found := re.findall(pattern, said, re.MULTILINE)):
        raise SchedulerError(f"The submit command printed no job id. Its output was: {said.strip()}")
    return str(found[-1])


def given(options: Mapping[str, object]) -> list[str]:
    """The options whose condition holds."""
    return [option for option, condition in options.items() if condition]


def seconds(time: str) -> float | None:
    """A time limit in seconds, from Slurm's forms M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. None for anything else."""
    if not (match := _TIME.fullmatch(time)):
        return None
    days, *parts = match.groups()
    numbers = [int(part) for part in parts if part is not None]
    units = (3600, 60, 1) if days is not None or len(numbers) == 3 else (60, 1)
    return 86_400 * int(days or 0) + sum(number * unit for number, unit in zip(numbers, units, strict=False))
