"""What the journal's records add up to. docs/run-directory.md describes each record."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.archive import journal
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.spending import Spending
from orchestrator.config.fidelity import level_configs
from orchestrator.config.vocs import read_study
from orchestrator.errors import RunError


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
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    status: str
    """The value of an `Outcome` that is a verdict."""
    error: str = ""
    started: float = float("nan")
    finished: float = float("nan")
    attempts: int = 0
    host: str = ""
    worker: int = -1
    source: str = "simulated"
    workdir: str = ""
    """The name under work/, which is there only if `kept`."""
    kept: bool = False
    arrays: list[str] = field(default_factory=list)
    level: int = 0

    def record(self, kind: str = "result") -> Record:
        """This evaluation as a journal record of type `kind`."""
        return {"type": kind} | {name: getattr(self, name) for name in self.__slots__ if name != "level" or self.level}


@dataclass(frozen=True, slots=True)
class Ask:
    """Points that were journalled together, with what is needed to replay the optimizer's step."""

    points: list[Point]
    told: int
    """How many results the optimizer had been told."""
    asked: int | None
    """How many points it was asked for: None for its own batch, 0 if it was not asked and the points were given."""
    guidance: dict[str, Any]
    """What else it was told: the arguments of `Optimizer.guide`."""


class RunState:
    """All that is known of a run, built by applying its journal's records in order."""

    def __init__(self, records: Iterable[Record]) -> None:
        self.headers: list[Record] = []
        self.asks: list[Ask] = []
        self.results: list[Evaluation] = []
        """Every result in order, also those that were since reopened."""
        self.evaluations: dict[int, Evaluation] = {}
        """The finished evaluations, in the order of finishing."""
        self.waiting: dict[int, Point] = {}
        """The points that have no result yet, running or not."""
        self.jobs: dict[int, Record] = {}
        """By id, the `job` record of the try that has no verdict yet."""
        self.failed_tries: dict[int, list[Evaluation]] = {}
        self.failures: Counter[int] = Counter()  # by id, the tries that were followed by another
        self.counts: Counter[str] = Counter()
        """Simulated evaluations by status, and the `imported` ones."""
        self.shadowed: set[str] = set()
        """The scored inputs that the simulator also returns."""
        self.reference_point: dict[str, float] | None = None
        self.begins: list[float] = []
        """The Unix seconds at which the run was started, and each time resumed."""
        self.ending: Record | None = None
        self.false_starts = 0
        """How often the run stopped because every evaluation had failed."""
        self.next_id = 0
        self.added: set[str] = set()
        """The files of the inbox that are applied."""
        self.given: set[int] = set()
        """The ids of the user's own designs."""
        self.spending = Spending(())
        self._seconds_before = self._last_time = 0.0
        for record in records:
            self.apply(record)

    @classmethod
    def read(cls, folder: Path) -> "RunState":
        """The state of the run in `folder`. It takes no lock."""
        return cls(journal.read(folder / journal.NAME).records)

    @property
    def header(self) -> Record:
        """The newest header record, which holds the configuration in force."""
        return self.headers[-1]

    @property
    def budget(self) -> int:
        """How many evaluations of the last fidelity level the run may pay for."""
        return int(self.header["config"]["budget"])

    @property
    def finished(self) -> int:
        """How many simulated evaluations have a result, at any level."""
        return self.counts.total() - self.counts["imported"]

    @property
    def costs(self) -> list[float]:
        """Of one evaluation at each fidelity level, in units of the budget."""
        return self.spending.costs

    @property
    def left(self) -> float:
        """The part of the budget that is not spent."""
        return round(self.budget - self.spending.total, 9)

    @property
    def exhausted(self) -> bool:
        """Whether the budget allows no further evaluation."""
        return self.left < 1

    @property
    def core_seconds(self) -> float:
        """The wall time of all the tries that the journal knows, times their CPUs."""
        return sum(self.spending.core_seconds)

    def cpus(self, level: int) -> int:
        """Of one evaluation at this fidelity level."""
        return self._cpus[level]

    def running_seconds(self, now: float) -> float:
        """Over all resumes, for a driver that still works at `now`. A killed one counts up to its last result."""
        return self._seconds_before + (now - self.begins[-1] if self.begins else 0.0)

    def apply(self, record: Record) -> None:
        """Bring the state up to date with one more record."""
        kind = record["type"]
        if kind == "result":
            self._finish(self._charged(record))
        elif kind == "ask":
            points = [Point(**point) for point in record["points"]]
            self.asks.append(Ask(points, record["told"], record["asked"], record.get("guidance", {})))
            for point in points:
                self.waiting[point.id] = point
                self.next_id = max(self.next_id, point.id + 1)
            self.given.update(point.id for point in points if record["asked"] == 0)
        elif kind == "add":
            self.added.add(record["name"])
            for part in record["records"]:
                self.apply(part)
        elif kind == "interrupted":
            self.spending.charge(record.get("level", 0), record["core_seconds"], whole=False)
        elif kind == "job":
            if record["id"] in self.waiting:
                self.jobs[record["id"]] = {key: value for key, value in record.items() if key not in ("n", "crc")}
        elif kind == "try":
            self.jobs.pop(record["id"], None)
            self.failures[record["id"]] += 1
            self.failed_tries.setdefault(record["id"], []).append(self._charged(record))
        elif kind == "reopen":
            for old in (self.evaluations.pop(id) for id in record["ids"] if id in self.evaluations):
                self._count(old, -1)
                self.waiting[old.id] = Point(old.id, old.x, old.inputs, old.level)
                self.failed_tries.pop(old.id, None)
                self.failures[old.id] += 1
        elif kind == "study":
            if not self.headers:
                self.study = read_study(record["config"])
                self._scored_inputs = [name for name in self.study.scored_names if name in self.study.input_names]
                self.spending = Spending(self.study.levels)
            self.headers.append(record)
            self._cpus = [int(config["simulator"]["cpus"]) for config in level_configs(record["config"])]
        elif kind == "reference":
            self.reference_point = record["point"]
        elif kind == "begin":
            self._seconds_before = self.running_seconds(max([self._last_time, *self.begins[-1:]]))
            self.begins.append(record["time"])
            self.ending = None
        elif kind == "end":
            self._last_time = record["time"] if self.ending is None else self._last_time
            self.ending = record
            self.false_starts += record["all_failed"]
        else:
            raise RunError(f"The journal holds a record of the unknown type '{kind}'. Upgrade pareto-orchestrator.")

    def _charged(self, record: Record) -> Evaluation:
        row = _evaluation(record)
        if row.source == "simulated" and row.finished >= row.started:
            seconds = (row.finished - row.started) * self.cpus(row.level)
            self.spending.charge(row.level, seconds, whole=row.status != Outcome.FAILED)
            self._last_time = max(self._last_time, row.finished)
        return row

    def _finish(self, evaluation: Evaluation) -> None:
        if old := self.evaluations.pop(evaluation.id, None):  # only where a damaged line was deleted
            self._count(old, -1)
        self.results.append(evaluation)
        self.evaluations[evaluation.id] = evaluation
        self.waiting.pop(evaluation.id, None)
        self.jobs.pop(evaluation.id, None)
        self.next_id = max(self.next_id, evaluation.id + 1)
        self._count(evaluation, 1)
        if evaluation.source == "simulated":
            self.shadowed.update(name for name in self._scored_inputs if name in evaluation.outputs)

    def _count(self, row: Evaluation, change: int) -> None:
        if row.source == "imported":
            self.counts["imported"] += change
        else:
            self.counts[row.status] += change
            self.spending.count(row.level, row.status, change)


def ran_out_of_time(ending: Record) -> bool:
    """Whether this `end` record is due to the end of an allocation. The first release said so only in these words."""
    return bool(ending.get("out_of_time", ending["reason"] == "The allocation is about to end."))


def _evaluation(record: Record) -> Evaluation:
    fields = record.copy()
    for key in ("type", "n", "crc"):
        fields.pop(key, None)
    return Evaluation(**fields)
