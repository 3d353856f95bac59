"""RASM: offspring filtered by a ranking SVM."""

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.optimizers.common.selection import dominance_matrix
from orchestrator.optimizers.common.svm_filter import SvmFilter
from orchestrator.surrogates.pareto_svm import RankingSvm


class Rasm(SvmFilter[RankingSvm]):
    """The rank-based aggregate surrogate model of Loshchilov, Schoenauer and Sebag, "Dominance-based Pareto-surrogate
    for multi-objective optimization" (SEAL 2010), on S-NSGA-II or MO-CMA-ES.

    Departures:
    - The dual is solved to a tolerance by an interior-point method, not by 1,000 sweeps of coordinate ascent.
    - The secondary constraints join in two rounds, not one at a time, and each is a true dominance.
    - The best of a parent's candidate children is always taken. The paper's σ² = 0.001 has nearly that effect.

    Additions: see `SvmFilter` and the base algorithm.
    """

    model_class = RankingSvm

    def fit(self, x: np.ndarray, f: np.ndarray, violation: np.ndarray) -> None:
        self.model.fit(x, *dominance_constraints(x, f, violation))


def dominance_constraints(x: np.ndarray, f: np.ndarray, violation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The primary and the secondary constraints of section 3.1, as rows of (better, worse).

    Primary: each point and the nearest of those that it dominates. Secondary: a point of the front and one behind it.
    The paper does not say in which space a point is nearest. We use the variables; with objectives, more runs stall.
    """
    dominates = dominance_matrix(f, violation)
    nearest = np.where(dominates, cdist(x, x, "sqeuclidean"), np.inf).argmin(axis=1)
    primary = np.column_stack([np.arange(len(f)), nearest])[dominates.any(axis=1)]
    behind = dominates.sum(axis=0) > 0
    return primary, np.argwhere(dominates & ~behind[:, None])
