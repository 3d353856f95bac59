"""Many bounded minimisations at once, each by its own L-BFGS, with no copy between host and device."""

from collections.abc import Callable

import torch
from torch import Tensor

_MEMORY = 8  # earlier steps from which the curvature is estimated


def descend(
    loss: Callable[[Tensor], Tensor], x: Tensor, lower: Tensor, upper: Tensor, steps: int, first_step: float = 0.05
) -> tuple[Tensor, Tensor]:
    """Minimise from each row of `x`, (k, p), within `lower` and `upper`. Returns the points and their losses, (k,).

    A step costs one evaluation. One that fails is taken back, but its curvature is kept, and the next is shorter.
    """
    value, slope = _with_slope(loss, x)
    first = ((upper - lower).amax(dim=1, keepdim=True) / 4).clamp_max(first_step)
    inverse = first / (slope * (upper > lower)).norm(dim=1, keepdim=True).clamp_min(1e-9)
    length = torch.ones_like(inverse)
    memory: list[tuple[Tensor, Tensor, Tensor]] = []
    for _ in range(steps):
        free = ((x > lower) | (slope < 0)) & ((x < upper) | (slope > 0))
        trial = torch.clamp(x - length * free * _newton_step(slope * free, inverse, memory), lower, upper)
        new_value, new_slope = _with_slope(loss, trial)
        moved, turned, better = trial - x, (new_slope - slope) * free, new_value < value
        curvature, size = _dot(moved, turned), _dot(turned, turned)
        convex = curvature > 1e-6 * (size * _dot(moved, moved)).sqrt()
        memory = [*memory[1 - _MEMORY :], (moved, turned, torch.where(convex, 1 / curvature, 0))]
        inverse = torch.where(convex, curvature / size, inverse * (1 + better))
        length = torch.where(better, (3 * length).clamp_max(1), length / 2)
        x, value, slope = (torch.where(better, *pair) for pair in ((trial, x), (new_value, value), (new_slope, slope)))
    return x, value[:, 0]


def _newton_step(q: Tensor, inverse: Tensor, memory: list[tuple[Tensor, Tensor, Tensor]]) -> Tensor:
    """Algorithm 7.4 of Nocedal and Wright, Numerical Optimization, 2006."""
    shares = []
    for moved, turned, weight in reversed(memory):
        shares.append(weight * _dot(moved, q))
        q = q.addcmul(shares[-1], turned, value=-1)
    q = inverse * q
    for moved, turned, weight in memory:
        q = q.addcmul(shares.pop() - weight * _dot(turned, q), moved)
    return q


def _with_slope(loss: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        value = loss(x)
        return value.detach()[:, None], torch.autograd.grad(value.sum(), x)[0].nan_to_num(0, 0, 0)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(dim=1, keepdim=True)
