"""Results that can only teach a model: priors, probes, and results that lack an objective or a constraint."""

from typing import Any

import moocore
import numpy as np

from orchestrator.optimizers.common.space import Space

_MOST = 1000
_SEED = 0


class Related:
    """Rows of a point, its objectives and constraints with NaN for those that are missing, and its source.

    The source 0 is today's simulator. Any first part of the rows is a fair choice: the best alternate with a sample.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._width = space.n_var + space.n_constants
        self._rows = np.empty((0, self._width + space.n_obj + space.n_con + 1))

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def n_earlier(self) -> int:
        """How many are no probes."""
        return int((self._rows[:, self._space.n_var : self._width] == 0.5).all(axis=1).sum())

    def first(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points with any further coordinates; their objectives and constraints; and their sources."""
        rows = self._rows[:most]
        return rows[:, : self._width], rows[:, self._width : -1], rows[:, -1]

    def add(self, rows: np.ndarray) -> None:
        """Take in these rows, and keep a bounded number."""
        self._rows = np.vstack([self._rows, rows])
        shuffled = np.random.default_rng(_SEED).permutation(len(self._rows))
        _, y, sources = self.first(len(self._rows))
        f, g = np.hsplit(np.nan_to_num(y, nan=np.finfo(float).max), [self._space.n_obj])
        rank = np.zeros(len(f))
        for source in np.unique(sources):
            own = sources == source
            rank[own] = np.argsort(np.argsort(f[own, 0])) if f.shape[1] == 1 else moocore.pareto_rank(f[own])
        best = shuffled[np.lexsort([rank[shuffled], (g[shuffled] > 0).any(axis=1)])]
        order = list(dict.fromkeys(np.column_stack([best, shuffled]).ravel().tolist()))
        self._rows = self._rows[order[:_MOST]]

    def state_dict(self) -> dict[str, Any]:
        """Arrays, for a checkpoint."""
        return {"rows": self._rows}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._rows = np.array(state["rows"])
