"""A run's results as the surrogate sees them: a bounded number, without penalty values, and the failures apart."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.front import Front, scores
from orchestrator.archive.state import RunState
from orchestrator.optimizers.common.failures import expected_to_fail
from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.space import Space

MOST_RESULTS = 500
_CANDIDATES = 4000  # among which the most spread are sought
_FEWEST_FOR_PENALTIES = 8
_NEAREST_TO_FEASIBLE = 5


class Results:
    """Of the last fidelity level, unless a name says otherwise."""

    def __init__(self, state: RunState) -> None:
        self.study = state.study
        rows = [row for row in state.evaluations.values() if row.standing is Standing.COUNTS]
        self._all = [row for row in rows if row.level == self.study.truth]
        self._cheap = [row for row in rows if row.level != self.study.truth]
        succeeded = [row for row in self._all if row.status == "ok"]
        self._usable = self._without_penalties(succeeded)
        self.n_penalties = len(succeeded) - len(self._usable)
        """How many successes count as failures, since an objective lies far beyond all its other values."""

    @cached_property
    def front(self) -> np.ndarray:
        """The points of the Pareto front, or else those nearest to feasible."""
        return self.points(self._best)

    @cached_property
    def rows(self) -> list[Evaluation]:
        """What the models learn from. At a cheap level, all the designs that a kept result shares, and some others."""
        cheap = self._without_penalties([row for row in self._cheap if row.status == "ok"])
        true = self._thinned(self._usable, max(MOST_RESULTS - len(cheap), MOST_RESULTS // 2))
        designs = {tuple(row.x) for row in true}
        others = list({tuple(row.x): row for row in cheap if tuple(row.x) not in designs}.values())
        designs |= {tuple(row.x) for row in self._thinned(others, MOST_RESULTS - len(true))}
        return true + [row for row in cheap if tuple(row.x) in designs]

    def points(self, rows: Sequence[Evaluation]) -> np.ndarray:
        """In the unit cube, (n, n_var)."""
        return np.reshape([row.x for row in rows], (-1, len(self.study.variables)))

    def likely_to_fail(self, x: np.ndarray) -> np.ndarray:
        """For each point, whether the evaluations nearest to it all failed."""
        if not self._usable or len(self._usable) == len(self._all):
            return np.zeros(len(x), dtype=bool)
        return np.concatenate([expected_to_fail(self._history, part) for part in np.array_split(x, 1 + len(x) // 4096)])

    @cached_property
    def _history(self) -> History:
        history, usable = History(Space(self.study.space.axes, 1), bounded=False), {row.id for row in self._usable}
        rows = [self._usable[0], *self._all[:: 1 + len(self._all) // _CANDIDATES]]
        history.add([Result(np.array(row.x), np.zeros(1) if row.id in usable else None) for row in rows])
        return history

    @cached_property
    def _best(self) -> list[Evaluation]:
        if (members := Front(self.study, self._usable).members) or not self._usable:
            return members
        g = np.nan_to_num(scores(self.study, self._usable)[1])  # NaN comes of a skipped case
        violation = (np.maximum(g, 0) / np.median(np.abs(g), axis=0).clip(1e-300)).sum(axis=1)
        return [self._usable[i] for i in np.argsort(violation)[:_NEAREST_TO_FEASIBLE]]

    def _without_penalties(self, rows: list[Evaluation]) -> list[Evaluation]:
        if len(rows) < _FEWEST_FOR_PENALTIES:
            return rows
        from orchestrator.surrogates.outliers import largest_inlier

        f = scores(self.study, rows)[0].clip(-1e100, 1e100)
        modelled = [j for j, o in enumerate(self.study.objectives) if o.name in rows[0].outputs]
        far = f[:, modelled] > [largest_inlier(f[~np.isnan(f[:, j]), j]) for j in modelled]
        return list(compress(rows, np.ravel(~far.any(axis=1))))

    def _thinned(self, rows: list[Evaluation], limit: int) -> list[Evaluation]:
        """Up to a quarter from the front, a third by farthest-point sampling, and the rest at random."""
        if len(rows) <= limit:
            return rows
        rng, best = np.random.default_rng(0), {row.id for row in self._best}
        order = rng.permutation(len(rows))
        kept = [i for i in order.tolist() if rows[i].id in best][: limit // 4]
        candidates = np.union1d(order[:_CANDIDATES], np.arange(limit // 4))  # the first are spread the widest
        x, gaps = self.points([rows[i] for i in candidates]), np.full(len(candidates), np.inf)
        for _ in range(limit // 3):
            kept.append(int(candidates[farthest := gaps.argmax()]))
            gaps = np.minimum(gaps, np.square(x - x[farthest]).sum(axis=1))
        return [rows[i] for i in sorted(list(dict.fromkeys(kept + order[:limit].tolist()))[:limit])]
