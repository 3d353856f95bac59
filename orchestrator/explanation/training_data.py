"""One output's training data, with the results of cheap fidelity levels turned into estimates of the truth."""

from collections.abc import Sequence

import numpy as np

from orchestrator.archive.evaluation import Evaluation
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.fidelity.correction import Correction
from orchestrator.optimizers.fidelity.pooling import Relation, learn_relations
from orchestrator.study import Study


class TrainingData:
    """The results of the last level come first. A design that has none keeps that of its finest useful level."""

    def __init__(self, study: Study, rows: Sequence[Evaluation], name: str) -> None:
        rows = sorted(rows, key=lambda row: -row.level)
        self.space, self._truth = Space(study.space.axes, 1), study.truth
        self._located = np.array([[*row.x, row.level] for row in rows])
        self._y = np.array([[row.outputs[name]] for row in rows], float)
        self.ids = [row.id for row in rows if row.level == study.truth]
        """Of the results of the last level."""
        self._relations = self._learn(np.zeros(0, int))
        cheap: dict[tuple[float, ...], int] = {}
        for i, row in enumerate(rows):
            if row.level == study.truth or self._relations[row.level].useful:
                cheap.setdefault(tuple(row.x), i)
        self._kept = np.union1d(np.arange(len(self.ids)), list(cheap.values()))
        self.x = self._located[self._kept, :-1]
        self.features = self.space.encode(self.x)

    def values(self, hidden: np.ndarray | None = None) -> tuple[np.ndarray, Correction | None]:
        """The output for each row of `x`, and the correction of the commonest cheap level among them.

        The corrections are learnt without the rows `hidden`, so that those can test them.
        """
        y, levels = self._y[self._kept], self._located[self._kept, -1].astype(int)
        if not len(cheap := levels[len(self.ids) :]):
            return y[:, 0], None
        relations = self._relations if hidden is None else self._learn(hidden)
        for level in np.unique(cheap).tolist():
            y[levels == level] = relations[level].corrected(self.space, self.x[levels == level], y[levels == level])
        return y[:, 0], relations[int(np.bincount(cheap).argmax())].corrections[0]

    def _learn(self, hidden: np.ndarray) -> dict[int, Relation]:
        located, y = (np.delete(values, hidden, axis=0) for values in (self._located, self._y))
        return learn_relations(self.space, located, y, self._truth, "cpu")
