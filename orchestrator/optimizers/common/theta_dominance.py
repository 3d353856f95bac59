"""θ-dominance (Yuan and Banzhaf, "Expensive multi-objective evolutionary optimization assisted by dominance
prediction", IEEE TEVC, sections II-B and III-B): weight vectors, clusters and their representatives."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.optimizers.common.selection import dominance_matrix, dominance_rank

_DIVISIONS = {1: (1,), 2: (10,), 3: (4,), 4: (3, 1), 5: (2, 2), **dict.fromkeys(range(6, 11), (2, 1))}
_MOST_VECTORS = 10_000
_LEAST_POPULATION = 10
_TRADE_OFF = 0.02  # in `normalise`, a member that gains less than this share of what it loses is not on the front
_LEAST_SHARE = 0.1  # no objective's extent is less than this share of the largest
_RECENT = 30  # evaluations over which the recent gain in an objective is measured
_TAIL_FACTOR = 3.0  # how far the initial design's lower tail is extrapolated to guess the ideal point


def weight_vectors(n_obj: int, divisions: Sequence[int] | None = None) -> np.ndarray:
    """Rows that sum to 1: a simplex lattice and, with a second number of divisions, another shrunk to half its size.

    The default divisions are those of Table II, filled in for the numbers of objectives that it leaves out.
    """
    layers = _DIVISIONS.get(n_obj, (1, 1)) if divisions is None else divisions
    if len(layers) not in (1, 2) or min(layers) < 1:
        raise ValueError(f"divisions must be one or two numbers above 0, such as [4] or [2, 1], and is {list(layers)}")
    count = sum(math.comb(layer + n_obj - 1, layer) for layer in layers)
    if count > _MOST_VECTORS:
        raise ValueError(f"divisions={list(layers)} makes {count} weight vectors; lower it to {_MOST_VECTORS} at most")
    outer, *inner = (_lattice(n_obj, layer) for layer in layers)
    return np.unique(np.vstack([outer, *((layer + 1 / n_obj) / 2 for layer in inner)]).round(12), axis=0)


def population_size(weights: np.ndarray) -> int:
    """One member for each weight vector, but enough to breed from where there is only one objective."""
    return max(len(weights), _LEAST_POPULATION)


def normalise(f: np.ndarray, violation: np.ndarray, n_design: int, trust: float) -> np.ndarray:
    """Shift and scale the objectives `f`, in the order of evaluation, so that the true front should span 0 to 1.

    With `trust` = 0, the limits are guessed from the first `n_design` rows. With 1, they are those of the present
    front. Trusting an early front would draw every cluster to its best point, and lose the rest of the true front.
    Rows of `f` beyond the length of `violation` are scaled too, but do not affect the limits.
    """
    feasible = np.flatnonzero(violation == 0)
    known = f[feasible] if len(feasible) > 1 else f[: len(violation)]
    ideal, span = known.min(axis=0), np.ptp(known, axis=0)
    span = np.where(span > 0, span, 1.0)
    unit = (known - ideal) / span
    # The thinner the initial design's lower tail, the lower the true minimum may be. An even spread gives 0.
    least, tenth, fifth = np.quantile(unit[: max(n_design, 1)], [0, 0.1, 0.2], axis=0)
    guess = least - _TAIL_FACTOR * (2 * tenth - fifth - least)
    # An objective that still falls is expected to fall as far again.
    recent_fall = unit[: max(len(unit) - _RECENT, len(unit) // 2, 1)].min(axis=0)
    lead = np.maximum(recent_fall, (trust - 1) * guess)
    # A point that is barely best in one objective and poor in the rest must not set the scale.
    front = unit[dominance_rank(unit + _TRADE_OFF * unit.sum(axis=1, keepdims=True)) == 0]
    extent = front.max(axis=0) + lead
    extent = np.maximum(extent, _LEAST_SHARE * extent.max()) if extent.any() else np.ones_like(extent)
    return ((f - ideal) / span + lead) / (extent**trust * (1 + lead) ** (1 - trust))


@dataclass(frozen=True)
class Clusters:
    """Evaluations, each with the nearest weight vector and its penalty boundary intersection along that vector."""

    weights: np.ndarray
    f: np.ndarray
    violation: np.ndarray
    cluster: np.ndarray
    pbi: np.ndarray

    @classmethod
    def of(cls, normalised: np.ndarray, violation: np.ndarray, weights: np.ndarray, theta: float) -> "Clusters":
        """Assign each row of normalised objectives to its nearest weight vector."""
        along = normalised @ (weights / np.linalg.norm(weights, axis=1, keepdims=True)).T
        d1 = along.max(axis=1)
        d2 = np.sqrt(np.maximum((normalised**2).sum(axis=1) - d1**2, 0))
        return cls(weights, normalised, violation, along.argmax(axis=1), d1 + theta * d2)

    def fittest(self, rng: np.random.Generator, rows: np.ndarray, n: int) -> np.ndarray:
        """The best `n` of `rows`: by violation, then by θ-non-domination level, then at random."""
        rows = rows[np.lexsort((self.pbi[rows], self.violation[rows], self.cluster[rows]))]
        level = np.arange(len(rows)) - np.searchsorted(self.cluster[rows], self.cluster[rows])
        return rows[np.lexsort((rng.random(len(rows)), level, self.violation[rows]))[:n]]

    def representatives(self) -> dict[int, tuple[int, int]]:
        """For each cluster that has members, the rows of its θ-representative and its Pareto-representative."""
        order = np.lexsort((self.pbi, self.violation, self.cluster))
        filled, first = np.unique(self.cluster[order], return_index=True)
        best = order[first]
        leading = dominance_rank(self.f[best], self.violation[best]) == 0
        stands_for = (self.pareto_dominance(best) | np.eye(len(best), dtype=bool)) & leading[:, None]
        distance = np.linalg.norm(self.weights[filled, None] - self.weights[filled], axis=2)
        nearest = np.where(stands_for, distance, np.inf).argmin(axis=0)
        return {int(j): (int(x), int(y)) for j, x, y in zip(filled, best, best[nearest], strict=True)}

    def pareto_dominance(self, rows: np.ndarray) -> np.ndarray:
        """A square array whose entry [i, j] says whether `rows[i]` Pareto-dominates `rows[j]`."""
        return dominance_matrix(self.f[rows], self.violation[rows])

    def theta_dominance(self, rows: np.ndarray) -> np.ndarray:
        """The same for θ-dominance. A lower violation wins even across clusters."""
        cluster, pbi, violation = self.cluster[rows], self.pbi[rows], self.violation[rows]
        better = (cluster[:, None] == cluster) & (pbi[:, None] < pbi)
        return np.where(violation[:, None] == violation, better, violation[:, None] < violation)


def _lattice(n_obj: int, divisions: int) -> np.ndarray:
    picks = itertools.combinations_with_replacement(range(n_obj), divisions)
    return np.array([np.bincount(pick, minlength=n_obj) for pick in picks]) / divisions
