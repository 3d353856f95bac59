"""How a search moves its candidates: at random, and down a slope."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.descent import descend

_PENALTY = 200.0  # on the squared distance beyond a known constraint, in units of the slope at the start
_FEW_LEVELS = 4  # an integer with no more values than this is switched like a category. Others follow the slope.


def nearby(space: Space, parents: np.ndarray, rng: np.random.Generator, n: int, step: float) -> np.ndarray:
    """`n` points near the parents."""
    return jitter(space, draw(parents, rng, n), parents, rng, step)


def jitter(
    space: Space, x: np.ndarray, parents: np.ndarray, rng: np.random.Generator, step: float | np.ndarray
) -> np.ndarray:
    """Move each point by a random step. Half also move towards a parent, and so along the set of optimal designs."""
    n, fixed = len(x), coarse(space)
    share = rng.uniform(-0.3, 0.7, (n, 1)) * (rng.random((n, 1)) < 0.5)
    moved = x + share * (draw(parents, rng, n) - x) + step * log_uniform(rng, 0.05, 1, n) * rng.standard_normal(x.shape)
    switched = rng.random(x.shape) < 0.5 / max(fixed.sum(), 1)
    return np.where(fixed, np.where(switched, rng.random(x.shape), x), moved)


def change_few(space: Space, x: np.ndarray, parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A few coordinates of each point take a step, are drawn again, or are copied from a parent."""
    n, n_var = x.shape
    hit = rng.random(x.shape) < log_uniform(rng, 0.3, max(2.0, n_var / 5), n) / n_var
    hit[np.arange(n), rng.integers(n_var, size=n)] = True
    kind = rng.random(x.shape)
    stepped = x + log_uniform(rng, 0.01, 0.5, n) * rng.standard_normal(x.shape)
    other = np.where(kind < 0.75, draw(parents, rng, n), rng.random(x.shape))
    return np.where(hit, np.where((kind < 0.5) & ~coarse(space), stepped, other), x)


def downhill(
    goal: Goal, loss: Callable[[Tensor], Tensor], starts: np.ndarray, radius: float | np.ndarray, steps: int
) -> np.ndarray:
    """Minimise `loss` from each of the `starts`, (n, n_var), moving at most `radius` along each axis.

    Known constraints enter as a quadratic penalty. If a point ends slightly beyond one, `Space.snap` moves it back.
    """
    space = goal.posterior.space
    if (fixed := coarse(space)).all():
        return starts
    fixed = fixed | space.inactive(starts) if space.inactive else fixed
    corners = (np.where(fixed, starts, (starts + shift).clip(*goal.box)) for shift in (-radius, radius))
    lower, x, upper = (goal.posterior.tensor(space.encode(x)) for x in (next(corners), starts, next(corners)))
    return space.snap(space.decode(descend(_confined(space, loss), x, lower, upper, steps)[0].cpu().numpy()))


def _confined(space: Space, loss: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    if (region := space.region) is None:
        return loss
    weights: list[Tensor] = []

    def penalised(x: Tensor) -> Tensor:
        value = loss(x)
        if not weights:
            slope = torch.autograd.grad(value.sum(), x, retain_graph=True)[0]
            weights.append(_PENALTY * slope.norm(dim=1).clamp_min(1e-3))
        beyond, normals = map(x.new_tensor, region.linearise(space.decode(x.detach().cpu().numpy())))
        shift = (x - x.detach())[:, space.feature_columns.tolist(), None]  # 0, but it carries the gradient
        return value + weights[0] * (beyond + (normals @ shift)[..., 0]).clamp_min(0).square().sum(dim=1)

    return penalised


def draw(parents: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    """`n` of the parents, at random."""
    return parents[rng.integers(len(parents), size=n)]


def coarse(space: Space) -> np.ndarray:
    """Which coordinates have no slope to follow."""
    return np.array([not axis.ordered or 0 < axis.levels <= _FEW_LEVELS for axis in space.axes])


def log_uniform(rng: np.random.Generator, low: float, high: float, n: int) -> np.ndarray:
    """Random values whose logarithms are uniform, (n, 1)."""
    return low * (high / low) ** rng.random((n, 1))
