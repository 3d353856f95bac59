"""Penalty values and glitches: results that lie so far beyond the others that no model should learn from them."""

import numpy as np

EARLY = 24
"""How many of the first results are taken as a fair sample of the whole space. Later ones crowd near the front."""
_GAP = 30.0  # times the range of the values below it. A heavy tail seldom leaves a gap this wide.
_REAL_ON_FRONT = 3  # so many results of the front beyond a gap are a branch of the front, and no glitch
_TINY = 1e-100


def ceilings(f: np.ndarray, g: np.ndarray, on_front: np.ndarray) -> np.ndarray:
    """For each objective and constraint, the value above which a result is an outlier: (n_obj + n_con,).

    `f` is (n, n_obj) and `g` is (n, n_con), with NaN for a missing value. `on_front` is (n,). A gap between the
    feasible and the infeasible values of a constraint is real, and so makes no outliers.
    """
    found = []
    for column, floor in [*((column, -np.inf) for column in f.T), *((column, 0.0) for column in g.T)]:
        known = column[~np.isnan(column)]
        ceiling = largest_inlier(known) if len(known) else np.inf
        found.append(ceiling if ceiling > floor and (column[on_front] > ceiling).sum() < _REAL_ON_FRONT else np.inf)
    return np.array(found)


def largest_inlier(values: np.ndarray) -> float:
    """The last value before a gap that dwarfs the range of all below it: what lies beyond is a penalty or a glitch.

    A penalty repeats and a glitch is rare, so many different values beyond a gap are real, and those below it a
    plateau. Nor does a gap count among values that span as many orders of magnitude anyway.
    """
    ordered, early = np.sort(values), values[:EARLY]
    below, span, distinct = ordered[:-1], ordered[:-1] - ordered[0], np.unique(early)
    bulk = (np.arange(len(span)) >= 5) & (span > 0) & (below >= np.quantile(early, 0.3))
    few_beyond = len(distinct) - np.searchsorted(distinct, below, side="right") < max(len(early) / 4, 3)
    usual = distinct[min((len(distinct) + 1) // 3, len(distinct) - 1)] - ordered[0]
    wide = np.diff(ordered) > span * np.maximum(_GAP, span / max(usual, _TINY))
    gaps = np.flatnonzero(bulk & few_beyond & wide)
    return float(ordered[gaps[0] if len(gaps) else -1])
