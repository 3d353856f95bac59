"""Results that can only teach a model: priors, those of cheaper levels, probes, and those that lack an output."""

from typing import Any

import moocore
import numpy as np

from orchestrator.optimizers.common.space import Space

MOST_SOURCES = 3  # with hyperparameters of their own. Further ones share those of the last.
_MOST = 1000  # rows. No model is conditioned on more.
_SEED = 0
_OTHER_UNITS = 10.0  # a factor between a source and today's results. The kernel itself learns smaller ones.


class Related:
    """Rows of a point, its objectives and constraints with NaN for those that are missing, and its source.

    The source 0 is today's simulator. The rows alternate between the best results and a random sample. So a model that
    takes only the first rows still learns both the front and the rest of the space.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._width = space.n_var + space.n_constants
        self._rows = np.empty((0, self._width + space.n_obj + space.n_con + 1))

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def n_earlier(self) -> int:
        """How many of the rows are not probes of a tolerance."""
        return int((self._rows[:, self._space.n_var : self._width] == 0.5).all(axis=1).sum())

    def first(self, most: int, near: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At `most` so many points, with any further coordinates; their objectives and constraints; and their sources.

        With `near`, (k, n_var), every other row is the next closest to one of those points. These show best how a
        source differs from the results there.
        """
        rows = self._rows[:most]
        if near is not None and len(near) and len(rows):
            from scipy.spatial.distance import cdist  # slow to import, and the driver never needs it

            closest = np.argsort(cdist(self._rows[:, : near.shape[1]], near).min(axis=1), kind="stable")
            rows = self._rows[_alternating(np.arange(len(self)), closest)[:most]]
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
        self._rows = self._rows[_alternating(best, shuffled)[:_MOST]]

    def state_dict(self) -> dict[str, Any]:
        """Arrays, for a checkpoint."""
        return {"rows": self._rows}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._rows = np.array(state["rows"])


def in_todays_units(points: np.ndarray, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The `values` of one source at its `points`, with each output rescaled that seems to be in another unit.

    `y` are today's outputs at `x`. The designs that both have simulated show the factor between them.
    """
    row_of = {point.tobytes(): row for row, point in enumerate(points[:, : x.shape[1]])}
    pairs = np.array([(row_of[point.tobytes()], i) for i, point in enumerate(x) if point.tobytes() in row_of])
    if len(pairs) < 2:
        return values
    theirs, ours = values[pairs[:, 0]], y[pairs[:, 1]]
    smaller = _OTHER_UNITS * np.abs(values).max(axis=0) < np.ptp(ours, axis=0)
    larger = np.ptp(theirs, axis=0) > _OTHER_UNITS * np.abs(y).max(axis=0)
    differs = (smaller | larger) & (np.ptp(theirs, axis=0) > 0) & (np.ptp(ours, axis=0) > 0)
    return np.asarray(values * np.divide(ours.std(axis=0), theirs.std(axis=0), np.ones(y.shape[1]), where=differs))


def _alternating(first: np.ndarray, second: np.ndarray) -> list[int]:
    """The indices of two orders in turn, each only once."""
    return list(dict.fromkeys(np.column_stack([first, second]).ravel().tolist()))
