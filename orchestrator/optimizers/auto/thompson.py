"""The search for many points at once: Thompson sampling, in a fixed number of large tensor operations."""

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.acquisition import FAILURE_WEIGHT
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.joint_volume import Rays
from orchestrator.optimizers.auto.moves import change_few, downhill, draw, jitter, log_uniform
from orchestrator.optimizers.common.history import History

_FEWEST = 32  # candidates, so that even a small batch has a choice
_MUTANTS = 512  # of the parents, from which a global search may start
_GENERATIONS = 8  # of mutation
_STEPS = 20  # of L-BFGS
_SAMPLES = 48  # functions from the posterior, by which the batch is chosen among the candidates
_STD_SCALES = 0.1, 1.2  # the range of the factor on the posterior standard deviation, so that some explore little
_RADII = 0.03, 0.5  # the range of a local search's radius, in ranges of the variables
_SMOOTHING = 0.03, 0.2  # the width of the smooth maximum over the objectives, in their ranges


def best_batch(goal: Goal, history: History, rng: np.random.Generator, n: int, *, local: bool) -> np.ndarray:
    """Up to `n` new valid points.

    Each candidate has a function of its own from the posterior, and a place on the front that it tries to pass. It
    evolves by mutation, and then follows the slope. The batch is chosen among them by joint hypervolume.
    """
    space, posterior, parents = history.space, goal.posterior, goal.parents
    size, rays = max(n, _FEWEST), Rays(goal, rng)
    loss = _Shortfall(goal, rays.targets(size), rng)
    radius = log_uniform(rng, *_RADII, size) if local else np.ones((size, 1))

    def judge(x: np.ndarray) -> np.ndarray:
        return loss(posterior.tensor(space.encode(x))).cpu().numpy()

    mutants = parents[:0] if local else goal.confine(change_few(space, draw(parents, rng, _MUTANTS), parents, rng))
    x = goal.confine(loss.nearest(parents, mutants, rng))
    value = judge(x)
    for generation in range(_GENERATIONS):
        if local or generation % 2:
            trial = goal.confine(jitter(space, x, parents, rng, np.minimum(radius / 2, 0.2)))
        else:
            trial = goal.confine(change_few(space, x, parents, rng))
        found = judge(trial)
        x, value = np.where((found < value)[:, None], trial, x), np.minimum(found, value)
    ends = downhill(goal, loss, x, radius, _STEPS)
    x = history.untried(np.vstack([ends[np.argsort(judge(ends), kind="stable")], x, trial]))
    if not len(x):
        return x
    encoded = posterior.tensor(space.encode(x))
    paths = posterior.sample(rng, np.ones(_SAMPLES), by_distance=goal.by_distance)
    samples, success = paths.everywhere(encoded).cpu().numpy(), posterior.log_success(encoded).cpu().numpy()
    noise = np.sqrt(posterior.outputs.noise.cpu().numpy()[goal.binding])
    constraints = samples[..., goal.binding] + noise * rng.standard_normal((*samples.shape[:2], len(noise)))
    feasible = (constraints <= goal.limits).all(axis=2)
    return x[rays.choose(samples[..., : space.n_obj], feasible, np.exp(FAILURE_WEIGHT * (success - success.max())), n)]


class _Shortfall:
    """Each candidate's loss: a smooth Chebyshev distance to its target, with penalties for constraints and failure."""

    def __init__(self, goal: Goal, targets: np.ndarray, rng: np.random.Generator) -> None:
        self._goal, n, tensor = goal, len(targets), goal.posterior.tensor
        scales = log_uniform(rng, *_STD_SCALES, n)[:, 0]
        self._paths = goal.posterior.sample(rng, scales, by_distance=goal.by_distance)
        self._places = targets
        self._span = (goal.reference - targets.min(axis=0)).clip(1e-9) if len(goal.front) else np.ones_like(targets[0])
        self._smoothing = tensor(log_uniform(rng, *_SMOOTHING, n))
        self._targets, self._unit = tensor(targets), tensor(self._span) * self._smoothing
        self._floor, self._limits = tensor(goal.floor), tensor(goal.limits)
        self._widths = (
            tensor(log_uniform(rng, 0.003, 0.1, n)) ** 2 + goal.posterior.outputs.noise[goal.binding]
        ).sqrt()
        self._weights = self._widths * tensor(log_uniform(rng, 1, 30, n))

    def nearest(self, parents: np.ndarray, mutants: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each target, a parent or a mutant that is expected to be feasible, whose objectives lie near it."""
        goal, x = self._goal, np.vstack([parents, mutants])
        means = goal.posterior.means(goal.posterior.space.encode(x), by_distance=False)
        kept = (np.arange(len(x)) < len(parents)) | (means[:, goal.binding] <= goal.limits).all(axis=1)
        parents, scores = x[kept], means[kept, : len(self._span)]
        order = np.argsort(((scores - self._places[:, None]) / self._span).max(axis=2), axis=1, kind="stable")
        return parents[order[np.arange(len(order)), np.minimum(rng.geometric(0.4, len(order)), len(parents)) - 1]]

    def __call__(self, x: Tensor) -> Tensor:
        values, goal = self._paths.each(x), self._goal
        excess = (torch.maximum(values[:, : len(self._span)], self._floor) - self._targets) / self._unit
        loss = self._smoothing[:, 0] * excess.logsumexp(dim=1) - goal.posterior.log_success(x)
        if goal.binding:
            chance = torch.special.log_ndtr((self._limits - values[:, goal.binding]) / self._widths)
            loss = loss - (self._weights * chance).sum(dim=1)
        return loss
