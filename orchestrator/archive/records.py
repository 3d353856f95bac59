"""Reads the journal's records in order. docs/reference/run-directory.md describes each record."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from orchestrator.archive.evaluation import Evaluation, Point
from orchestrator.archive.journal import Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.revision import Revision
from orchestrator.archive.standing import Verdict
from orchestrator.config.cases import case_configs
from orchestrator.config.fidelity import level_configs
from orchestrator.errors import RunError

_NOT_OF_EVALUATION = ("type", "n", "crc", "scores", "verdict", "excluded", "arrays_from")


@dataclass(frozen=True, slots=True)
class Ask:
    """Points that were journalled together, with what is needed to replay the optimizer's step."""

    points: list[Point]
    told: int
    """How many results the optimizer had been told."""
    asked: int | None
    """How many points it was asked for: None for its own batch, 0 if it was not asked and the points were given."""
    guidance: dict[str, Any]
    """What else the optimizer was told: the arguments of `Optimizer.guide`."""


class Records:
    """What a run's journal says, as it was written. `RunState` adds what this means under today's study."""

    def __init__(self) -> None:
        self.headers: list[Record] = []
        self.revisions: dict[str, Revision] = {}
        """The revisions by key. A key is the index of a header, or the name of an imported study."""
        self.facts: list[Evaluation] = []
        """Every result in order, as it was journalled. This includes failures that were reopened later."""
        self.verdicts: dict[int, Verdict] = {}
        self.earlier: list[int] = []
        """The ids to which `earlier_results` was last applied."""
        self.excluded: dict[int, str] = {}
        """For each excluded id, the user's reason."""
        self.unread: set[str] = set()
        self.changes: list[tuple[int, str]] = []
        """For each change of the study: how many facts there were, and what changed."""
        self.changed_at = 0
        """The index of the header that came with the last change."""
        self.epoch = 0
        """The number of records that have changed which results count. The optimizer starts afresh at each of them."""
        self.jobs: dict[tuple[int, str], Record] = {}
        """By id and case, the `job` record of the try that has no verdict yet."""
        self.cases: dict[int, dict[str, Evaluation]] = {}
        """For each design that has no result yet, those of its cases that have a verdict."""
        self.failed_tries: dict[int, list[Evaluation]] = {}
        self.failures: Counter[tuple[int, str]] = Counter()  # by id and case, the tries that were followed by another
        self.reference_point: dict[str, float] | None = None
        self.begins: list[float] = []
        """The Unix seconds at which the run was started, and each time resumed."""
        self.ending: Record | None = None
        self.false_starts = 0
        """How often the run stopped because every evaluation had failed."""
        self.next_id = 0
        self.added: set[str] = set()
        """The names of the inbox files that have been applied."""
        self.given: set[int] = set()
        """The ids of the user's own designs."""
        self.front_repeated = False
        """Whether the designs of the earlier front have been queued since the last change."""
        self._key = ""  # of the revision in force
        self._changing = False  # while the parts of a `change` record are taken
        self._stale = True  # whether all results must be judged again
        self._latest: dict[int, int] = {}  # by id, the index of its fact, in the order of finishing
        self._points: dict[int, tuple[Point, str]] = {}  # those without a result, each with its revision
        self._asks: list[tuple[Ask, list[str]]] = []  # since the epoch began, with the revision of each point
        self._scores: dict[int, dict[str, Any]] = {}
        self._charges: dict[tuple[str, int, bool], list[float]] = defaultdict(list)  # by revision, level and `whole`
        self._level_costs: dict[str, float] = {}
        self._seconds_before = self._last_time = 0.0

    @property
    def header(self) -> Record:
        """The newest header record, which holds the configuration in force."""
        return self.headers[-1]

    @property
    def evaluates(self) -> bool:
        """Whether the run simulates given designs and no others. Its budget is then whatever those take."""
        return "evaluates" in self.header

    def cpus(self, level: int, case: str = "") -> int:
        """The CPUs of one simulation at this fidelity level. Without a `case`, those of the largest case."""
        return self._cpus[level].get(case) or max(self._cpus[level].values())

    def running_seconds(self, now: float) -> float:
        """The running time up to `now`, over all resumes. A driver that was killed counts up to its last result."""
        return self._seconds_before + (now - self.begins[-1] if self.begins else 0.0)

    def fact(self, id: int) -> Evaluation:
        """This finished evaluation as it was journalled."""
        return self.facts[self._latest[id]]

    def knows(self, id: int) -> bool:
        """Whether a point or a result has this id."""
        return id in self._latest or id in self._points

    def _take(self, record: Record) -> None:
        """Note what one record says. Nothing is judged here."""
        match kind := record["type"]:
            case "result":
                self._take_result(record)
            case "ask":
                points, key = [Point(**point) for point in record["points"]], record.get("revision", self._key)
                ask = Ask(points, record["told"], record["asked"], record.get("guidance", {}))
                self._asks.append((ask, [key] * len(points)))
                for point in points:
                    self._points[point.id], self.next_id = (point, key), max(self.next_id, point.id + 1)
                self.front_repeated |= "front" in record
                self.given.update(point.id for point in points if record["asked"] == 0 and "front" not in record)
            case "add":
                self.added.add(record["name"])
                for part in record["records"]:
                    self._take(part)
            case "interrupted":
                self._charge(record.get("level", 0), record["core_seconds"], whole=False)
            case "job":
                if record["id"] in self._points:
                    self.jobs[key_of(record)] = {key: value for key, value in record.items() if key not in ("n", "crc")}
            case "case":
                self.jobs.pop(key_of(record), None)
                self.cases.setdefault(record["id"], {})[record["case"]] = self._charged(record)
            case "try":
                self.jobs.pop(key_of(record), None)
                self.failures[key_of(record)] += 1
                self.failed_tries.setdefault(record["id"], []).append(self._charged(record))
            case "reopen":
                self._reopen(record["ids"])
            case "study":
                self._take_header(record)
            case "change":
                self._take_change(record)
            case "source" | "unread" | "earlier" | "exclude" | "outputs" | "scores":
                self._take_knowledge(record)
                self._begin_epoch()
            case "reference":
                self.reference_point = record["point"]
            case "begin":
                self._seconds_before = self.running_seconds(max([self._last_time, *self.begins[-1:]]))
                self.begins.append(record["time"])
                self.ending = None
            case "end":
                self._last_time = record["time"] if self.ending is None else self._last_time
                self.ending = record
                self.false_starts += record["all_failed"]
            case _:
                raise RunError(f"The journal holds a record of the unknown type '{kind}'. Upgrade pareto-orchestrator.")

    def _take_result(self, record: Record) -> None:
        fact = self._charged(record)
        id = fact.id
        if self._latest.pop(id, None) is not None:  # only where a damaged line was deleted
            self._stale = True
        self._latest[id] = len(self.facts)
        self.facts.append(fact)
        self._points.pop(id, None)
        self.cases.pop(id, None)
        for case in self._cpus[0] if self.jobs else ():
            self.jobs.pop((id, case), None)
        self.next_id = max(self.next_id, id + 1)
        if fact.source == "imported":  # it brings along what its own run knew of it
            if "scores" in record:
                self._scores[id] = record["scores"]
            if "verdict" in record:
                self.verdicts[id] = _verdict(record["verdict"])
            if "excluded" in record:
                self.excluded[id] = record["excluded"]

    def _take_header(self, header: Record) -> None:
        revision, before = Revision.of(header), self.revisions.get(self._key)
        self._key = str(len(self.headers))
        self.headers.append(header)
        levels = map(case_configs, level_configs(header["config"]))
        self._cpus = [{case: int(config["simulator"]["cpus"]) for case, config in each.items()} for each in levels]
        if before is not None and revision.is_like(before):  # its units and tolerances are the newest
            self.revisions |= {key: revision for key, each in self.revisions.items() if each is before}
        elif not self._changing:  # formats 1 and 2 took a new simulator on trust
            self.verdicts |= dict.fromkeys(self._latest, Verdict("keep"))
        self.revisions[self._key], self._stale = revision, True

    def _take_change(self, change: Record) -> None:
        self._changing, self.unread, self._scores, self.front_repeated = True, set(), {}, False
        for key, job in self.jobs.items():  # a job that goes on is scored afresh when it ends
            self.jobs[key] = {"older": self._key} | job if job["id"] in change["jobs"] else job | {"obsolete": True}
        self.cases = {id: cases for id, cases in self.cases.items() if id in change["jobs"]}
        for part in change["records"]:
            self._take(part)
        self._changing, self.changed_at = False, len(self.headers) - 1
        self._level_costs |= change["costs"]
        self.changes.append((len(self.facts), change["words"]))
        self._begin_epoch()

    def _take_knowledge(self, record: Record) -> None:
        match record["type"]:
            case "source":
                self.revisions[record["key"]] = Revision(record["config"], record["simulators"], record["solvers"])
            case "unread":
                self.unread.update(record["names"])
            case "earlier":
                for group in record["verdicts"]:
                    for id in group["ids"]:
                        self.verdicts.pop(id, None)
                    self.verdicts |= dict.fromkeys(group["ids"], _verdict(group)) if "word" in group else {}
                self.earlier = record.get("ids", self.earlier)
            case "exclude":
                for id in record["ids"]:
                    self.excluded.pop(id, None)
                self.excluded |= {} if record["undo"] else dict.fromkeys(record["ids"], record["reason"])
            case "outputs":
                self.facts[self._latest[record["id"]]] = replace(self.fact(record["id"]), **record["fields"])
            case "scores":
                self._scores |= {int(id): values for id, values in record["values"].items()}

    def _reopen(self, ids: Sequence[int]) -> None:
        for fact in [self.facts[self._latest.pop(id)] for id in ids if id in self._latest]:
            self._points[fact.id] = Point(fact.id, fact.x, fact.inputs, fact.level), fact.revision
            self.failed_tries.pop(fact.id, None)
            self.failures[fact.id, ""] += 1
            self._scores.pop(fact.id, None)
        if [id for id in ids if self.verdicts.pop(id, None)] and self.epoch:
            self._begin_epoch()
        self._stale = True

    def _begin_epoch(self) -> None:
        """Start a new epoch. Its first ask tells the new optimizer of the points that are still waiting."""
        self.epoch, self._stale = self.epoch + 1, True
        points, keys = [point for point, _ in self._points.values()], [key for _, key in self._points.values()]
        self._asks = [(Ask(points, 0, 0, {}), keys)] if points else []

    def _charged(self, record: Record) -> Evaluation:
        fields: Record = {"revision": self._key} | record
        for key in _NOT_OF_EVALUATION:
            fields.pop(key, None)
        fact = Evaluation(**fields)
        if fact.source == "simulated" and fact.finished >= fact.started:
            whole = not fact.case and Outcome(fact.status).shows_duration
            if not fact.cases:
                self._charge(fact.level, (fact.finished - fact.started) * self.cpus(fact.level, fact.case), whole=whole)
            elif whole:  # its cases are charged already, and only together do they show what the level costs
                parts = [(case, seconds) for case, (_, seconds) in fact.simulations().items() if seconds >= 0]
                total = sum(seconds * self.cpus(fact.level, case) for case, seconds in parts)
                self._charge(fact.level, -total, whole=False)
                self._charge(fact.level, total, whole=True)
            self._last_time = max(self._last_time, fact.finished)
        return fact

    def _charge(self, level: int, core_seconds: float, *, whole: bool) -> None:
        self._charges[self._key, level, whole].append(core_seconds)


def key_of(record: Record) -> tuple[int, str]:
    """The id and the case of a record that is about one simulation."""
    return record["id"], record.get("case", "")


def ran_out_of_time(ending: Record) -> bool:
    """Whether this `end` record is due to the end of an allocation. The first release said so only in these words."""
    return bool(ending.get("out_of_time", ending["reason"] == "The allocation is about to end."))


def _verdict(fields: Record) -> Verdict:
    return Verdict(fields["word"], fields.get("group", ""), tuple(fields.get("stale", ())))
