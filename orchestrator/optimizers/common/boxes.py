"""Box decomposition of the region that a Pareto front does not dominate."""

from bisect import bisect_left
from dataclasses import dataclass

import moocore
import numpy as np

_SAMPLED_BOXES = 192  # the most boxes with more than three objectives


@dataclass(frozen=True)
class Boxes:
    """Boxes with corners on a grid. Column j of `grid` has objective j's sorted values, then the reference point's.

    `lower` and `upper`, (n_boxes, n_obj), index the rows of the grid from 1. The index 0 stands for minus infinity.
    """

    grid: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def undominated_boxes(f: np.ndarray, reference: np.ndarray, rng: np.random.Generator) -> Boxes:
    """Up to three objectives, the boxes tile the region below `reference` that no row of `f` dominates.

    With more objectives, a tiling would need millions. The boxes are then a sample of maximal ones, and they overlap.
    """
    f = f[(f < reference).all(axis=1)]
    n_obj = len(reference)
    if len(f):
        f = f[[f.argmin()]] if n_obj == 1 else moocore.filter_dominated(f)
    grid = np.vstack([np.sort(f, axis=0), reference])
    ranks = f.argsort(axis=0, kind="stable").argsort(axis=0) + 1
    if not len(f) or n_obj == 1:
        return Boxes(grid, np.zeros((1, n_obj), dtype=np.int64), np.ones((1, n_obj), dtype=np.int64))
    if n_obj > 3:
        upper = _sample_corners(ranks, rng)
        return Boxes(grid, np.zeros_like(upper), upper)
    lower, upper = _sweep(ranks)
    return Boxes(grid, lower, upper)


def _sweep(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sweep along the third objective, if there is one, keeping the staircase of the first two as strips."""
    top, n_obj = len(ranks) + 1, ranks.shape[1]
    points = ranks[ranks[:, 2].argsort()].tolist() if n_obj == 3 else [[*row, 0] for row in ranks.tolist()]
    strips = [(0, top, top, 0)]  # left, right, height, and the level at which it began
    boxes = []
    for x, y, level in points:
        first = last = bisect_left(strips, (x,)) - 1
        while last < len(strips) and strips[last][2] > y:
            last += 1
        if cut := strips[first:last]:
            boxes += [(left, 0, since, right, height, level) for left, right, height, since in cut if level > since]
            strips[first:last] = [(cut[0][0], x, cut[0][2], level), (x, cut[-1][1], y, level)]
    boxes += [(left, 0, since, right, height, top) for left, right, height, since in strips]
    corners = np.array(boxes)
    return corners[:, :n_obj], corners[:, 3 : 3 + n_obj]


def _sample_corners(ranks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Upper corners of random boxes: slide a point along the diagonal to the front, then raise each coordinate."""
    top, n_obj = len(ranks) + 1, ranks.shape[1]
    a, b = ranks[rng.integers(len(ranks), size=(2, _SAMPLED_BOXES))]
    corners = (a + b) // 2 + rng.integers(-top // 4, top // 4 + 1, size=a.shape)
    corners += (ranks - corners[:, None]).max(axis=2).min(axis=1)[:, None]
    below = ranks < corners[:, None]
    count = below.sum(axis=2)
    for j in rng.permutation(n_obj):
        count -= below[..., j]
        corners[:, j] = np.where(count == n_obj - 1, ranks[:, j], top).min(axis=1)
        count += ranks[:, j] < corners[:, j, None]
    return np.unique(corners, axis=0)
