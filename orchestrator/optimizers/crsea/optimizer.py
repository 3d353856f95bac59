"""CRSEA (Pierce, Kim and Bazarov, "A Comparison-Relationship-Surrogate Evolutionary Algorithm for Multi-Objective
Optimization"): NSGA-II on the predictions of a network that compares points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from orchestrator.optimizers.base import Optimizer, Setup, require_positive
from orchestrator.optimizers.common.operators import crossover, mutate, tournament
from orchestrator.optimizers.common.selection import Population, dominance_rank
from orchestrator.optimizers.crsea.constraints import violation_predictor
from orchestrator.surrogates.comparison import ComparisonNetwork

_POINTS_PER_SEARCH = 16
_REPLAYED = 256  # a long history is trained on this many of its latest results, and on as many older ones


class CRSEA(Optimizer):
    """Algorithm 1 of the paper, where N is `population`, w_max is `generations` and μ is `batch_size`.

    Departures from the paper:

    - Ties within a front go to its extremes, as there. The ties that remain go to the least crowded member, measured
      in the network's log odds, which unlike τ say how far apart two points are.
    - An epoch draws its pairs at random, and at most 6,336 of them, which is as many as 113 points have.
    - The μ members are drawn among those not yet evaluated, and the budget is not overshot.

    Added for the cases that it leaves out:

    - Each constraint is one more output of the network. Predicted violation ranks before the objectives, and points
      among failures rank last (see `violation_predictor`).
    - Fewer than μ new results get their share of the epochs. Data that has doubled gets `initial_epochs` again.
    - A long history is trained on its population, its latest results and a fresh sample of the rest.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        population: int = 50,
        generations: int = 32,
        batch_size: int = 2,
        n_initial: int | None = None,
        initial_epochs: int = 128,
        epochs: int = 16,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.1,
    ) -> None:
        require_positive(population=population, generations=generations, learning_rate=learning_rate)
        require_positive(initial_epochs=initial_epochs, epochs=epochs)
        if not weight_decay >= 0:
            raise ValueError(f"weight_decay must not be negative, and is {weight_decay}")
        space = setup.space
        if n_initial is None:
            n_initial = 11 * space.n_var - 1 if space.n_var <= 10 else 100
        super().__init__(setup, n_initial=n_initial, batch_size=batch_size)
        self.generations = generations
        self.initial_epochs, self.epochs = initial_epochs, epochs
        self.learning_rate, self.weight_decay = learning_rate, weight_decay
        self.network = ComparisonNetwork(space.n_features, space.n_obj + space.n_con, self.rng, setup.device)
        self._population = Population(population)
        self._n_trained = 0

    def propose(self, n: int) -> np.ndarray:
        members = self._population.update(self.history)
        if len(self.history) > self._n_trained:
            self._train(members)
        violation = violation_predictor(self.network, self.history, members)
        # One search ends with very similar points, so a large request is shared among several searches.
        searches = [self._search(members, violation) for _ in range(math.ceil(n / _POINTS_PER_SEARCH))]
        found = np.stack(searches, axis=1).reshape(-1, self.space.n_var)
        # In a discrete space the model's favourites may all be known already; their neighbours come next.
        return np.vstack([found, mutate(self.rng, self.space, found)])

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "network": self.network.state_dict(),
            "population": self._population.state_dict(),
            "n_trained": self._n_trained,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.network.load_state_dict(state["network"])
        self._population.load_state_dict(state["population"])
        self._n_trained = state["n_trained"]

    def _train(self, members: np.ndarray) -> None:
        history, n_new = self.history, len(self.history) - self._n_trained
        if n_new >= self._n_trained:
            epochs = self.initial_epochs
        else:
            epochs = math.ceil(self.epochs * min(n_new / self.batch_size, 1))
        rows = np.arange(len(history))
        if self._n_trained > 2 * _REPLAYED:
            older, recent = np.split(rows, [self._n_trained - _REPLAYED])
            rows = np.union1d(members, np.concatenate([self.rng.choice(older, _REPLAYED, replace=False), recent]))
        x, f, g = history.with_outside(rows, _REPLAYED)
        self.network.fit(
            self.space.encode(x),
            np.hstack([f, g]),
            epochs=epochs,
            learning_rate=self.learning_rate,
            weight_decay=self.weight_decay,
        )
        self._n_trained = len(history)

    def _search(self, members: np.ndarray, predict: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Lines 6 to 15 of Algorithm 1: the population after the model-only generations, in random order."""
        rng, space, size = self.rng, self.space, self._population.size
        x = self.history.x[members]
        violation = predict(x)
        for _ in range(self.generations):
            a, b = x[tournament(rng, np.arange(len(x)), 2 * size).reshape(2, size)]  # `x` is sorted by fitness
            children = mutate(rng, space, crossover(rng, space, a, b))
            x, violation = np.vstack([x, children]), np.concatenate([violation, predict(children)])
            log_odds = self.network.log_odds(space.encode(x), outputs=slice(space.n_obj))
            survivors = comparison_order(log_odds, violation)[:size]
            x, violation = x[survivors], violation[survivors]
        return rng.permutation(x)


def tau(log_odds: np.ndarray) -> np.ndarray:
    """Eq. 2, from (n_obj, n, n) to (n, n_obj): the probability that a member is lower than a random other one."""
    n = log_odds.shape[1]
    # sigmoid(z) = (1 + tanh(z / 2)) / 2, and a member is never lower than itself.
    return (np.tanh(log_odds / 2).sum(axis=2, dtype=np.float64).T + n - 1) / (2 * n)


def comparison_order(log_odds: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Indices from the fittest down: by front on τ, then the extremes of a front, then its least crowded members."""
    cleaned = tau(log_odds)
    rank = dominance_rank(-cleaned, violation)
    crowding = np.zeros(len(rank))
    for by_tau, position in zip(cleaned.T, log_odds.mean(axis=2), strict=True):
        order = np.lexsort((by_tau, rank))
        if span := np.ptp(position):
            gap = np.abs(position[order[2:]] - position[order[:-2]]) / span
            crowding[order[1:-1]] += np.where(rank[order[2:]] == rank[order[:-2]], gap, np.inf)
            crowding[order[[0, -1]]] = np.inf
    return np.lexsort((-crowding, rank))
