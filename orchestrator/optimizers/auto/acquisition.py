"""The acquisition function: log expected hypervolume improvement, with the probabilities of feasibility and success."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.common.boxes import undominated_boxes

FAILURE_WEIGHT = 8.0  # the objectives' posteriors have no data where the simulator fails, and promise too much there
_TAIL = 5.0  # standard deviations, beyond which the normal tail is replaced by a power law


class Acquisition:
    """log EHVI + log P(feasible) + 8 log P(success) at encoded points, (n, n_features). Differentiable.

    EHVI is that of Emmerich, Giannakoglou and Naujoks (IEEE TEVC 10(4), 2006), in logarithms as Ament et al. advise
    (NeurIPS 2023). Volumes are in the user's scale. `std_scale` multiplies the objectives' posterior standard
    deviations: below 1, the search explores less.
    """

    def __init__(self, goal: Goal, rng: np.random.Generator, *, std_scale: float) -> None:
        self._goal, self._std_scale = goal, std_scale
        tensor, m = goal.posterior.tensor, len(goal.reference)
        boxes = undominated_boxes(goal.front, goal.reference, rng)
        self._limits, self._grid = tensor(goal.limits), tensor(np.vstack([goal.floor, boxes.grid]))
        logs = goal.log_stretch((boxes.grid + np.vstack([boxes.grid[:1], boxes.grid[:-1]])) / 2)
        self._stretch = tensor(np.exp(np.maximum(logs - logs.max(axis=0), -30)))  # (n_grid, n_obj), for each cell
        self._lower, self._upper = (
            torch.tensor(rows * m + np.arange(m), device=self._grid.device) for rows in (boxes.lower, boxes.upper)
        )

    def __call__(self, x: Tensor) -> Tensor:
        posterior, binding, m = self._goal.posterior, self._goal.binding, len(self._goal.reference)
        mean, variance = posterior.predict(x, by_distance=self._goal.by_distance)
        parts = mean[: None if posterior.outputs.samples_objectives else 1, :, :m]  # alike if only constraints vary
        deviation = (self._std_scale * variance[:, :m].sqrt()).repeat(len(parts), 1)
        value = self.log_improvement(parts.flatten(0, 1), deviation).view(len(parts), len(x))
        if binding:
            deviation = (variance + posterior.outputs.noise)[:, binding].sqrt()
            value = value + torch.special.log_ndtr((self._limits - mean[..., binding]) / deviation).sum(dim=2)
        return value.logsumexp(dim=0) + FAILURE_WEIGHT * posterior.log_success(x)

    def log_improvement(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """log EHVI, from (n, n_obj) to (n,). The expected volume in a box is the product of its expected sides."""
        mean, deviation = mean[:, None], deviation[:, None]
        excess = deviation * _ExpectedExcess.apply((self._grid - mean) / deviation)  # (n, n_grid + 1, n_obj)
        excess = (excess.diff(dim=1) * self._stretch).cumsum(dim=1)
        excess = torch.cat([torch.zeros_like(mean), excess], dim=1).flatten(1)
        sides = excess[:, self._upper] - excess[:, self._lower]  # (n, n_boxes, n_obj)
        return sides.clamp_min(1e-200).log().sum(dim=2).logsumexp(dim=1)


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
