"""The bookkeeping that both methods for fidelity levels share."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.optimizers.base import AskTell, Optimizer, Setup
from orchestrator.optimizers.common.history import REACH, History, Result
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.fidelity.account import Account


class MultiFidelity(AskTell):
    """An optimizer whose points have the index of their level in a last column. It may give more than it is asked for.

    `by_level` has an instance of the user's algorithm for each level, which knows that level's points alone.
    """

    def __init__(self, algorithm: type[Optimizer], setup: Setup, settings: Mapping[str, Any], n_levels: int) -> None:
        self.truth = n_levels - 1
        self.by_level = [
            algorithm(replace(setup, seed=setup.seed + (self.truth - level) * 2**24), **settings)
            for level in range(n_levels)
        ]
        self.designs = setup.space
        """The space without the levels."""
        located = Space.continuous(self.designs.n_var + 1, self.designs.n_obj, self.designs.n_con)
        super().__init__(Setup(located, setup.seed, setup.budget), batch_size=self.by_level[-1].batch_size)
        self.history = History(located, bounded=False)  # each level's own history sets apart what lies outside
        self.checkpoints = self.by_level[-1].checkpoints
        self.account = Account(setup.budget, [0.1**k for k in reversed(range(n_levels))], [0] * n_levels)
        self._given: list[np.ndarray] = []
        self._turns = 0
        self._n_forwarded = 0

    @abstractmethod
    def plan(self) -> None:
        """Call `give` until `turns` is 0. What is left of them goes to the last level's own optimizer."""

    @property
    def turns(self) -> int:
        """How many of the workers that points were asked for have none yet."""
        return max(self._turns, 0)

    def give(self, level: int, x: np.ndarray, *, extra: bool = False) -> None:
        """Add designs at this level to the present answer. `extra` ones do not reduce `turns`."""
        self._given.append(np.column_stack([x, np.full(len(x), level)]))
        self.add_pending(self._given[-1])
        self._forward()
        self.account.counts[level] += len(x)
        self._turns -= 0 if extra else math.ceil(len(x) / self.account.turn(level))

    def give_rest(self) -> None:
        """Have the last level's own optimizer find the points that are still missing."""
        if self.turns:
            self.give(self.truth, self.by_level[-1].ask(self.turns))

    def guide(
        self, *, reference_point: Sequence[float | None] | None = None, account: Mapping[str, Any] | None = None
    ) -> None:
        """`account` holds the fields of an `Account`."""
        super().guide(reference_point=reference_point)
        for optimizer in self.by_level:
            optimizer.guide(reference_point=reference_point)
        if account is not None:
            self.account = Account(**{**account, "counts": list(account["counts"])})

    def ask(self, n: int) -> np.ndarray:
        """Points for `n` workers."""
        self._turns = n
        self._forward()
        if self.account.limited and not self.account.counts[-1]:  # its duration tells how much fits into the limit
            self.give(self.truth, self.by_level[-1].ask(1))
        self.plan()
        self.give_rest()
        return self._answer()

    def ask_at_random(self, n: int) -> np.ndarray:
        """The points that a failed `ask` had found so far, and random ones at the last level for the rest."""
        self._forward()
        self.give(self.truth, self.by_level[-1].ask_at_random(max(n - sum(map(len, self._given)), 0)))
        return self._answer()

    def tell(self, results: Sequence[Result]) -> None:
        """As in `AskTell`. Results that lie far outside the space are dropped, since no level would learn from them."""
        points = np.reshape([result.x for result in results], (-1, self.space.n_var))
        near = (self.designs.distance(points[:, :-1]) <= REACH).tolist()
        super().tell(list(itertools.compress(results, near)))

    def tell_related(self, results: Sequence[Result]) -> None:
        """Every level gets all of them. Those of another level are a related source to it."""
        self.history.forget([result.x for result in results if not result.source])
        for level, optimizer in enumerate(self.by_level):
            optimizer.tell_related([result.at_one_level(level) for result in results])

    def state_dict(self) -> dict[str, Any]:
        levels = [optimizer.state_dict() for optimizer in self.by_level]
        return super().state_dict() | {"by_level": levels, "n_forwarded": self._n_forwarded}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        for optimizer, saved in zip(self.by_level, state["by_level"], strict=True):
            optimizer.load_state_dict(saved)
        self._n_forwarded = state["n_forwarded"]

    def successes(self, start: int) -> list[Result]:
        """The results in `history` from the row `start` on, with the terms of their formulas."""
        x, f, g = (values[start:] for values in (self.history.x, self.history.f, self.history.g))
        return list(map(Result, x, f, g, self.history.terms.lookup(x, np.zeros(len(x)))))

    def _answer(self) -> np.ndarray:
        given, self._given = self._given, []
        return np.vstack([np.empty((0, self.space.n_var)), *given])

    def _forward(self) -> None:
        """Bring each level's optimizer up to date with `history`."""
        successes, failed, pending = self.successes(self._n_forwarded), self.history.failed, self.history.pending
        self._n_forwarded = len(self.history)
        for level, optimizer in enumerate(self.by_level):
            known = {x.tobytes() for x in optimizer.history.failed}
            results = [Result(x, None) for x in failed[failed[:, -1] == level, :-1] if x.tobytes() not in known]
            if results := results + [result.at_one_level(level) for result in successes if result.x[-1] == level]:
                optimizer.tell(results)
            optimizer.add_pending(optimizer.history.untried(pending[pending[:, -1] == level, :-1]))
