"""θ-DEA, the baseline of θ-DEA-DP."""

from typing import Any

import numpy as np

from orchestrator.optimizers.base import Optimizer, Setup, require_positive
from orchestrator.optimizers.common.operators import crossover, mutate
from orchestrator.optimizers.common.selection import dominance_rank
from orchestrator.optimizers.common.theta_dominance import Clusters, normalise, population_size, weight_vectors

HORIZON = 1000  # the latest results that take part in the clustering
_CROSSOVER_ETA = 30.0
_ROUNDS_TO_TRUST = 8  # after this many evaluations for each member of the population, the front alone sets the scale


class ThetaDea(Optimizer):
    """θ-DEA as Yuan and Banzhaf describe and set it in "Expensive multi-objective evolutionary optimization assisted
    by dominance prediction" (IEEE TEVC): random mating, then survival by Pareto sorting and θ-dominance.

    The paper scales the objectives by fixed `limits`: for each, its least and greatest value on the true front, of
    the negated objective if it is maximised. Departure: without `limits`, `theta_dominance.normalise` estimates them.

    Additions: survival takes in however many results have come since the last proposal. A lower constraint violation
    wins before all else. Failures are left out. The population has at least 10 members.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        n_initial: int | None = None,
        divisions: list[int] | None = None,
        theta: float = 5.0,
        limits: list[list[float]] | None = None,
    ) -> None:
        require_positive(theta=theta)
        self.theta = theta
        self.limits = None if limits is None else _checked(limits, setup.space.n_obj)
        self.weights = weight_vectors(setup.space.n_obj, divisions)
        self.population_size = population_size(self.weights)
        n_initial = 11 * setup.space.n_var - 1 if n_initial is None else n_initial
        super().__init__(setup, n_initial=n_initial, batch_size=self.population_size)
        self._population = np.empty(0, dtype=np.int64)
        self._absorbed = 0

    def propose(self, n: int) -> np.ndarray:
        if self._absorbed < len(self.history):
            (rows, clusters), contenders = self._clusters(HORIZON), self._contenders()
            rank = dominance_rank(self.history.f[contenders], self.history.violation(self.history.g[contenders]))
            last_front = np.sort(rank)[: self.population_size][-1]
            self._survive(rows, clusters, contenders[rank <= last_front])
        return self._offspring(2 * n + 8)  # spares for those that repeat a point

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"population": self._population, "absorbed": self._absorbed}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._population, self._absorbed = state["population"], state["absorbed"]

    def _clusters(self, horizon: int) -> tuple[np.ndarray, Clusters]:
        """The sorted rows of the design, of the contenders and of the latest `horizon` results, and their clusters."""
        count = len(self.history)
        design, latest = np.arange(min(self.n_initial, count, horizon)), np.arange(max(count - horizon, 0), count)
        rows = np.unique(np.concatenate([design, self._contenders(), latest]))
        return rows, self._cluster(rows, horizon, 0)

    def _cluster(self, rows: np.ndarray, horizon: int, n_outside: int) -> Clusters:
        """The clusters of these rows, and then of up to `n_outside` results that lie outside the space."""
        count, (_, f, g) = len(self.history), self.history.with_outside(rows, n_outside)
        violation = self.history.violation(g)
        if self.limits is None:
            trust = np.clip((count - self.n_initial) / (_ROUNDS_TO_TRUST * self.population_size), 0, 1)
            normalised = normalise(f, violation[: len(rows)], min(self.n_initial, count, horizon), trust)
        else:
            low, high = self.limits.T
            normalised = (f - low) / (high - low)
        return Clusters.of(normalised, violation, self.weights, self.theta)

    def _contenders(self) -> np.ndarray:
        return np.concatenate([self._population, np.arange(self._absorbed, len(self.history))])

    def _survive(self, rows: np.ndarray, clusters: Clusters, contenders: np.ndarray) -> None:
        self._population = rows[clusters.fittest(self.rng, np.searchsorted(rows, contenders), self.population_size)]
        self._absorbed = len(self.history)

    def _offspring(self, n: int) -> np.ndarray:
        parents = self.history.x[self._population]
        first = self.rng.integers(len(parents), size=n)
        second = (first + self.rng.integers(1, len(parents), size=n)) % len(parents)
        children = crossover(self.rng, self.space, parents[first], parents[second], _CROSSOVER_ETA, bounded=True)
        return mutate(self.rng, self.space, children)


def _checked(limits: list[list[float]], n_obj: int) -> np.ndarray:
    if len(limits) != n_obj or not all(len(pair) == 2 and -np.inf < pair[0] < pair[1] < np.inf for pair in limits):
        raise ValueError(f"limits must be a finite, rising [low, high] for each of {n_obj} objectives, and is {limits}")
    return np.array(limits, dtype=np.float64)
