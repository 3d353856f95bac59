"""The feasible non-dominated evaluations of a run, and their hypervolume."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from orchestrator.analysis.indicators import exactly_non_dominated, hypervolume, non_dominated
from orchestrator.archive.evaluation import Evaluation
from orchestrator.study import Study


class Front:
    """The Pareto front of the evaluations added so far. Only those of the last fidelity level that count take part."""

    def __init__(self, study: Study, evaluations: Iterable[Evaluation] = ()) -> None:
        self.study = study
        self.members: list[Evaluation] = []
        """The evaluations on the front, sorted by the first objective, best first."""
        self.f = np.empty((0, len(study.objectives)))
        """The members' objectives, (n, n_obj), all minimised."""
        # The candidates include rows that lead only by round-off, so that the order of adding makes no difference.
        self._candidates, self._f = self.members, self.f
        self.add(evaluations)

    def add(self, evaluations: Iterable[Evaluation]) -> bool:
        """Take these evaluations into account, and return whether the front has changed."""
        rows = [row for row in evaluations if row.counts and row.level == self.study.truth]
        f, g = scores(self.study, rows)
        feasible = np.flatnonzero((g <= 0).all(axis=1))
        if not len(feasible):
            return False
        rows, f = self._candidates + [rows[i] for i in feasible], np.vstack([self._f, f[feasible]])
        best = exactly_non_dominated(f)
        if not best[len(self._candidates) :].any():
            return False
        kept = np.flatnonzero(best)
        kept = kept[np.lexsort(f[kept].T[::-1])]
        self._candidates, self._f = [rows[i] for i in kept], f[kept]
        kept = kept[non_dominated(self._f)]
        changed = [row.id for row in self.members] != [rows[i].id for i in kept]
        self.members, self.f = [rows[i] for i in kept], f[kept]
        return changed

    def hypervolume(self, reference_point: Mapping[str, float]) -> float:
        """The hypervolume in the objectives' units. It is an estimate for a large front of five or more objectives."""
        return hypervolume(self.f, np.array([o.sign * reference_point[o.name] for o in self.study.objectives]))


def scores(study: Study, rows: Sequence[Evaluation]) -> tuple[np.ndarray, np.ndarray]:
    """The arrays `f` (minimised objectives) and `g` (constraint values) of successful evaluations."""
    return study.score([(row.inputs, row.outputs) for row in rows])
