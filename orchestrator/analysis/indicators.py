"""Dominance and hypervolume of minimised objectives, (n, n_obj)."""

import moocore
import numpy as np

from orchestrator.analysis.round_off import ranks

FEWEST_TO_JUDGE = 3
"""An outlier is recognised only if at least this many values are better."""
_OUTLIER_GAP = 10.0  # times the range of all better values
_EXACT_POINTS = {5: 2000, 6: 200, 7: 80, 8: 40}  # by number of objectives; more points make the exact volume slow


def non_dominated(f: np.ndarray) -> np.ndarray:
    """A mask of the rows that no other row dominates. Values that differ only by round-off count as equal."""
    best = exactly_non_dominated(f)
    if best.sum() > 1:
        best[best] = exactly_non_dominated(np.column_stack([ranks(column) for column in f[best].T]))
    return best


def exactly_non_dominated(f: np.ndarray) -> np.ndarray:
    """`non_dominated` with exact comparisons. Only this is transitive, so use it to prune a growing set."""
    return f[:, 0] == f.min() if f.shape[1] == 1 else moocore.is_nondominated(f, keep_weakly=True)


def hypervolume(f: np.ndarray, reference: np.ndarray) -> float:
    """The volume below `reference` that `f` (n, m; minimised) dominates. Estimated for large fronts with m > 4."""
    f = f[(f < reference).all(axis=1)]
    if not len(f):
        return 0.0
    span = reference - f.min(axis=0)
    if len(reference) == 1:
        return float(span[0])
    exact = len(reference) < 5 or len(f) <= _EXACT_POINTS.get(len(reference), 12)
    unit, corner = (f - f.min(axis=0)) / span, np.ones(len(reference))
    volume = moocore.hypervolume(unit, ref=corner) if exact else moocore.hv_approx(unit, ref=corner, nsamples=2**14)
    return float(volume * span.prod())


def outliers(f: np.ndarray) -> np.ndarray:
    """Which rows of the minimised objectives `f`, (n, objectives), look like a simulator's penalty values.

    They lie beyond a gap of ten times the range of all better values of an objective. A front can have such a gap too,
    so non-dominated rows count only if they are few, and the gap is also large beside the better values themselves.
    """
    on_front, found = non_dominated(f), np.zeros(len(f), bool)
    for column in f.T:
        values = np.unique(column)
        better, gaps = values[:-1], np.diff(values) / _OUTLIER_GAP
        ranges = better - values[0]
        sizes = np.clip(np.maximum(np.abs(better), abs(values[0])), ranges, 100 * ranges)
        for k in np.flatnonzero(gaps > ranges):
            if k + 1 >= FEWEST_TO_JUDGE:
                beyond = column > values[k]
                few = len(np.unique(column[beyond & on_front])) <= k
                found |= beyond if few and gaps[k] > sizes[k] else beyond & ~on_front
    return found
