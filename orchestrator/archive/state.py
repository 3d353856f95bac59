"""The state of a run: its journal's records, judged by today's study."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from orchestrator.archive import journal
from orchestrator.archive.evaluation import Evaluation, Point, Standing
from orchestrator.archive.journal import Record
from orchestrator.archive.records import Ask, Records
from orchestrator.archive.spending import Spending
from orchestrator.archive.standing import Judge


class RunState(Records):
    """All that is known of a run. A *fact* is a result as journalled, and a *row* is how today's study sees it."""

    def __init__(self, records: Iterable[Record]) -> None:
        super().__init__()
        for record in records:
            self._take(record)
        if self.headers:
            self._catch_up()

    @classmethod
    def read(cls, folder: Path) -> "RunState":
        """The state of the run in `folder`. It takes no lock."""
        return cls(journal.read(folder / journal.NAME).records)

    @property
    def budget(self) -> int:
        """How many evaluations of the last fidelity level the run may pay for."""
        if self.evaluates:
            return max(math.ceil(self.spending.total) + len(self.waiting), 1)
        return int(self.header["config"]["budget"])

    @property
    def finished(self) -> int:
        """How many simulated evaluations have a result, at any level."""
        return self.counts.total() - self.counts["imported"]

    @property
    def costs(self) -> list[float]:
        """The cost of one evaluation at each fidelity level, in units of the budget."""
        return self.spending.costs

    @property
    def left(self) -> float:
        """The part of the budget that is not spent."""
        return round(self.budget - self.spending.total, 9)

    @property
    def exhausted(self) -> bool:
        """Whether the budget allows no further evaluation."""
        return not self.waiting if self.evaluates else self.left < 1

    @property
    def has_work(self) -> bool:
        """Whether a driver has anything to simulate. A check of earlier results needs no budget."""
        return not self.exhausted or bool(self.unchecked)

    @property
    def core_seconds(self) -> float:
        """The wall time of all the tries that the journal knows, times their CPUs."""
        return sum(self.spending.core_seconds)

    def can_simulate(self, id: int) -> bool:
        """Whether today's study would simulate the design of this finished evaluation."""
        fact = self.fact(id)
        point = self.judge.point(Point(id, fact.x, fact.inputs, fact.level), fact.revision)
        return point is not None and id not in self.excluded and not self.study.broken_constraint(point.inputs)

    def apply(self, record: Record) -> None:
        """Bring the state up to date with one more record."""
        self._take(record)
        self._catch_up()

    def _start_afresh(self) -> None:
        today = self.revisions[self._key]
        self.study = today.study
        self.history: list[Evaluation] = []
        """A row for each of the `facts`."""
        self.results: list[Evaluation] = []
        """The rows of `history` that today's simulator would give, whether inside the ranges or not."""
        self.evaluations: dict[int, Evaluation] = {}
        """The finished evaluations by id, in the order of finishing."""
        self.waiting: dict[int, Point] = {}
        """The points that have no result yet, running or not, and that today's study would simulate."""
        self.asks: list[Ask] = []
        self.counts: Counter[str] = Counter()
        """The number of simulated evaluations of each status, and of `imported` ones."""
        self.standings: Counter[tuple[Standing, str]] = Counter()
        """The number of evaluations for each standing and reason."""
        self.succeeded: Counter[int] = Counter()
        """By level, the successes that this run has simulated and that today's simulator would give."""
        self.unchecked: list[Evaluation] = []
        """The successes that wait for a check of their simulator."""
        self.shadowed: set[str] = set()
        """The scored inputs that the simulator also returns."""
        self._scored_inputs = [name for name in self.study.scored_names if name in self.study.input_names]
        known = self.verdicts, self.excluded, self._scores
        self.judge = Judge(today, self.revisions, self.unread, self.shadowed, *known)
        self.spending = Spending(self.study.levels)
        self._n_charged: Counter[tuple[str, int, bool]] = Counter()  # how many of `_charges` are in `spending`

    def _catch_up(self) -> None:
        """Judge what is new, or everything if the study or the knowledge of its results has changed."""
        if everything := self._stale:
            self._start_afresh()
        self._spend()
        facts, self._stale = self.facts[len(self.history) :], False
        self.shadowed.update(n for n in self._scored_inputs for f in facts if n in f.outputs and f.source != "imported")
        for index, row in enumerate(self.judge.rows(facts), len(self.history)):
            self.history.append(row)
            if row.standing is Standing.COUNTS or (row.standing is Standing.OUTSIDE and not math.isnan(sum(row.x))):
                self.results.append(row)
            if self._latest.get(row.id) == index:
                self._count(row)
        for ask, keys in self._asks[len(self.asks) :]:
            placed = [point for point in map(self.judge.point, ask.points, keys) if point is not None]
            self.asks.append(dataclasses.replace(ask, points=placed))
            self.waiting |= {} if everything else {point.id: point for point in placed if point.id in self._points}
        if everything:
            points = (self.judge.point(*entry) for id, entry in self._points.items() if id not in self.excluded)
            self.waiting = {point.id: point for point in points if point is not None}

    def _spend(self) -> None:
        """Add the new core-seconds to `spending`, at the fidelity level of today's study that matches theirs."""
        for (key, level, whole), seconds in self._charges.items():
            if new := seconds[self._n_charged[key, level, whole] :]:
                self._n_charged[key, level, whole] = len(seconds)
                own = self.judge.today.level_like(self.revisions[key], level)
                self.spending.charge(self.study.truth if own is None else own, new, whole=whole and own is not None)

    def _count(self, row: Evaluation) -> None:
        self.evaluations[row.id] = row
        self.waiting.pop(row.id, None)
        self.standings[row.standing, row.reason] += 1
        if row.if_confirmed is not None and row.status == "ok":
            self.unchecked.append(row)
        if row.source == "imported":
            self.counts["imported"] += 1
            return
        self.counts[row.status] += 1
        if row.status == "ok" and row.standing is not Standing.PRIOR:
            self.succeeded[row.level] += 1
        if row.former_level:
            self.spending.at_former_levels += self._level_costs.get(row.former_level, 1.0)
        else:
            self.spending.count(row.level, row.status)
