"""The worth of evaluating a point: log expected hypervolume improvement, times its chances of being usable."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.boxes import undominated_boxes
from orchestrator.optimizers.auto.evidence import Evidence
from orchestrator.optimizers.auto.models import Forecast

_MARGIN = 0.15  # of the front's range, between its worst values and the reference point
_FAR_SHARE = 0.25  # of the proposals look for pieces of the front beyond its known ends
_FAILURE_WEIGHT = 8.0  # the objectives' processes know nothing where the simulator fails, and promise too much there
_TAIL = 5.0  # deviations
_NO_FLOOR = -1e9  # a score
_CROWDED = 0.01  # of the front's range
_FREE_TRIES = 3


class Acquisition:
    """Called with encoded points, (n, n_features). Differentiable.

    The front to improve on is the model's own view of the best results and of the pending points, so that neither a
    lucky measurement nor a point on its way is counted as room for improvement. Volumes are in the user's scale.
    `doubt` multiplies the objectives' deviations: below 1, the search explores less.
    """

    def __init__(
        self, forecast: Forecast, evidence: Evidence, rng: np.random.Generator, *, by_depth: bool, doubt: float
    ) -> None:
        self.forecast = forecast
        self._by_depth, self._doubt, self._n_obj = by_depth, doubt, forecast.space.n_obj
        limits = _limits(evidence, rng)
        usable = np.asarray((evidence.g <= limits).all(axis=1))
        reference = _reference(evidence, rng, far=not usable.any() or rng.random() < _FAR_SHARE)
        corner = forecast.outputs.scores(np.concatenate([reference, limits])[None])[0]
        # A constraint that has never varied says nothing about where to go.
        self._binding = (self._n_obj + np.flatnonzero(np.ptp(evidence.g, axis=0))).tolist()
        self._limits = forecast.tensor(corner[self._binding])

        known = forecast.space.encode(evidence.x[usable & (evidence.rank <= 1)])
        means, _ = forecast.predict(forecast.tensor(np.vstack([known, forecast.expected])), by_depth=by_depth)
        believed = means.cpu().numpy()
        counts = (believed <= corner)[:, self._binding].all(axis=1) | (np.arange(len(believed)) < len(known))
        best, floored = _floors(evidence, usable, rng)
        floor = np.where(floored, forecast.outputs.scores(best[None])[0], _NO_FLOOR)
        boxes = undominated_boxes(np.maximum(believed[counts, : self._n_obj], floor), corner[: self._n_obj], rng)
        self._grid = forecast.tensor(np.vstack([floor, boxes.grid]))
        self._stretch = forecast.tensor(self._stretches(boxes.grid))
        self._lower, self._upper = (
            torch.tensor(rows * self._n_obj + np.arange(self._n_obj), device=self._grid.device)
            for rows in (boxes.lower, boxes.upper)
        )

    def __call__(self, x: Tensor) -> Tensor:
        mean, variance = self.forecast.predict(x, by_depth=self._by_depth)
        m, binding = self._n_obj, self._binding
        worth = self.log_improvement(mean[:, :m], self._doubt * variance[:, :m].sqrt())
        if binding:
            deviation = (variance + self.forecast.outputs.noise)[:, binding].sqrt()
            worth = worth + torch.special.log_ndtr((self._limits - mean[:, binding]) / deviation).sum(dim=1)
        return worth + _FAILURE_WEIGHT * self.forecast.log_success(x)

    def log_improvement(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """Objectives are independent, so the expected volume in a box is the product of its expected sides."""
        mean, deviation = mean[:, None], deviation[:, None]
        reach = deviation * _ExpectedExcess.apply((self._grid - mean) / deviation)
        reach = (reach.diff(dim=1) * self._stretch).cumsum(dim=1)
        reach = torch.cat([torch.zeros_like(mean), reach], dim=1).flatten(1)
        sides = reach[:, self._upper] - reach[:, self._lower]
        return sides.clamp_min(1e-200).log().sum(dim=2).logsumexp(dim=1)

    def _stretches(self, grid: np.ndarray) -> np.ndarray:
        """In proportion to the user's units in one unit of score, for the cell below each value of the grid."""
        posterior = self.forecast.outputs
        middle = (grid + np.vstack([grid[:1], grid[:-1]])) / 2
        warped = middle * posterior.scale[: self._n_obj] + posterior.offset[: self._n_obj]
        logs = np.column_stack([warp.log_stretch(z) for warp, z in zip(posterior.bank.warps, warped.T, strict=False)])
        return np.exp(np.maximum(logs - logs.max(axis=0), -30))


class _ExpectedExcess(torch.autograd.Function):
    """E max(z − N, 0) for a standard normal N. Far below 0 it falls as a power, so that a slope is always left."""

    @staticmethod
    def forward(ctx: Any, z: Tensor) -> Tensor:
        beyond = (-_TAIL - z).clamp_min_(0).mul_(2)
        z = z.clamp_min(-_TAIL) - beyond.log1p() / 2
        below = torch.erfc(z * -math.sqrt(0.5)) / 2
        ctx.save_for_backward(below / (1 + beyond))
        return (z.square() / -2).clamp_min_(-200).exp_().div_(math.sqrt(2 * math.pi)).addcmul_(z, below)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient * ctx.saved_tensors[0]


def _limits(evidence: Evidence, rng: np.random.Generator) -> np.ndarray:
    """What each constraint should stay below: 0, or while nothing is feasible, some way from the best result to 0."""
    best = np.flatnonzero(evidence.violation == evidence.violation.min())
    g = evidence.g
    excess = np.maximum(g[best].max(axis=0), 0)
    if excess.any():
        return excess if len(best) > 1 else np.where(np.ptp(g, axis=0) > 0, excess * rng.random() ** 2, excess)
    # Where results sit exactly on the limit, as counts and flags do, the edge lies halfway to the next value.
    stepped = ((g == 0).sum(axis=0) > 1) & (g > 0).any(axis=0)
    return np.where(stepped, np.where(g > 0, g, np.inf).min(axis=0) / 2, 0.0)


def _floors(evidence: Evidence, usable: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each objective's best value, and whether to give no credit for passing it.

    Many an output cannot fall below some value, such as 0, which a Gaussian process never learns. It would promise
    gains beyond that end of the front for ever. So the more results crowd there, the more seldom it is believed.
    """
    f, front = evidence.f[usable | (evidence.rank == 0)], evidence.f[evidence.rank == 0]
    best, span = f.min(axis=0), np.ptp(front, axis=0)
    crowd = (f <= best + _CROWDED * np.minimum(span, evidence.extent[1])).sum(axis=0)
    floored = rng.random(len(best)) > (_FREE_TRIES / crowd) ** 2
    return best, floored & (span.any() or not floored.all())


def _reference(evidence: Evidence, rng: np.random.Generator, *, far: bool) -> np.ndarray:
    worst, span = evidence.extent
    if far:
        return np.maximum(worst + span, evidence.poor)
    return worst + _MARGIN * span
