"""Which designs to simulate at a finer level: greedily, by expected hypervolume improvement."""

import numpy as np

from orchestrator.optimizers.common.boxes import undominated_boxes
from orchestrator.optimizers.common.selection import extent_of

_MARGIN = 0.15  # of the front's range, between its worst values and the reference point
_SHORTLIST = 64
_PENDING_QUANTILE = 0.15  # of the posterior. At the mean, neighbours would be chosen for the same possible gain.


def choose(
    samples: np.ndarray, chance: np.ndarray, front: np.ndarray, reference: np.ndarray, n: int, rng: np.random.Generator
) -> list[int]:
    """Up to `n` candidates. Where none gains anything, the first ones are taken.

    `samples`, (candidates, draws, n_obj), are what each candidate's objectives may turn out to be, and `chance` is the
    probability that it is feasible. `front` holds what is reached already.
    """
    chosen: list[int] = []
    gains, stale = np.zeros(len(samples)), np.arange(len(samples))
    for _ in range(min(n, len(samples))):
        gains[stale] = chance[stale] * _improvement(samples[stale], front, reference, rng)
        gains[chosen] = -1.0
        best = int(stale[gains[stale].argmax()])
        chosen.append(best)
        gains[best] = -1.0
        front = np.vstack([front, claimed(samples[best])])
        stale = np.argsort(-gains, kind="stable")[: max(_SHORTLIST, 4096 // samples.shape[1])]  # gains only shrink
    return chosen


def claimed(samples: np.ndarray) -> np.ndarray:
    """The objectives that a design counts with until its result is in: from (..., draws, n_obj) to (..., n_obj)."""
    return np.asarray(np.quantile(samples, _PENDING_QUANTILE, axis=-2))


def reference_for(front: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The user's reference point where the expected `front` reaches it, and else one just beyond that front."""
    worst, span = extent_of(front, np.ptp(front, axis=0))
    usable = np.isfinite(given) & (front < given).all(axis=1).any()
    return np.where(usable, given, worst + _MARGIN * span)


def _improvement(samples: np.ndarray, front: np.ndarray, reference: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    boxes = undominated_boxes(front, reference, rng)
    grid, columns = np.vstack([np.full(len(reference), -np.inf), boxes.grid]), np.arange(len(reference))
    total = np.zeros(samples.shape[:2])
    for lower, upper in zip(grid[boxes.lower, columns], grid[boxes.upper, columns], strict=True):
        total += (upper - np.maximum(samples, lower)).clip(0).prod(axis=2)
    return np.asarray(total.mean(axis=1))
