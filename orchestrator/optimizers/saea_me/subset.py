"""SAEA/ME's subset selection (Algorithm 4): which solutions of the search to evaluate."""

import moocore
import numpy as np

from orchestrator.optimizers.common.output_models import Prediction
from orchestrator.optimizers.common.selection import nsga2_order, unit_range

_CONFIDENCE = 3.0  # standard deviations in the upper confidence bound
_REFERENCE = 1.1  # on a front that is scaled to the unit cube
_MOST_EXACT_OBJECTIVES = 3
_DIRECTIONS = 4096  # the rays of the Monte Carlo estimate


def subset_order(
    rng: np.random.Generator, prediction: Prediction, results: np.ndarray, eligible: np.ndarray, k: int
) -> np.ndarray:
    """The indices of the `eligible` solutions, best first, given the objectives of the `results` so far.

    First come those among the top `k` contributors both by their means and by their lower bounds, then those in
    either set. The other solutions only compete for hypervolume.
    """
    floor = np.minimum(results.min(axis=0), prediction.mean + _CONFIDENCE * prediction.deviation)
    feasible = prediction.violation == 0
    ranks = []
    for f in (prediction.mean, prediction.mean - 2 * prediction.variance_over(np.ptp(results, axis=0))):
        gain = np.zeros(len(f))
        gain[feasible] = contributions(rng, np.maximum(f, floor)[feasible])
        order = nsga2_order(f, prediction.violation)  # decides among those that contribute nothing
        order = order[np.argsort(-gain[order], kind="stable")]
        ranks.append(np.argsort(order[eligible[order]]))
    better, worse = np.min(ranks, axis=0), np.max(ranks, axis=0)
    return np.flatnonzero(eligible)[np.lexsort((worse, better, worse >= k))]


def contributions(rng: np.random.Generator, f: np.ndarray) -> np.ndarray:
    """The hypervolume that each row alone adds to the scaled front of `f`; estimated, above three objectives."""
    gain = np.zeros(len(f))
    if len(f) < 2 or f.shape[1] == 1:
        return gain
    on_front = moocore.is_nondominated(f, keep_weakly=True)
    front = unit_range(f[on_front])
    if f.shape[1] <= _MOST_EXACT_OBJECTIVES:
        gain[on_front] = moocore.hv_contributions(front, ref=_REFERENCE)
    else:
        gain[on_front] = _estimate(rng, _REFERENCE - front)
    return gain


def _estimate(rng: np.random.Generator, boxes: np.ndarray) -> np.ndarray:
    """Estimate the contributions from random rays. On each ray, the last stretch belongs to the furthest box alone."""
    count, m = boxes.shape
    rays = rng.dirichlet(np.ones(m), _DIRECTIONS)
    reach = np.full((_DIRECTIONS, count + 1), np.inf)
    reach[:, count] = 0.0  # the runner-up of a lone box
    for j in range(m):
        np.minimum(reach[:, :count], boxes[:, j] / rays[:, j, None], out=reach[:, :count])
    second, first = np.partition(reach, -2, axis=1)[:, -2:].T
    owned = np.bincount(reach.argmax(axis=1), first**m - second**m, count)
    return owned / _DIRECTIONS / np.arange(1, m + 1).prod(dtype=np.float64)  # the simplex of rays spans 1/m!
