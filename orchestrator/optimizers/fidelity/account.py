"""How a run's budget is shared among its fidelity levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_CHEAP_SHARE = 0.3  # of the budget. The rest must suffice to fill a front with true results.
_MOST_PER_UNIT = 12  # cheap evaluations for one of the budget; more would cost the model more than they teach it
_MOST_AT_LEAST = 300  # cheap evaluations are allowed even with a small budget, since a search needs about so many


@dataclass
class Account:
    """The budget as the run sees it. Each list has an entry for every level, and the last level costs 1."""

    budget: int
    costs: Sequence[float]
    counts: list[int]
    """How many evaluations are finished, running or waiting."""
    per_turn: Sequence[int] | None = None
    """How many points keep a worker busy while the model works. None in a synchronous run."""
    limited: bool = False
    """Whether a limit on hours may end the run, so that `budget` is an estimate from the durations so far."""

    @property
    def left(self) -> float:
        """The part of the budget that no point has claimed."""
        return round(self.budget - sum(n * cost for n, cost in zip(self.counts, self.costs, strict=True)), 9)

    @property
    def planned(self) -> float:
        """What is left for the last level if the cheap ones take all their allowances."""
        return self.budget - sum(self.allowance(level) * cost for level, cost in enumerate(self.costs[:-1]))

    def allowance(self, level: int) -> int:
        """How many evaluations a cheap level may have in all."""
        most = max(_MOST_PER_UNIT * self.budget, _MOST_AT_LEAST)
        wanted = [min(_CHEAP_SHARE * self.budget / (len(self.costs) - 1), most * cost) for cost in self.costs[:-1]]
        # A whole number, since the last level has no use for a fraction.
        whole = min(max(round(sum(wanted)), 1), self.budget - 1)
        return min(math.floor(whole * (wanted[level] / sum(wanted)) / self.costs[level] + 1e-9), 2 * most)

    def room(self, level: int) -> int:
        """How many more evaluations a cheap level may have now. One of the last level must stay affordable."""
        affordable = math.floor((self.left - 1) / self.costs[level] + 1e-9)
        return max(min(self.allowance(level) - self.counts[level], affordable), 0)

    def turn(self, level: int) -> int:
        """How many points of this level one worker gets at a time."""
        return self.per_turn[level] if self.per_turn else 1
