"""The simulations that abort rules have ended, and an estimate of the core-hours that this has saved."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypedDict

from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.state import RunState

_Kind = tuple[int, str]  # a fidelity level and a case


class Aborted(TypedDict):
    """How many evaluations one abort rule has ended, and what that has saved."""

    count: int
    core_hours_saved: float | None
    """An estimate. None until a simulation of the same kind has succeeded."""


class AbortCounter:
    """Counts the aborted evaluations as they come in, and estimates the time saved.

    It assumes that an aborted simulation would have lasted as long as the mean successful one of its fidelity level and
    case. That is too short if it would have hung until its timeout, and too long if it would have crashed soon.
    """

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._successes: Counter[_Kind] = Counter()
        self._seconds: dict[_Kind, float] = defaultdict(float)
        self._aborted: dict[str, list[tuple[_Kind, float]]] = defaultdict(list)

    def add(self, rows: Iterable[Evaluation]) -> None:
        """Count these evaluations, except the imported ones."""
        for row in (row for row in rows if row.source == "simulated"):
            for case, (status, seconds) in row.simulations().items():
                if status == Outcome.OK and seconds >= 0:
                    self._successes[row.level, case] += 1
                    self._seconds[row.level, case] += seconds
                elif status == row.status == Outcome.ABORTED:
                    self._aborted[row.rule].append(((row.level, case), seconds))
                    break

    def by_rule(self) -> dict[str, Aborted]:
        """The counts for each rule. The rule that has ended the most evaluations comes first."""
        found = {}
        for rule, aborted in sorted(self._aborted.items(), key=lambda item: -len(item[1])):
            saved = [
                max(self._seconds[kind] / self._successes[kind] - seconds, 0) * self._state.cpus(*kind) / 3600
                for kind, seconds in aborted
                if self._successes[kind]
            ]
            found[rule] = Aborted(count=len(aborted), core_hours_saved=sum(saved) if saved else None)
        return found


def aborted_by_rule(state: RunState) -> dict[str, Aborted]:
    """For each abort rule that has ended an evaluation of this run: how many, and the estimated core-hours saved."""
    counter = AbortCounter(state)
    counter.add(state.evaluations.values())
    return counter.by_rule()
