"""Offspring filtered by one model for all objectives: what RASM and ASM share (Loshchilov, Schoenauer and Sebag,
"Dominance-based Pareto-surrogate for multi-objective optimization", SEAL 2010, sections 3.2 and 4.1)."""

from abc import abstractmethod
from functools import partial
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.optimizers.base import Setup, require_positive
from orchestrator.optimizers.common.evolution import EvolutionOptimizer, Individuals, Kind
from orchestrator.optimizers.common.failures import expected_to_fail
from orchestrator.optimizers.common.selection import dominance_rank, nsga2_order, unit_range
from orchestrator.optimizers.mo_cma_es import CovarianceEvolution
from orchestrator.optimizers.s_nsga2 import GeneticEvolution
from orchestrator.surrogates.pareto_svm import KernelModel

_BOXES = 100
_STALE_SHARE = 0.02  # the model is trained again once the new results amount to this share of the training set

Model = TypeVar("Model", bound=KernelModel)


class SvmFilter(EvolutionOptimizer, Generic[Model]):
    """Of each brood of `p`, evaluates the child whose predicted value most exceeds that of its nearest member.

    Additions to the paper: a lower constraint violation counts as dominance. Failures are left out. When results come
    a few at a time, the model is trained once they amount to 2% of the training set. The grid that thins the front has
    100 boxes along each objective, for any number of objectives. A child that repeats a point, or lies among
    failures, is chosen last.
    """

    model_class: type[Model]

    def __init__(
        self,
        setup: Setup,
        *,
        base: Literal["s_nsga2", "mo_cma_es"] = "s_nsga2",
        p: int = 10,
        population: int = 100,
        n_initial: int | None = None,
        sigma: float = 0.6,
        training_size: int = 1000,
        c: float = 1000.0,
    ) -> None:
        bases: dict[str, Kind] = {"s_nsga2": GeneticEvolution, "mo_cma_es": partial(CovarianceEvolution, sigma=sigma)}
        if base not in bases:
            raise ValueError(f"base must be {' or '.join(bases)}, and is {base!r}")
        require_positive(p=p, sigma=sigma, training_size=training_size)
        if not 1 < c < np.inf:
            raise ValueError(f"c must be finite and above 1, and is {c}")
        super().__init__(setup, bases[base], population, n_initial)
        self.p, self.training_size = p, training_size
        self.model = self.model_class(c, setup.device)
        self.training_set = Individuals.none(self.space.n_var)
        self._n_unseen = 0

    @abstractmethod
    def fit(self, x: np.ndarray, f: np.ndarray, violation: np.ndarray) -> None:
        """Train the model on encoded points."""

    def propose(self, n: int) -> np.ndarray:
        new = self.evolution.update()
        self.training_set += new
        self._n_unseen += len(new)
        if self._n_unseen >= min(_STALE_SHARE * len(self.training_set), self.batch_size):
            self.training_set = self.training_set[prune(*self.evolution.fitness(self.training_set), self.training_size)]
            f, violation = self.evolution.fitness(self.training_set)
            x, outside, g = self.history.with_outside(slice(0), self.training_size // 2)
            x, f = np.vstack([self.training_set.genes, x]), np.vstack([f, outside])
            self.fit(self.space.encode(x), f, np.concatenate([violation, self.history.violation(g)]))
            self._n_unseen = 0
        return self.evolution.breed(n, self.p, self._best_of)

    def state_dict(self) -> dict[str, Any]:
        training = {"training_set": self.training_set.state_dict(), "n_unseen": self._n_unseen}
        return super().state_dict() | training | {"model": self.model.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.training_set, self._n_unseen = Individuals(**state["training_set"]), state["n_unseen"]
        self.model.load_state_dict(state["model"])

    def _best_of(self, broods: np.ndarray) -> np.ndarray:
        genes = broods.reshape(-1, self.space.n_var)
        children, members = self.space.encode(genes), self.space.encode(self.evolution.population.genes)
        nearest = cdist(children, members, "sqeuclidean").argmin(axis=1)
        quality = self.model.predict(children) - self.model.predict(members)[nearest]
        points = self.space.snap(genes)
        quality[expected_to_fail(self.history, points) | [x in self.history for x in points]] = -np.inf
        return quality.reshape(broods.shape[:2]).argmax(axis=1)


def prune(f: np.ndarray, violation: np.ndarray, size: int) -> np.ndarray:
    """The best rows, at most `size`, with only one non-dominated row in each box of a grid over the objectives."""
    order = nsga2_order(f, violation)
    n_front = np.count_nonzero(dominance_rank(f, violation) == 0)
    boxes = np.minimum(unit_range(f)[order[:n_front]] * _BOXES, _BOXES - 1).astype(np.int64)
    alone = np.sort(np.unique(boxes, axis=0, return_index=True)[1])
    return np.concatenate([order[alone], order[n_front:]])[:size]
