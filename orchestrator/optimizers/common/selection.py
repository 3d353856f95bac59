"""Ranking by dominance and crowding (Deb, Pratap, Agarwal and Meyarivan, IEEE TEVC 6(2), 2002)."""

from typing import Any

import moocore
import numpy as np

from orchestrator.optimizers.common.history import History

MARGIN = 0.15  # of the front's range, between its worst values and a search's reference point, so that its ends count
_STEEPEST_TRADE = 50.0  # `extent_of` ignores members that gain less than 1/50 of what they lose


def dominance_rank(f: np.ndarray, violation: np.ndarray | None = None) -> np.ndarray:
    """The front of each row of `f`, counted from 0.

    Feasible rows come first and the others follow by violation. Among equal violations the objectives decide.
    """
    if violation is None or not violation.any():
        return _pareto_rank(f)
    _, level, counts = np.unique(violation, return_inverse=True, return_counts=True)
    within = np.zeros(len(f), dtype=np.int64)
    for shared in np.flatnonzero(counts > 1):
        within[level == shared] = _pareto_rank(f[level == shared])
    return np.unique(level * len(f) + within, return_inverse=True)[1]


def dominance_matrix(f: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """A square array whose entry [i, j] says whether row i dominates row j, in the sense of `dominance_rank`."""
    no_worse = violation[:, None] == violation
    for column in f.T:
        no_worse &= column[:, None] <= column
    return (no_worse & ~no_worse.T) | (violation[:, None] < violation)


def crowding_distance(f: np.ndarray) -> np.ndarray:
    """The crowding distance of each row of one front: infinite at the extremes."""
    distance = np.zeros(len(f))
    for column in f.T:
        order = np.argsort(column, kind="stable")
        span = column[order[-1]] - column[order[0]]
        if span > 0:
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / span
            distance[order[[0, -1]]] = np.inf
    return distance


def nsga2_order(f: np.ndarray, violation: np.ndarray | None = None) -> np.ndarray:
    """Row indices from the fittest down: by front, then by crowding distance."""
    rank = dominance_rank(f, violation)
    crowding = np.zeros(len(f))
    for front in np.flatnonzero(np.bincount(rank) > 2):
        crowding[rank == front] = crowding_distance(f[rank == front])
    return np.lexsort((-crowding, rank))


def unit_range(values: np.ndarray) -> np.ndarray:
    """Each column mapped onto 0 to 1; a constant one onto 0."""
    span = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(span > 0, span, 1.0)


def extent_of(front: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The worst values of a Pareto front, and its range. A range of 0 is replaced by `spread`, or else by 1.

    Members that gain almost nothing in one objective for a large loss in another are left out: they would set both.
    """
    for _ in range(2 if front.shape[1] > 1 else 0):
        unit = unit_range(front)
        front = front[moocore.is_nondominated(unit + unit.sum(axis=1, keepdims=True) / _STEEPEST_TRADE)]
    span = np.ptp(front, axis=0)
    return front.max(axis=0), np.where(span > 0, span, np.where(spread > 0, spread, 1.0))


class Population:
    """NSGA-II's survivors among the successes of a history. An update sorts only the survivors and what is new."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._members = np.empty(0, dtype=np.int64)
        self._n_judged = 0

    def update(self, history: History) -> np.ndarray:
        """The survivors' rows in `history`, from the fittest down."""
        if len(history) > self._n_judged:
            rows = np.concatenate([self._members, np.arange(self._n_judged, len(history))])
            self._members = rows[nsga2_order(history.f[rows], history.violation(history.g[rows]))[: self.size]]
            self._n_judged = len(history)
        return self._members

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        return {"members": self._members, "n_judged": self._n_judged}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._members = np.array(state["members"])
        self._n_judged = state["n_judged"]


def _pareto_rank(f: np.ndarray) -> np.ndarray:
    values = f[:, 0] if f.shape[1] == 1 else moocore.pareto_rank(f)
    return np.unique(values, return_inverse=True)[1]
