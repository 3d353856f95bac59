"""MG-GPO (Huang, Song and Zhang, "Multi-objective multi-generation Gaussian process optimizer", SLAC)."""

import math
from functools import partial
from typing import Any

import numpy as np

from orchestrator.optimizers.base import Optimizer, Setup, require_positive
from orchestrator.optimizers.common.operators import crossover, mutate_all
from orchestrator.optimizers.common.output_models import OutputModels
from orchestrator.optimizers.common.selection import Population, nsga2_order
from orchestrator.surrogates.kernels import SquaredExponential

_LENGTH_SPREAD = 0.5  # the width of the prior that holds the length scales together

# The swarm's settings in the authors' code. Each pair gives the values at the start and at the end of the budget.
_INERTIA, _PULL = (0.9, 0.4), (0.5, 2.5)
_LEADING_SHARE = 0.3


class MGGPO(Optimizer):
    """Breeds many children of each survivor, and evaluates those that are fittest by their lower confidence bound.

    A generation is `population` (N) points out of `mutations` (m₁) mutants and `crossovers` (m₂) crosses of each
    survivor, sorted on μ − κσ. One Gaussian process for each objective, with a length scale for each variable, learns
    from the survivors and the last N results. κ starts at `kappa` and shrinks by `kappa_decay` (ρ) each generation.

    Departures:
    - The first population is a Latin hypercube, not a uniform sample.
    - The signal variance and a noise term are learnt with the length scales, where the paper sets the first to the
      variance of the data and has no second. A prior holds the length scales together, since 2N points cannot pin
      down 30 of them.

    Not stated in the paper: mutation moves every continuous variable, and crossover takes half of the variables from
    each parent, as in the authors' code (github.com/SPEAR3-ML/MG-GPO). Here both clip at the bounds, and crossover
    spreads half of the variables; there the mutation is the bounded form, and crossover spreads all.

    That code also breeds N children by a step of a particle swarm (`Swarm`), which the paper's algorithm lacks. They
    are added with `swarm`, and are needed to converge as fast as the paper reports.

    Additions:
    - Constraints and failures are modelled too (`OutputModels`), and sort by predicted violation.
    - A request for fewer than N gets a random part of the best N, by a model of the latest results and the pending
      points. Every N points, those of a warm start included, count as a generation.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        population: int = 80,
        mutations: int = 20,
        crossovers: int = 20,
        kappa: float = 2.0,
        kappa_decay: float = 0.85,
        swarm: bool = False,
        n_initial: int | None = None,
    ) -> None:
        require_positive(population=population, mutations=mutations, crossovers=crossovers)
        if not 0 <= kappa < np.inf:
            raise ValueError(f"kappa must be 0 or a finite number above it, and is {kappa}")
        if not 0 < kappa_decay <= 1:
            raise ValueError(f"kappa_decay must be above 0 and at most 1, and is {kappa_decay}")
        super().__init__(setup, n_initial=population if n_initial is None else n_initial, batch_size=population)
        self._mutations, self._crossovers = mutations, crossovers
        self._kappa, self._kappa_decay = kappa, kappa_decay
        self._population = Population(population)
        self._models = OutputModels(self.history, partial(SquaredExponential, spread=_LENGTH_SPREAD), setup.device)
        self._tuned_at = 0
        self._swarm = Swarm(population, setup) if swarm else None

    @property
    def kappa(self) -> float:
        """κ of the generation that is proposed next. The first bred generation already has κρ."""
        generation = 1 + max(self.history.n_seen - self.n_initial, 0) // self._population.size
        return self._kappa * self._kappa_decay**generation

    def propose(self, n: int) -> np.ndarray:
        size, successes = self._population.size, len(self.history)
        members = self._population.update(self.history)
        children = self._breed(self.history.x[members], n)
        if not len(children):
            return children
        rows = np.union1d(members, np.arange(max(successes - size, 0), successes))
        told = successes + len(self.history.failed)
        if told - self._tuned_at >= min(size, told) / 4:
            self._models.tune(rows)
            self._tuned_at = told
        prediction = self._models.condition(rows)(children)
        order = nsga2_order(prediction.mean - self.kappa * prediction.deviation, prediction.violation)
        # Unshuffled, a request for a few would only ever get the ends of the front.
        return children[self.rng.permutation(order[: max(n, size)])]

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "population": self._population.state_dict(),
            "models": self._models.state_dict(),
            "tuned_at": self._tuned_at,
            "swarm": self._swarm and self._swarm.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._population.load_state_dict(state["population"])
        self._models.load_state_dict(state["models"])
        self._tuned_at = state["tuned_at"]
        if self._swarm and state.get("swarm"):
            self._swarm.load_state_dict(state["swarm"])

    def _breed(self, parents: np.ndarray, n: int) -> np.ndarray:
        """The distinct, untried children of `parents`. A request for several generations gets that many times more."""
        count, broods = len(parents), -(-n // len(parents))
        mutants = mutate_all(self.rng, self.space, np.tile(parents, (broods * self._mutations, 1)))
        first = np.tile(np.arange(count), broods * self._crossovers)
        a, b = parents[first], parents[(first + self.rng.integers(1, max(count, 2), len(first))) % count]
        swap = self.rng.random(a.shape) < 0.5  # `crossover` alone takes three quarters from its first parent
        crosses = self.space.snap(crossover(self.rng, self.space, np.where(swap, b, a), np.where(swap, a, b)))
        moved = self._swarm.children(self.rng, self.history.x, parents) if self._swarm else parents[:0]
        return self.history.untried(np.vstack([mutants, crosses, moved]))


class Swarm:
    """The latest `size` results as particles, each drawn towards one of the fittest survivors, with inertia.

    A velocity belongs to a position in the generation, not to a point, so it accumulates the direction in which the
    whole population improves. Late steps overshoot the leader, and so reach optima on the bounds.
    """

    def __init__(self, size: int, setup: Setup) -> None:
        self._space, self._budget = setup.space, setup.budget
        self._velocity = np.zeros((size, setup.space.n_var))
        self._children = self._velocity[:0]
        self._due = size

    def children(self, rng: np.random.Generator, results: np.ndarray, survivors: np.ndarray) -> np.ndarray:
        """The particles' new positions. They move once every `size` results. `survivors` has the fittest first."""
        size = len(self._velocity)
        if len(results) >= self._due:
            inertia, pull = (np.interp(len(results), (0, self._budget), ends) for ends in (_INERTIA, _PULL))
            leaders = survivors[rng.integers(math.ceil(_LEADING_SHARE * len(survivors)), size=size)]
            self._velocity = inertia * self._velocity + pull * (leaders - results[-size:])
            self._children, self._due = self._space.snap(results[-size:] + self._velocity), len(results) + size
        return self._children

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values."""
        return {"velocity": self._velocity, "children": self._children, "due": self._due}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self._velocity, self._children, self._due = state["velocity"], state["children"], state["due"]
