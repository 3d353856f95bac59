"""The results that the surrogate learns from. They are those that `auto` learns from, and at most 500 of them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.front import Front
from orchestrator.archive.state import RunState
from orchestrator.engine import results as told
from orchestrator.explanation.training_data import TrainingData
from orchestrator.optimizers.common.history import REACH
from orchestrator.optimizers.common.related import MOST_SOURCES
from orchestrator.study import is_number
from orchestrator.surrogates.outliers import ceilings

MOST_RESULTS = 500  # a fit takes about a second with so many, and its cost grows with the cube of their number
_CANDIDATES = 4000  # among which the most widely spread results are sought
_MOST_OUTCOMES = 300, 150  # successes and failures that show where simulations fail, as in `auto`
_NEAREST_TO_FEASIBLE = 5  # designs that stand for the front while none is feasible


class Results:
    """A run's results, sorted into those that teach a model and those that failed."""

    def __init__(self, state: RunState) -> None:
        self.study = study = state.study
        rows = [row for row in state.evaluations.values() if told.trains(row)]
        self._rows = [rows[i] for i in np.flatnonzero(study.space.distance(self.points(rows)) <= REACH)]
        arrays = told.Results.of(study, self._rows, None, state.revisions)
        self._x, self._g = np.hstack([self.points(self._rows), arrays.constants]), arrays.g
        self._ids, levels = arrays.ids, np.array([row.level for row in self._rows], int)
        self._sources = np.where(arrays.sources > 0, arrays.sources, levels - study.truth)
        self._members = Front(study, self._rows).members
        succeeded = np.array([row.status == "ok" for row in self._rows], bool)
        penalised, on_front = np.zeros_like(succeeded), np.isin(self._ids, [row.id for row in self._members])
        f, g = (values.clip(-1e100, 1e100) for values in (arrays.f, arrays.g[:, : study.space.n_simulated_con]))
        for source in np.unique(self._sources):
            own = succeeded & (self._sources == source)
            penalised[own] = (np.hstack([f, g])[own] > ceilings(f[own], g[own], on_front[own])).any(axis=1)
        self._usable = succeeded & ~penalised
        self.n_penalties = int(penalised.sum())
        """How many successes count as failures, since an objective or a constraint has a penalty value."""

    @cached_property
    def front(self) -> np.ndarray:
        """The points of the Pareto front, or else those that are nearest to feasible: (n, n_var)."""
        if self._members:
            return self.points(self._members)
        rows = np.flatnonzero(self._usable & (self._sources == 0) & np.array([row.counts for row in self._rows], bool))
        g = np.nan_to_num(self._g[rows])  # a skipped case gives NaN
        violation = (np.maximum(g, 0) / np.median(np.abs(g), axis=0).clip(1e-300)).sum(axis=1) if len(g) else []
        return self._x[rows[np.argsort(violation)[:_NEAREST_TO_FEASIBLE]], : self.study.space.n_var]

    def points(self, rows: Sequence[Evaluation]) -> np.ndarray:
        """In the unit cube, (n, n_var)."""
        return np.reshape([row.x for row in rows], (-1, len(self.study.variables)))

    def numeric_outputs(self) -> list[str]:
        """The names of the outputs that a model can be fitted to."""
        rows = (self._rows[i] for i in self._thinned(np.flatnonzero(self._usable), MOST_RESULTS))
        return list({name: None for row in rows for name, value in row.outputs.items() if _is_numeric(value)})

    def training_data(self, name: str) -> TrainingData:
        """The results that have this output. Related sources take the place of no more than half of today's results."""
        usable = self._usable & np.array([_is_numeric(row.outputs.get(name)) for row in self._rows], bool)
        own, related = (np.flatnonzero(usable & kind) for kind in (self._sources == 0, self._sources != 0))
        own = self._thinned(own, max(MOST_RESULTS - len(related), MOST_RESULTS // 2))
        rows = np.append(own, self._thinned(related, MOST_RESULTS - len(own)))
        keys, counts = np.unique(self._sources[related], return_counts=True)
        numbers = {key: min(k, MOST_SOURCES) for k, key in enumerate(keys[np.argsort(-counts, kind="stable")], 1)}
        sources = np.array([numbers.get(key, 0) for key in self._sources[rows]], int)
        x, constants = np.hsplit(self._x[rows], [self.study.space.n_var])
        testable = (sources == 0) & ((x >= 0) & (x <= 1)).all(axis=1) & (constants == 0.5).all(axis=1)
        y = np.array([self._rows[i].outputs[name] for i in rows], float)
        return TrainingData(self._ids[rows], self._x[rows], y, sources, testable)

    @cached_property
    def likely_to_fail(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function that says for each point, (n, n_var), whether its simulation will probably fail."""
        space, own = self.study.space, self._sources == 0
        kinds = zip((own & self._usable, own & ~self._usable), _MOST_OUTCOMES, strict=True)
        succeeded, failed = (self._x[self._thinned(np.flatnonzero(kind), most), : space.n_var] for kind, most in kinds)
        if not len(succeeded) or not len(failed):
            return lambda x: np.zeros(len(x), dtype=bool)
        from orchestrator.explanation.fit import failure_model  # loads torch

        return failure_model(space, succeeded, failed)

    def _thinned(self, rows: np.ndarray, limit: int) -> np.ndarray:
        """At most `limit` rows: up to a quarter from the front, a third that lie far apart, and the rest at random."""
        if len(rows) <= limit:
            return rows
        order = np.random.default_rng(0).permutation(rows)
        kept = order[np.isin(self._ids[order], [row.id for row in self._members])][: limit // 4].tolist()
        candidates = np.union1d(order[:_CANDIDATES], rows[: limit // 4])  # the first results are spread the widest
        x, gaps = self._x[candidates], np.full(len(candidates), np.inf)
        for _ in range(limit // 3):  # farthest-point sampling
            kept.append(int(candidates[farthest := gaps.argmax()]))
            gaps = np.minimum(gaps, np.square(x - x[farthest]).sum(axis=1))
        return np.sort(list(dict.fromkeys(kept + order[:limit].tolist()))[:limit])


def _is_numeric(value: Any) -> bool:
    return isinstance(value, bool) or is_number(value)
