"""MO-CMA-ES, the other base of RASM and ASM."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from orchestrator.optimizers.base import Setup, require_positive
from orchestrator.optimizers.common.evolution import Choose, Evolution, EvolutionOptimizer, Individuals
from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.operators import mutate

# The constants of Igel, Hansen and Roth: the target success rate, p_thresh and c_p.
_TARGET_RATE = 2 / 11
_THRESHOLD_RATE = 0.44
_RATE_SMOOTHING = _TARGET_RATE / (2 + _TARGET_RATE)


@dataclass(frozen=True)
class Strategy:
    """The search distribution of one (1+1)-CMA-ES."""

    sigma: float
    success_rate: float
    path: np.ndarray
    covariance: np.ndarray

    @classmethod
    def first(cls, n_var: int, sigma: float) -> "Strategy":
        """Isotropic, with the step size `sigma`."""
        return cls(sigma, _TARGET_RATE, np.zeros(n_var), np.eye(n_var))

    def steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Normal vectors with this covariance, not yet multiplied by `sigma`."""
        n = len(self.path)
        jitter = 1e-14 * np.trace(self.covariance) * np.eye(n)  # rounding must not make the covariance indefinite
        return rng.standard_normal((count, n)) @ np.linalg.cholesky(self.covariance + jitter).T

    def after_outcome(self, success: bool) -> "Strategy":
        """With the step size adapted by the success rule."""
        rate = (1 - _RATE_SMOOTHING) * self.success_rate + _RATE_SMOOTHING * success
        damping = 1 + len(self.path) / 2
        sigma = self.sigma * math.exp((rate - _TARGET_RATE) / (1 - _TARGET_RATE) / damping)
        return replace(self, sigma=sigma, success_rate=rate)

    def after_step(self, step: np.ndarray) -> "Strategy":
        """With the evolution path and the covariance adapted to a step."""
        c_path, c_cov = 2 / (len(step) + 2), 2 / (len(step) ** 2 + 6)
        path, kept = (1 - c_path) * self.path, 1 - c_cov
        if self.success_rate < _THRESHOLD_RATE:
            path = path + math.sqrt(c_path * (2 - c_path)) * step
        else:
            kept += c_cov * c_path * (2 - c_path)
        return replace(self, path=path, covariance=kept * self.covariance + c_cov * np.outer(path, path))


@dataclass(frozen=True)
class _Child:
    """A pending point. It carries its parent's strategy, since the parent may be gone when the result comes."""

    parent: int
    genes: np.ndarray
    step: np.ndarray
    strategy: Strategy


class CovarianceEvolution(Evolution):
    """Each member mutates with a step size and a covariance of its own."""

    def __init__(self, history: History, rng: np.random.Generator, size: int, *, sigma: float) -> None:
        super().__init__(history, rng, size)
        self._first = Strategy.first(self.space.n_var, sigma)
        self.strategies: dict[int, Strategy] = {}  # by row of the history
        self._children: dict[bytes, _Child] = {}

    def breed(self, n: int, p: int, choose: Choose) -> np.ndarray:
        parents = self.population[np.resize(self.rng.permutation(len(self.population)), n)]
        strategies = [self.strategies[row] for row in parents.rows]
        steps = np.array([strategy.steps(self.rng, p) for strategy in strategies])
        broods = parents.genes[:, None] + np.reshape([strategy.sigma for strategy in strategies], (n, 1, 1)) * steps
        if discrete := list(self.space.discrete_axes):
            moved = mutate(self.rng, self.space, self.space.snap(broods.reshape(n * p, -1)))
            broods[..., discrete] = moved.reshape(broods.shape)[..., discrete]
        chosen = np.arange(n), choose(broods)
        points = self.space.snap(broods[chosen])
        for x, row, genes, step in zip(points, parents.rows.tolist(), broods[chosen], steps[chosen], strict=True):
            if x not in self.history:
                self._children.setdefault(x.tobytes(), _Child(row, genes, step, self.strategies[row]))
        return points

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "strategies": [vars(self.strategies[row]) for row in self.population.rows],
            "children": [vars(child) | {"strategy": vars(child.strategy)} for child in self._children.values()],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        rows = self.population.rows.tolist()
        self.strategies = {row: Strategy(**saved) for row, saved in zip(rows, state["strategies"], strict=True)}
        children = [_Child(**saved | {"strategy": Strategy(**saved["strategy"])}) for saved in state["children"]]
        self._children = {self.space.snap(child.genes).tobytes(): child for child in children}

    def _genes_of(self, points: np.ndarray) -> np.ndarray:
        genes = [child.genes if (child := self._children.get(x.tobytes())) else x for x in points]
        return np.reshape(genes, points.shape)

    def _survive(self, contenders: Individuals, order: np.ndarray) -> None:
        place = {row: i for i, row in enumerate(contenders.rows[order].tolist())}
        for row in contenders.rows[len(self.population) :].tolist():
            if child := self._children.pop(self.history.x[row].tobytes(), None):
                success = place[row] < place.get(child.parent, self.size)
                self.strategies[row] = child.strategy.after_outcome(success).after_step(child.step)
                if child.parent in self.strategies:
                    self.strategies[child.parent] = self.strategies[child.parent].after_outcome(success)
        super()._survive(contenders, order)
        self.strategies = {row: self.strategies.get(row, self._first) for row in self.population.rows.tolist()}
        pending = {x.tobytes() for x in self.history.pending}
        self._children = {key: child for key, child in self._children.items() if key in pending}


class MoCmaEs(EvolutionOptimizer):
    """The 100×(1+1)-MO-CMA-ES of Igel, Hansen and Roth (Evolutionary Computation 15(1), 2007), as a baseline of
    Loshchilov, Schoenauer and Sebag, "Dominance-based Pareto-surrogate for multi-objective optimization" (SEAL 2010).

    A child outside the bounds is evaluated at the nearest point inside, and penalised by its squared distance.

    Departures: the penalty, whose weight is 1 in the latter paper, is measured in the unit cube and in ranges of the
    first population's objectives, so that units do not matter. That population is a Latin hypercube.

    Additions: fewer points than a generation come from parents drawn at random, and survival takes in however many
    results have come since the last proposal. A child whose parent has gone succeeds if it survives. Integers and
    categories are rounded, and also mutate as in NSGA-II. A lower constraint violation wins before all else. Failures
    are left out. With more than three objectives the second criterion is the crowding distance.
    """

    def __init__(
        self, setup: Setup, *, population: int = 100, n_initial: int | None = None, sigma: float = 0.6
    ) -> None:
        require_positive(sigma=sigma)
        super().__init__(setup, partial(CovarianceEvolution, sigma=sigma), population, n_initial)
