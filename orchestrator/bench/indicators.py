"""How close a run has come to the true front. In every `f` here, a row of NaN stands for an infeasible evaluation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from orchestrator.analysis.indicators import hypervolume

POPULATION = 100
"""The μ of the hypervolume error, and the number of evaluations between two measurements of it."""


@dataclass(frozen=True)
class Curve:
    """Indicators of the feasible non-dominated points among the first so many `evaluations`."""

    evaluations: list[int]
    igd: list[float]
    igd_scaled: list[float]
    """With each objective divided by its range on the true front."""
    hypervolume: list[float]

    def at(self, indicator: str, evaluations: int) -> float:
        """The last value that was recorded by then."""
        index = int(np.searchsorted(self.evaluations, evaluations, side="right")) - 1
        return getattr(self, indicator)[index] if index >= 0 else math.nan


def convergence(f: np.ndarray, front: np.ndarray, reference: np.ndarray, evaluations: list[int]) -> Curve:
    """IGD and hypervolume of the first n rows of `f`, for each n in `evaluations`."""
    curve = Curve(evaluations, [], [], [])
    span = np.ptp(front, axis=0)
    best = f[:0]
    for start, stop in zip([0, *evaluations], evaluations, strict=False):
        best = _non_dominated(np.vstack([best, f[start:stop]]))
        curve.igd.append(_igd(best, front))
        curve.igd_scaled.append(_igd(best / span, front / span))
        curve.hypervolume.append(hypervolume(best, reference))
    return curve


def optimal_hypervolume(front: np.ndarray, reference: np.ndarray, size: int) -> float:
    """The largest hypervolume that `size` points of a front in two objectives can have, by dynamic programming."""
    front = front[(front < reference).all(axis=1)]
    if not len(front):
        raise ValueError(f"No point of the true front dominates the reference point {reference.tolist()}")
    f1, f2 = front[np.argsort(front[:, 0])].T
    width = reference[0] - f1
    gain = np.tril(width[:, None] * (f2 - f2[:, None]))  # [j, i]: what point j adds to a set that ends at i < j
    gain[np.triu_indices(len(f1), 1)] = -np.inf
    best = width * (reference[1] - f2)
    for _ in range(size - 1):
        best = (gain + best).max(axis=1)
    return float(best.max())


class HypervolumeError:
    """Counts the evaluations until ΔH = H(P*) − H(P) has fallen to each of `targets`, as the RASM paper does.

    `optimum` is H(P*), of the best 100 points on the true front. P stands in for the population, whatever the
    optimizer: the non-dominated evaluations, cut down to 100 by dropping the least contribution to the hypervolume.
    """

    def __init__(self, optimum: float, reference: np.ndarray, targets: Sequence[float]) -> None:
        self._optimum = optimum
        self._reference = reference
        self._reached = dict.fromkeys(targets, math.inf)
        self._population = np.empty((0, 2))
        self._new: list[np.ndarray] = []
        self._evaluations = 0

    def add(self, f: np.ndarray) -> bool:
        """Take the next evaluations, and say whether every target has been reached."""
        for row in f:
            self._new.append(row)
            if len(self._new) == POPULATION:
                self._measure()
        return math.inf not in self._reached.values()

    def finish(self) -> list[float]:
        """For each target error, the evaluations that it took; infinite if it was not reached."""
        self._measure()
        return list(self._reached.values())

    def _measure(self) -> None:
        self._evaluations += len(self._new)
        points = _non_dominated(np.vstack([self._population, *self._new]))
        while len(points) > POPULATION:
            points = np.delete(points, moocore.hv_contributions(points, ref=self._reference).argmin(), axis=0)
        self._population, self._new = points, []
        error = self._optimum - hypervolume(points, self._reference)
        for target, evaluations in self._reached.items():
            if error <= target:
                self._reached[target] = min(evaluations, self._evaluations)


def _non_dominated(f: np.ndarray) -> np.ndarray:
    f = f[~np.isnan(f).any(axis=1)]
    return f[moocore.is_nondominated(f)] if len(f) else f


def _igd(f: np.ndarray, front: np.ndarray) -> float:
    return float(moocore.igd(f, ref=front)) if len(f) else math.inf
