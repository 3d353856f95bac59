"""Points and their results, as the journal has them and as today's study sees them."""

import enum
import math
from dataclasses import dataclass, field
from typing import Any

from orchestrator.archive.journal import Record

SKIPPED, NOT_RUN = "skipped", "cancelled"
"""The status of a case whose `when` was false, and of one that the failure of another has ended or prevented."""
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
    """In a record, empty if the point did not lie in the study that imported it."""
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    status: str
    """The value of an `Outcome` that is a verdict."""
    error: str = ""
    started: float = math.nan
    finished: float = math.nan
    attempts: int = 0
    host: str = ""
    worker: int = -1
    source: str = "simulated"
    workdir: str = ""
    """The name under work/, which is there only if `kept`."""
    kept: bool = False
    arrays: list[str] = field(default_factory=list)
    level: int = 0
    revision: str = ""
    """The key of the `Revision` that produced it. A record leaves out that of the study in force."""
    origin: str = ""
    """Of an imported one: its file and line, or its run and id."""
    seed: int | None = None
    """The simulator's, for one that comes from another run, and for a case."""
    rule: str = ""
    """The abort rule that ended it."""
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    """In a study with cases, the `CASE_FIELDS` of each. One that did not run to a verdict has only its `status`."""
    case: str = ""
    """Set where this is no whole design, but one case of it."""
    parcel: str = ""
    """The name of the file in which that case hands its files on."""
    unscored: bool = False
    """True for a row of a table that has failed only because the study cannot score it, and has no mark of failure."""

    # What `standing.Judge` adds. No record has it.
    standing: Standing = Standing.COUNTS
    reason: str = ""
    """Why it does not count."""
    if_confirmed: Standing | None = None
    """While its simulator has yet to be checked against today's: its standing if they agree."""
    former_level: str = ""
    """The name of its fidelity level, if today's study has none like it."""

    @property
    def counts(self) -> bool:
        """Whether it is a success that today's study could have produced."""
        return self.status == "ok" and self.standing is Standing.COUNTS

    def simulations(self) -> dict[str, tuple[str, float]]:
        """By case, the status and the seconds of each that was simulated for it. Without cases, one named ''."""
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
