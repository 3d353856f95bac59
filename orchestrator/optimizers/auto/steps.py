"""Objectives that take few values, such as counts. Results share every value of those, so a shared one is no floor."""

import numpy as np

_TIE = 1e-6  # of the range: values that differ by less count as equal


def usual_ties(values: np.ndarray) -> float:
    """How many results share a value other than the best, on average. It is 1 unless that is 2 or more."""
    others = np.sort(values[values > values.min() + _TIE * np.ptp(values)])
    ties = len(others) / (1 + np.count_nonzero(np.diff(others) > _TIE * np.ptp(values)))
    return float(ties) if ties >= 2 else 1.0


def stepped_limits(g: np.ndarray) -> np.ndarray:
    """0 for each constraint. But where results sit exactly on it, as counts and flags do, halfway to the next value."""
    stepped = ((g == 0).sum(axis=0) > 1) & (g > 0).any(axis=0)
    return np.where(stepped, np.where(g > 0, g, np.inf).min(axis=0) / 2, 0.0)
