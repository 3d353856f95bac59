"""What the driver hands to an executor, and the events that come back."""

import math
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome

Kind = tuple[int, str]
"""A fidelity level and a case. In a study without cases, the case's name is empty."""


@dataclass(frozen=True)
class Task:
    """One try at the evaluation `id`, or at one `case` of it. `inputs` are those of the whole design."""

    id: int
    inputs: dict[str, Any]
    level: int = 0
    seed: int = 0
    shadowed: Collection[str] = ()
    """The inputs that have the same name as an output, as in `RunState.shadowed`."""
    workdir: str = ""
    """The name of its working directory, where that was announced beforehand."""
    name: str = field(default_factory=lambda: f"po{secrets.token_hex(6)}")
    """A name that is unique to this try. Its files have this name, and so has its job in a scheduler's queue."""
    case: str = ""
    earlier: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The outputs of the cases that come before this one."""
    parcels: Mapping[str, str | bytes] = field(default_factory=dict, compare=False)
    """The files of each case in its `after`: the name of a tar file in the run directory, or that file's bytes."""

    @property
    def kind(self) -> Kind:
        """Which `Assignment` it runs under."""
        return self.level, self.case


@dataclass(frozen=True)
class Started:
    """The simulation began at `time`, in Unix seconds."""

    id: int
    time: float
    host: str
    workdir: str
    """The path of the working directory on that host."""
    case: str = ""


@dataclass(frozen=True)
class Progress:
    """News of a try that has not ended."""

    id: int
    queued: bool = False
    """Whether it waits in a scheduler's queue. A requeued job does so a second time."""
    note: str = ""
    """A text for the user, such as the scheduler's reason for the wait."""
    job: Record | None = None
    """The record that a later driver needs in order to `recover` this try. It goes into the journal."""
    case: str = ""
    values: dict[str, float] | None = None
    """The latest of its outputs so far."""


@dataclass(frozen=True)
class Ended:
    """The outcome of one try."""

    id: int
    status: Outcome
    error: str = ""
    outputs: dict[str, Any] = field(default_factory=dict)
    arrays: list[str] = field(default_factory=list)
    started: float = math.nan
    finished: float = math.nan
    host: str = ""
    worker: int = -1
    workdir: str = ""
    kept: bool = False
    image: bytes | None = None
    """The array outputs, as the bytes of an HDF5 file."""
    logs: dict[str, bytes] | None = None
    """The files to keep, where the worker could not put them into the run directory itself."""
    case: str = ""
    rule: str = ""
    """The abort rule that ended it."""
    parcel: str = ""
    """The name of the tar file that passes its files on to later cases."""
    parcel_data: bytes | None = None
    """That file, where the worker could not put it into the run directory itself."""

    # What the driver adds, with the meanings that they have in an `Evaluation`.
    attempts: int = 1
    seed: int | None = None
    source: str = "simulated"
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)


BULKY = ("image", "logs", "parcel_data")
"""The fields of `Ended` that hold files."""


class Executor(Protocol):
    """Runs tasks. Each ends in exactly one `Ended` among the driver's events. No method waits for a simulation."""

    @property
    def size(self) -> int:
        """How many simulations it can run at once."""

    def can_take(self, id: int, level: int, case: str = "") -> bool:
        """Whether this simulation could start now. After a refusal, the executor tries to get a worker for it."""

    def submit(self, task: Task) -> Started | Progress:
        """Take a task that `can_take` has allowed. Returns its first event."""

    def cancel(self, id: int) -> None:
        """End this evaluation's tries. Each comes back as `CANCELLED`, unless it has just ended in another way."""

    def recover(self, job: Record) -> bool:
        """Take over a try that has outlived an earlier driver, given its `job` record. Returns whether it can."""
        return False

    def maintain(self, useful: int) -> None:
        """Called several times a second, once all events so far are journalled. Up to `useful` tasks may follow."""

    def detach(self) -> bool:
        """Leave the simulations running for the next driver. Returns whether it can."""
        return False

    def close(self, *, journalled: bool) -> None:
        """Called when the driver's loop has ended. `journalled` says that all events so far are in the journal."""
