"""Variation operators in the unit cube (Deb, Multi-Objective Optimization Using Evolutionary Algorithms, 2001)."""

import numpy as np

from orchestrator.optimizers.common.space import Space


def tournament(rng: np.random.Generator, fitness: np.ndarray, n: int) -> np.ndarray:
    """The indices of the winners of `n` binary tournaments. Lower fitness wins."""
    a, b = rng.integers(len(fitness), size=(2, n))
    return np.where(fitness[a] <= fitness[b], a, b)


def crossover(
    rng: np.random.Generator, space: Space, a: np.ndarray, b: np.ndarray, eta: float = 20.0, *, bounded: bool = False
) -> np.ndarray:
    """One child of each pair of rows, by simulated binary crossover.

    Half of the coordinates stay those of `a`. A category is inherited whole, never blended. A coordinate that leaves
    the cube is put on its face; the `bounded` form cuts the distribution off there, so that none collect on it.
    """
    u = rng.random(a.shape)
    middle, half = (a + b) / 2, rng.choice((-1.0, 1.0), size=a.shape) * (a - b) / 2
    if bounded:
        room = np.where(half > 0, 1 - middle, middle)
        u *= 1 - np.divide(np.abs(half), room, out=np.zeros(a.shape), where=room > 0) ** (eta + 1) / 2
    beta = np.where(u <= 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (eta + 1))
    beta[:, [j for j, axis in space.discrete_axes.items() if not axis.ordered]] = 1.0
    return np.clip(np.where(rng.random(a.shape) < 0.5, a, middle + beta * half), 0.0, 1.0)


def blend(rng: np.random.Generator, space: Space, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """One snapped child of each pair of rows, drawn evenly from the box between them (BLX-0).

    A category is inherited whole.
    """
    weight = rng.random(a.shape)
    categories = [j for j, axis in space.discrete_axes.items() if not axis.ordered]
    weight[:, categories] = weight[:, categories].round()
    return space.snap(weight * a + (1 - weight) * b)


def mutate(
    rng: np.random.Generator, space: Space, x: np.ndarray, eta: float = 20.0, rate: float | None = None
) -> np.ndarray:
    """Snapped copies of `x` after bounded polynomial mutation of each coordinate at `rate` (default 1/n).

    An integer that mutates moves by at least one, and a category is drawn afresh.
    """
    hit = rng.random(x.shape) < (1 / space.n_var if rate is None else rate)
    u, power = rng.random(x.shape), eta + 1
    down = (2 * u + (1 - 2 * u) * (1 - x) ** power).clip(0) ** (1 / power) - 1
    up = 1 - (2 * (1 - u) + (2 * u - 1) * x**power).clip(0) ** (1 / power)
    moved = x + np.where(u < 0.5, down, up)
    for j, axis in space.discrete_axes.items():
        if not axis.ordered:
            moved[:, j] = u[:, j]
        else:
            old, new = axis.level(x[:, j]), axis.level(moved[:, j])
            new = np.where(new == old, old + np.where(u[:, j] < 0.5, -1, 1), new)
            moved[:, j] = axis.centre(np.clip(new, 0, axis.levels - 1))
    return space.snap(np.where(hit, moved, x))


def breed(rng: np.random.Generator, space: Space, x: np.ndarray, fitness: np.ndarray, n: int) -> np.ndarray:
    """`n` children of the population `x`: tournament, crossover, mutation."""
    a, b = x[tournament(rng, fitness, n)], x[tournament(rng, fitness, n)]
    return mutate(rng, space, crossover(rng, space, a, b))


def mutate_all(rng: np.random.Generator, space: Space, x: np.ndarray, eta: float = 20.0) -> np.ndarray:
    """Like `mutate`, but every continuous coordinate moves, and one that leaves the cube is put on its face."""
    u = rng.random(x.shape)
    step = np.sign(u - 0.5) * (1 - (2 * np.minimum(u, 1 - u)) ** (1 / (eta + 1)))
    if not any(axis.levels for axis in space.axes):
        return space.snap(x + step)
    return space.snap(np.where([axis.levels > 0 for axis in space.axes], mutate(rng, space, x, eta), x + step))
