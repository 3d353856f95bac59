"""`optimizer=auto` with fidelity levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch

from orchestrator.optimizers.auto.optimizer import Auto
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.fidelity.base import MultiFidelity
from orchestrator.optimizers.fidelity.candidates import promote
from orchestrator.optimizers.fidelity.pooling import Relation, learn_relations, pooled

_HEAD_START = 0.4  # of the cheap evaluations come before the front is begun at the last level
_HEAD_POINTS = 120  # or ten for each variable: the most that the head start has
_LAST_CHEAP = 0.85  # of the last level's evaluations come before the last cheap one
_SCHEDULE_EXPONENT = 0.2  # below 1, most evaluations of a proved cheap level come early
_BATCH = 4, 0.02, 16  # the fewest cheap points of a batch, their share of the results, and the most
_MOST_FOR_WORKERS = 96  # cheap points of a batch, if more are needed to keep the workers busy
_FEWEST_CHEAP = 4
_PAIRED = 24  # the latest designs of a level, which the cheaper ones simulate too
_PAIRS_TO_JUDGE = 12  # designs at both levels, after which a level that does not predict the truth is dropped
_GROWTH = 0.12  # of the pairs, between two fits of the corrections


class Corrected(MultiFidelity):
    """Searches at the cheapest useful level, on results that are corrected to the truth, and promotes the best designs.

    While no level is useful, it is the plain optimizer at the last.
    """

    def __init__(self, algorithm: type[Optimizer], setup: Setup, settings: Mapping[str, Any], n_levels: int) -> None:
        super().__init__(algorithm, setup, settings, n_levels)
        self._search = cast(Auto, algorithm(replace(setup, seed=setup.seed + 2**28), **settings))
        self._device = setup.device
        self._n_related = 0  # the rows of the history from which the relations are learnt
        self._relations: dict[int, Relation] | None = None
        self._pooled = False  # whether the search has been given the present results

    def guide(self, *, reference_point: Sequence[float | None] | None = None, account: Any = None) -> None:
        """As in `MultiFidelity`."""
        super().guide(reference_point=reference_point, account=account)
        self._search.guide(reference_point=reference_point)

    def next_batch(self) -> int:
        """Smaller for a small budget, so that the corrections are learnt in several rounds."""
        return min(self.batch_size, max(self.account.budget // 10, 2))

    @torch.no_grad()
    def plan(self) -> None:
        self._learn()
        self._pooled = False
        useful = [level for level in range(self.truth) if self._is_useful(level)]
        for level in useful:
            if count := self._due(level, searching=level == useful[0]):
                self.give(
                    level, self._searched(useful, count) if level == useful[0] else self._promoted(useful, level, count)
                )
        if self.turns and useful:
            self.give(self.truth, self._promoted(useful, self.truth, self.turns))
        self.give_rest()  # now, so that these get their pairs too
        for level in reversed(range(self.truth)):
            self._pair(level, useful)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"search": self._search.state_dict(), "n_related": self._n_related}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._search.load_state_dict(state["search"])
        self._n_related, self._relations = state["n_related"], None

    def _learn(self) -> None:
        history = self.history
        then, now = (len(x) - len(np.unique(x[:, :-1], axis=0)) for x in (history.x[: self._n_related], history.x))
        if now > then * (1 + _GROWTH) or len(history) > 3 * self._n_related:  # `then` and `now` count the pairs
            self._n_related, self._relations = len(history), None
            self._search.retune()
        if self._relations is None:
            rows = slice(self._n_related)
            y = np.hstack([history.f[rows], history.g[rows]])
            self._relations = learn_relations(self.designs, history.x[rows], y, self.truth, self._device)

    def _is_useful(self, level: int) -> bool:
        own, relation = self.by_level[level].history, (self._relations or {}).get(level)
        fails = len(own) < 2 and len(own.failed) >= _PAIRS_TO_JUDGE
        return self.account.allowance(level) >= _FEWEST_CHEAP and not fails and (relation is None or relation.useful)

    def _n_first(self) -> int:
        """How many designs go to the last level right after the initial design."""
        return min(max(self.account.budget // 12, 2), 6)

    def _progress(self) -> float:
        """From 0 after those first designs, to 1 when the cheap levels are to have finished."""
        first = self._n_first()
        return min(max(self.account.counts[-1] - first, 0) / max(_LAST_CHEAP * self.account.planned - first, 1), 1)

    def _due(self, level: int, *, searching: bool) -> int:
        """How many points this level should get now. Its allowance opens as the last level's is used."""
        account, n_var = self.account, self.designs.n_var
        allowance = account.allowance(level)
        self._search.n_initial = self._search.n_initial if not searching else min(n_var + 6, math.ceil(allowance / 3))
        if self.by_level[-1].history.n_seen < self._n_first():
            opened = self._search.n_initial if searching else 0
        else:
            head = min(_HEAD_START * allowance, max(_HEAD_POINTS, 10 * n_var))
            # A level that has proved itself goes ahead, since true results of early designs are lost to the front.
            relation = (self._relations or {}).get(level)
            share = self._progress() ** (_SCHEDULE_EXPONENT if relation and relation.proved else 1)
            opened = math.ceil(head + (allowance - head) * share)
        for_pairs = min(max(math.ceil(account.planned - account.counts[-1]), 0), allowance // 4)
        room = account.room(level) - for_pairs
        missing = min(opened - account.counts[level], room)
        fewest, share, most = _BATCH
        if not self.turns or missing < max(min(fewest if searching else 1, room, opened // 4), 1):
            return 0
        known = self.by_level[level].history.n_seen
        batch = missing if known < self._search.n_initial else min(max(round(share * known), fewest), most, missing)
        busy = min(self.turns * account.turn(level), max(self.turns, _MOST_FOR_WORKERS))
        return min(max(batch if searching else min(batch, fewest), busy), room)

    def _pool(self, useful: list[int]) -> None:
        if not self._pooled:
            histories = [optimizer.history for optimizer in self.by_level]
            relations = {level: (self._relations or {}).get(level) for level in useful}
            finer = np.vstack([histories[level].x for level in (*useful[1:], self.truth)])
            self._search.learn_from(pooled(self.designs, histories, relations), finer)
            self._pooled = True

    def _searched(self, useful: list[int], count: int) -> np.ndarray:
        self._pool(useful)
        return self.by_level[useful[0]].history.untried(self._search.ask(count))

    def _promoted(self, useful: list[int], level: int, count: int) -> np.ndarray:
        self._pool(useful)
        below = [relation for k in useful if k < level and (relation := (self._relations or {}).get(k))]
        if len(self._search.history) < 2 or not below:
            return np.empty((0, self.designs.n_var))
        finer = [optimizer.history for optimizer in self.by_level[level:]]
        return promote(self._search, below, finer, count, self._progress(), self.rng)

    def _pair(self, level: int, useful: list[int]) -> None:
        """The corrections are learnt from designs that the cheaper level has simulated too."""
        own = self.by_level[level].history
        finer = [self.by_level[k].history for k in (*(k for k in useful if k > level), self.truth)]
        designs = np.vstack([np.vstack([history.x, history.pending])[-_PAIRED:] for history in finer])
        lacking = own.untried(designs[self.designs.allows(designs)])
        count = self.account.room(level)
        if level not in useful:
            paired = sum(x in own for x in np.vstack([finer[-1].x, finer[-1].pending]))
            count = min(count, max(_PAIRS_TO_JUDGE - paired, 0)) * (self.account.allowance(level) >= _FEWEST_CHEAP)
        self.give(level, lacking[:count], extra=True)
