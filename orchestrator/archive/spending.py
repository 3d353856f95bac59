"""What a run's evaluations have taken of its budget, level by level."""

from collections import Counter
from collections.abc import Sequence

from orchestrator.study import Level

_ASSUMED_COST = 0.1  # the cost of a level relative to the next one, until both are measured
_MIN_COST = 0.001


class Spending:
    """The use of the budget. Its unit is one evaluation at the last fidelity level, or at the only one."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self._given = [level.cost for level in levels if level.cost is not None]
        count = len(levels) or 1
        self.finished = [0] * count
        self.ok = [0] * count
        self.core_seconds = [0.0] * count
        """For each level, the core-seconds of all tries, failed and interrupted ones included."""
        self.at_former_levels = 0.0
        """The part of the budget that went to levels which the study no longer has."""
        self._timed: Counter[int] = Counter()
        self._timed_seconds = [0.0] * count

    def count(self, level: int, status: str) -> None:
        """Note a simulated result."""
        self.finished[level] += 1
        self.ok[level] += status == "ok"

    def charge(self, level: int, core_seconds: Sequence[float], *, whole: bool) -> None:
        """Add the core-seconds of these tries.

        Only `whole` tries, which did not end early, show what the level costs.
        """
        self.core_seconds[level] += sum(core_seconds)
        if whole:
            self._timed[level] += len(core_seconds)
            self._timed_seconds[level] += sum(core_seconds)

    @property
    def costs(self) -> list[float]:
        """The cost of one evaluation at each level, in units of the budget. It is given, or else measured."""
        if self._given:
            return [cost / self._given[-1] for cost in self._given]
        means = [seconds / (self._timed[level] or 1) for level, seconds in enumerate(self._timed_seconds)]
        costs = [1.0]
        for mean in means[-2::-1]:
            costs.insert(
                0, min(max(mean / means[-1] if mean and means[-1] else _ASSUMED_COST * costs[0], _MIN_COST), 1.0)
            )
        return costs

    @property
    def by_level(self) -> list[float]:
        """The part of the budget that each level has taken."""
        return [count * cost for count, cost in zip(self.finished, self.costs, strict=True)]

    @property
    def total(self) -> float:
        """The part of the budget that is used. It is rounded, so that fifty times 0.02 is 1."""
        return round(sum(self.by_level) + self.at_former_levels, 9)
