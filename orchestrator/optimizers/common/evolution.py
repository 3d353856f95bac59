"""What S-NSGA-II and MO-CMA-ES share, so that a surrogate can filter the offspring of either.

A *brood* is the `p` candidate children from which one is chosen for evaluation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import moocore
import numpy as np

from orchestrator.optimizers.base import Optimizer, Setup, require_positive
from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.selection import dominance_rank, nsga2_order, unit_range

_MOST_OBJECTIVES = 3  # beyond this the cost of hypervolume contributions grows exponentially

Choose = Callable[[np.ndarray], np.ndarray]
"""Takes the genes of n broods, (n, p, n_var), and returns the index of the child to evaluate in each."""


@dataclass(frozen=True)
class Individuals:
    """Rows of a history, and their genes. A gene is the point before it was moved into the unit cube."""

    rows: np.ndarray
    genes: np.ndarray

    @classmethod
    def none(cls, n_var: int) -> "Individuals":
        """The empty set."""
        return cls(np.empty(0, dtype=np.int64), np.empty((0, n_var)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: np.ndarray) -> "Individuals":
        return Individuals(self.rows[index], self.genes[index])

    def __add__(self, other: "Individuals") -> "Individuals":
        return Individuals(np.concatenate([self.rows, other.rows]), np.vstack([self.genes, other.genes]))

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        return {"rows": self.rows, "genes": self.genes}


class Evolution(ABC):
    """A population of at most `size` members, the fittest first. It takes in results, and breeds."""

    def __init__(self, history: History, rng: np.random.Generator, size: int) -> None:
        self.history, self.rng, self.size = history, rng, size
        self.space = history.space
        self.population = Individuals.none(self.space.n_var)
        self._n_judged = 0

    @abstractmethod
    def breed(self, n: int, p: int, choose: Choose) -> np.ndarray:
        """`n` points, each chosen from a brood of `p`."""

    def update(self) -> Individuals:
        """Let the results since the last call compete with the population, and return them."""
        rows = np.arange(self._n_judged, len(self.history))
        self._n_judged = len(self.history)
        new = Individuals(rows, self._genes_of(self.history.x[rows]))
        if len(new):
            contenders = self.population + new
            self._survive(contenders, hypervolume_order(*self.fitness(contenders), n_exact=4 * self.size))
        return new

    def fitness(self, individuals: Individuals) -> tuple[np.ndarray, np.ndarray]:
        """Objectives and violations, made worse by the squared distance of the genes from the cube."""
        f, g = self.history.f, self.history.g
        excess = ((individuals.genes - individuals.genes.clip(0, 1)) ** 2).sum(axis=1)
        penalty = excess[:, None] * np.ptp(f[: self.size], axis=0)
        return f[individuals.rows] + penalty, self.history.violation(g[individuals.rows]) * (1 + excess)

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values, for a checkpoint."""
        return {"population": self.population.state_dict(), "n_judged": self._n_judged}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.population, self._n_judged = Individuals(**state["population"]), state["n_judged"]

    def _genes_of(self, points: np.ndarray) -> np.ndarray:
        return points

    def _survive(self, contenders: Individuals, order: np.ndarray) -> None:
        self.population = contenders[order[: self.size]]


Kind = Callable[[History, np.random.Generator, int], Evolution]


class EvolutionOptimizer(Optimizer):
    """An evolution behind ask and tell. A synchronous batch is one generation."""

    def __init__(self, setup: Setup, kind: Kind, population: int, n_initial: int | None) -> None:
        require_positive(population=population)
        super().__init__(setup, n_initial=population if n_initial is None else n_initial, batch_size=population)
        self.evolution = kind(self.history, self.rng, population)

    def propose(self, n: int) -> np.ndarray:
        self.evolution.update()
        return self.evolution.breed(n, 1, lambda broods: np.zeros(len(broods), dtype=np.int64))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"evolution": self.evolution.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.evolution.load_state_dict(state["evolution"])


def hypervolume_order(f: np.ndarray, violation: np.ndarray, n_exact: int) -> np.ndarray:
    """Row indices, the fittest first: by front, then in reverse order of dropping the least hypervolume contributor.

    Crowding distance orders what lies beyond the first `n_exact` rows, and every front of more than three objectives.
    """
    order = nsga2_order(f, violation)
    if 1 < f.shape[1] <= _MOST_OBJECTIVES:
        rank = dominance_rank(f, violation)[order[:n_exact]]
        for front in np.flatnonzero(np.bincount(rank) > 2):
            places = np.flatnonzero(rank == front)
            order[places] = order[places][_by_contribution(f[order[places]])]
    return order


def _by_contribution(front: np.ndarray) -> list[int]:
    unit = unit_range(front)
    bonus = np.zeros(len(front))
    bonus[unit.argmin(axis=0)] = np.inf  # the best in each objective goes last
    left, dropped = list(range(len(front))), []
    while len(left) > 1:
        contribution = moocore.hv_contributions(unit[left], ref=2.0) + bonus[left]
        dropped.append(left.pop(int(contribution.argmin())))
    return left + dropped[::-1]
