"""Objectives that take few values, such as counts. Results share every value of those, so a shared one is no floor."""

import numpy as np

TIE = 1e-6  # of the range
_FEW = 32  # whole numbers


def usual_ties(values: np.ndarray) -> float:
    """How many results share a value other than the best, on average. It is 1 unless that is 2 or more."""
    others = np.sort(values[values > values.min() + TIE * np.ptp(values)])
    ties = len(others) / (1 + np.count_nonzero(np.diff(others) > TIE * np.ptp(values)))
    return float(ties) if ties >= 2 else 1.0


def step_size(values: np.ndarray) -> float:
    """The distance between neighbouring values of an objective that takes few, and 0 for any other."""
    if (values == values.round()).all() and np.ptp(values) <= _FEW:
        return 1.0
    gaps = np.diff(np.sort(values))
    return float(gaps[gaps > TIE * np.ptp(values)].min()) if usual_ties(values) > 1 else 0.0


def stepped_limits(g: np.ndarray) -> np.ndarray:
    """0 for each constraint. But where results sit exactly on it, as counts and flags do, halfway to the next value."""
    stepped = ((g == 0).sum(axis=0) > 1) & (g > 0).any(axis=0)
    return np.where(stepped, np.where(g > 0, g, np.inf).min(axis=0) / 2, 0.0)
