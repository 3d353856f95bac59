"""Points and their results, as the journal has them and as today's study sees them."""

import enum
import math
from dataclasses import dataclass, field
from typing import Any

from orchestrator.archive.journal import Record

SKIPPED, NOT_RUN = "skipped", "cancelled"
"""The status of a case whose `when` was false, and of a case that did not finish because another one failed."""
CASE_FIELDS = (
    "status",
    "started",
    "finished",
    "attempts",
    "host",
    "worker",
    "source",
    "workdir",
    "kept",
    "seed",
    "parcel",
)


class Standing(enum.StrEnum):
    """What a result is good for under today's study."""

    COUNTS = "counts"
    """Today's study could have produced it. Only these make the front."""
    OUTSIDE = "outside"
    """It lies outside today's ranges, steps or choices."""
    PRIOR = "prior"
    """It has another value of a constant, or comes from a simulator that gave other answers."""
    INCOMPLETE = "incomplete"
    """It lacks an output that is now needed."""
    EXCLUDED = "excluded"


@dataclass(frozen=True, slots=True)
class Point:
    """A point to evaluate: `x` in the unit cube, and the `inputs` that the simulator gets."""

    id: int
    x: list[float]
    inputs: dict[str, Any]
    level: int = 0
    """The index of its fidelity level; 0 in a study without levels."""


@dataclass(slots=True)
class Evaluation:
    """A point with its result, whether simulated or imported, successful or failed."""

    id: int
    x: list[float]
    """The point in the unit cube. In a record, it is empty for an imported result outside the study."""
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    status: str
    """`ok`, `failed`, `timeout` or `aborted`: the value of an `Outcome` that is a verdict."""
    error: str = ""
    started: float = math.nan
    finished: float = math.nan
    attempts: int = 0
    host: str = ""
    worker: int = -1
    source: str = "simulated"
    workdir: str = ""
    """The name of its working directory under work/, which exists only if `kept`."""
    kept: bool = False
    arrays: list[str] = field(default_factory=list)
    level: int = 0
    revision: str = ""
    """The key of the `Revision` that produced it. A record omits it if that is the study in force."""
    origin: str = ""
    """Where an imported result comes from: a file and a line, or a run and an id."""
    seed: int | None = None
    """The simulator's seed. It is recorded only for a case, and for a result from another run."""
    rule: str = ""
    """The abort rule that ended it."""
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The `CASE_FIELDS` of each case, by name. A case that did not run to a verdict has only its `status`."""
    case: str = ""
    """The name of the case, if this is the result of one case and not of a whole design."""
    parcel: str = ""
    """The name of the tar file with which that case passes its files on to later cases."""
    unscored: bool = False
    """True for a row of a table that has failed only because the study cannot score it, and has no mark of failure."""

    # `standing.Judge` sets these fields. They are in no record.
    standing: Standing = Standing.COUNTS
    reason: str = ""
    """Why it does not count."""
    cause: tuple[str, ...] = ()
    """For a prior, the kind of its difference from today's study, and the names and values. `reason` is for people."""
    if_confirmed: Standing | None = None
    """The standing that it will get if a check shows that today's simulator agrees. None if no check is due."""
    former_level: str = ""
    """The name of its fidelity level, if today's study has none like it."""

    @property
    def counts(self) -> bool:
        """Whether it is a success that today's study could have produced."""
        return self.status == "ok" and self.standing is Standing.COUNTS

    def simulations(self) -> dict[str, tuple[str, float]]:
        """By case, the status and the seconds of each simulation. A study without cases has one, with an empty name."""
        if not self.cases:
            return {"": (self.status, self.finished - self.started)}
        own = {name: case for name, case in self.cases.items() if case.get("source") == "simulated"}
        return {name: (case["status"], case["finished"] - case["started"]) for name, case in own.items()}

    def record(self, kind: str = "result") -> Record:
        """This evaluation as a journal record of type `kind`."""
        optional = {name: getattr(self, name) for name in _OPTIONAL if getattr(self, name)}
        return {"type": kind} | {name: getattr(self, name) for name in _ALWAYS} | optional


_OPTIONAL = ("level", "revision", "origin", "seed", "rule", "cases", "case", "parcel", "unscored")
_ALWAYS = Evaluation.__slots__[: Evaluation.__slots__.index("level")]
