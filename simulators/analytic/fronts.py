"""Ways to spread points evenly over a front."""

import itertools
import math
from collections.abc import Callable

import numpy as np

_DENSE = 100_001
_CANDIDATES_PER_POINT = 10
_MOST_THINNED = 20_000  # points: the cost of `farthest` grows with their square


def dense(low: float = 0.0, high: float = 1.0) -> np.ndarray:
    """Evenly spaced values from `low` to `high`, close enough to trace a front."""
    return np.linspace(low, high, _DENSE)


def along_curve(f: np.ndarray, n: int) -> np.ndarray:
    """`n` rows at equal steps of arc length along a densely sampled curve. Its jumps do not count as length."""
    steps = np.linalg.norm(np.diff(f, axis=0), axis=1)
    steps[steps > 2e-3 * steps.sum()] = 0
    length = np.concatenate([[0.0], np.cumsum(steps)])
    rows = np.searchsorted(length, np.linspace(0, length[-1], n))
    rows[-1] = len(f) - 1
    return f[rows]


def trade_off(f: np.ndarray, n: int) -> np.ndarray:
    """`n` even points on the non-dominated part of a densely sampled curve in two objectives."""
    f = f[np.lexsort(f.T[::-1])]
    return along_curve(f[_new_lows(f[:, 1])], n)


def descending(u: np.ndarray, cost: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Map [0, 1] evenly onto those t in [0, 1] whose `cost` is below that of every smaller t."""
    kept = dense()[_new_lows(cost(dense()))]
    return kept[np.rint(u * (len(kept) - 1)).astype(int)]


def simplex(n_obj: int, n: int) -> np.ndarray:
    """At most `n` points that sum to 1: Das and Dennis's lattice, with an inner layer where it has no interior."""
    divisions = _divisions(n_obj, n)
    points = _lattice(n_obj, divisions)
    if divisions < n_obj and (inner := _divisions(n_obj, n - len(points))):
        points = np.vstack([points, (_lattice(n_obj, inner) + 1 / n_obj) / 2])
    return points


def sphere(n_obj: int, n: int) -> np.ndarray:
    """At most `n` points on the positive part of the unit sphere."""
    if n_obj == 2:
        angle = np.linspace(0, np.pi / 2, n)
        return np.column_stack([np.sin(angle), np.cos(angle)])
    points = simplex(n_obj, n)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def surface(shape: Callable[[np.ndarray], np.ndarray], n_obj: int, n: int) -> np.ndarray:
    """`n` even points on the image of the unit cube under `shape`: (N, n_obj-1) to (N, n_obj).

    Above 20,000 points, they are spread evenly in the cube, and not on its image.
    """
    if n_obj == 2:
        return along_curve(shape(dense()[:, None]), n)
    from scipy.stats import qmc  # slow to import, and evaluations have no need of it

    corners = np.tri(n_obj, n_obj - 1, -1)  # where each objective has its extremes
    if n > _MOST_THINNED:
        return shape(np.vstack([corners, qmc.Halton(n_obj - 1, rng=0).random(n - n_obj)]))
    inside = qmc.Halton(n_obj - 1, rng=0).random(_CANDIDATES_PER_POINT * n)
    return farthest(shape(np.vstack([corners, inside])), n, first=n_obj)


def farthest(f: np.ndarray, n: int, first: int = 1) -> np.ndarray:
    """`n` rows of `f`: its `first` ones, then always the row farthest from those chosen."""
    squares = (f**2).sum(axis=1)
    distance = np.full(len(f), np.inf)
    chosen = []
    for i in range(min(n, len(f))):
        row = i if i < first else int(distance.argmax())
        chosen.append(row)
        distance = np.minimum(distance, squares - 2 * (f @ f[row]) + squares[row])
    return f[chosen]


def _new_lows(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[True], values[1:] < np.minimum.accumulate(values)[:-1]])


def _divisions(n_obj: int, n: int) -> int:
    """The most divisions whose lattice has no more than `n` points."""
    return next(h for h in itertools.count() if math.comb(h + n_obj, n_obj - 1) > n)


def _lattice(n_obj: int, divisions: int) -> np.ndarray:
    slots = divisions + n_obj - 1
    bars = np.array(list(itertools.combinations(range(slots), n_obj - 1)))
    return (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions
