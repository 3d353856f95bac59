"""The hypervolume as a mean over rays from the reference point (Zhang and Golovin, ICML 2020)."""

import moocore
import numpy as np

from orchestrator.optimizers.auto.goal import Goal

_RAYS = 1536  # more than the largest usual batch, so that each of its points can win a ray
_KNOTS = 65  # of the piecewise linear map from scores to the user's units


class Rays:
    """Random rays from the reference point. The front dominates some length of each ray.

    The hypervolume is proportional to the mean of those lengths to the power n_obj, for any number of objectives.
    """

    def __init__(self, goal: Goal, rng: np.random.Generator) -> None:
        self._goal, self._rng, m = goal, rng, len(goal.reference)
        front = goal.front[(goal.front < goal.reference).all(axis=1)]
        front = front[moocore.is_nondominated(front)] if len(front) and m > 1 else front
        best = front.min(axis=0) if len(front) else goal.reference - 1
        self._knots = np.linspace(goal.reference, best, _KNOTS)
        logs = goal.log_stretch((self._knots[1:] + self._knots[:-1]) / 2)
        steps = np.exp(np.maximum(logs - logs.max(axis=0), -30))
        self._gains_at_knots = np.vstack([np.zeros(m), steps.cumsum(axis=0)]) / steps.sum(axis=0)
        directions = np.abs(rng.standard_normal((_RAYS, m))).clip(1e-9)
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._front = self._gain(front) if len(front) else np.zeros((1, m))
        lengths = _lengths(self._front[None], self._directions)
        self._reached, self._owners = lengths.max(axis=1), lengths.argmax(axis=1)

    def targets(self, n: int) -> np.ndarray:
        """`n` places where rays meet the front, as scores. Gaps are likelier, except at a hard minimum."""
        hits = self._reached[:, None] * self._directions
        room = _lengths(self._gain(self._goal.floor)[None, None], self._directions)[:, 0] - self._reached
        gaps = np.linalg.norm(hits - self._front[self._owners], axis=1)
        gaps = np.minimum(gaps.clip(max=np.quantile(gaps, 0.75)), room).clip(1e-12)
        hits = hits[self._rng.choice(_RAYS, n, p=gaps / gaps.sum())]
        return np.column_stack(
            [np.interp(*each) for each in zip(hits.T, self._gains_at_knots.T, self._knots.T, strict=True)]
        )

    def choose(self, samples: np.ndarray, feasible: np.ndarray, weights: np.ndarray, n: int) -> list[int]:
        """Up to `n` candidates, each of which adds most to the expected hypervolume of those before it.

        `samples`, (draws, candidates, n_obj), are joint draws of the scores, and each ray is judged by one of them.
        If no candidate adds any more, the choice goes on as if the front were empty, and then in the given order.
        """
        m, own = samples.shape[2], np.arange(_RAYS) % len(samples)
        volumes = _lengths((self._gain(samples) * feasible[..., None])[own], self._directions) ** m
        chosen: list[int] = []
        open_ = np.ones(len(weights), dtype=bool)
        for covered in (self._reached**m, np.zeros(_RAYS)):
            gains = (volumes - covered[:, None]).clip(0).sum(axis=0)
            while len(chosen) < n and (improvement := gains * weights * open_).max() > 1e-9:
                chosen.append(int(improvement.argmax()))
                open_[chosen[-1]], own_volume = False, volumes[:, chosen[-1]]
                rows = own_volume > covered
                gains -= (volumes[rows] - covered[rows, None]).clip(0, (own_volume - covered)[rows, None]).sum(axis=0)
                covered = np.maximum(covered, own_volume)
        return [*chosen, *np.flatnonzero(open_).tolist()][:n]

    def _gain(self, scores: np.ndarray) -> np.ndarray:
        """How far each objective lies below the reference point: 1 at the front's best value, and linear beyond."""
        place = (self._knots[0] - np.maximum(scores, self._goal.floor)) / (self._knots[0] - self._knots[1]).clip(1e-300)
        cell, columns = place.clip(0, _KNOTS - 2).astype(int), np.arange(scores.shape[-1])
        start, rise = self._gains_at_knots[cell, columns], np.diff(self._gains_at_knots, axis=0)[cell, columns]
        return np.asarray((start + (place - cell) * rise).clip(0, 1e6))


def _lengths(gains: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """From (1 or n_rays, n_points, n_obj) to (n_rays, n_points)."""
    return np.minimum.reduce([gains[..., j] / directions[:, j, None] for j in range(directions.shape[1])])
