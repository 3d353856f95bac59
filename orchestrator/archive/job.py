"""job.json: the detached job that a run was last submitted as."""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path

from orchestrator.archive.files import write_atomically
from orchestrator.archive.journal import FORMAT_VERSION

NAME = "job.json"
SCRIPT = "job.sh"
SLURM_LOG = "slurm.log"
GONE, SENT, UNKNOWN = "GONE", "SENT", "UNKNOWN"


@dataclass(frozen=True)
class Job:
    """The submitted job that carries a run on, as recorded in the run directory."""

    cluster: str
    """The name of a scheduler, or `ray`."""
    id: str
    """Empty from just before the submission until the scheduler has answered."""
    starts: int = 0
    """How often the scheduler has started it."""
    finished: int = 0
    """The evaluations that had finished at the last of these starts."""
    idle: int = 0
    """How many starts in a row have found the same value of `finished`."""
    address: str = ""
    """The address of Ray's Jobs API, or the name of a Slurm cluster other than the local one."""
    place: str = ""
    """The directory on Ray's head node in which the run goes on."""
    journal_size: int = 0
    """The journal's size in bytes when the run was sent to Ray. It changes once the run is copied back."""


@dataclass(frozen=True)
class JobStatus:
    """What has become of a `Job`."""

    cluster: str
    id: str
    state: str
    """The state that the scheduler reports, or one of three of our own.

    `GONE`: the scheduler has forgotten the job. `SENT`: the run went to Ray, and has not been copied back. `UNKNOWN`:
    this machine cannot find out.
    """
    active: bool
    """Whether the job is known to be queued or running."""
    requeues: int = 0
    detail: str = ""

    def describe(self) -> str:
        """The job's state in a line, for the terminal."""
        state = {GONE: "ended", UNKNOWN: "state unknown on this machine", SENT: "submitted"}.get(self.state, self.state)
        requeues = f", after {self.requeues} requeue{'s' * (self.requeues > 1)}" if self.requeues else ""
        return f"{self.cluster.title()} job {self.id}: {state}{requeues}. {self.detail}".rstrip()


def save_job(folder: Path, job: Job) -> None:
    """Record the job in the run directory, atomically."""
    write_atomically(folder / NAME, json.dumps({"format_version": FORMAT_VERSION, "job": asdict(job)}).encode())


def read_job(folder: Path) -> Job | None:
    """The job that is recorded in `folder`, or None. A damaged file counts as none, since no result depends on it."""
    try:
        job = Job(**json.loads((folder / NAME).read_bytes())["job"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    typed = all(type(value) is type(getattr(Job("", ""), name)) for name, value in vars(job).items())
    # The id becomes an argument of the scheduler's commands.
    pattern = r"\w[\w-]*" if job.cluster == "ray" else r"\d{0,12}"
    return job if typed and re.fullmatch(pattern, job.id, re.ASCII) else None
