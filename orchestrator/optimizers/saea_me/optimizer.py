"""SAEA/ME (Ruan, Li, Derbel and Liefooghe, GECCO 2020, doi:10.1145/3377930.3390191)."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from orchestrator.optimizers.base import Optimizer, Setup, require_positive
from orchestrator.optimizers.common.operators import blend, breed
from orchestrator.optimizers.common.output_models import OutputModels, Prediction
from orchestrator.optimizers.common.selection import Population, nsga2_order
from orchestrator.optimizers.saea_me.probe import affecting_variables, probe_points, variable_sets
from orchestrator.optimizers.saea_me.subset import subset_order
from orchestrator.surrogates.kernels import SquaredExponential

_MAX_TRAINING = 800  # the paper's largest budget
_MAX_PENDING = 256
_BLEND_SHARE = 0.7  # children by blend crossover for each member of the population, as in the authors' code


class SAEAME(Optimizer):
    """Models each objective on the variables that affect it, searches the models, and evaluates a subset (Algorithm 2).

    After the initial design, n + 1 probes find the variables. Each iteration then fits one Gaussian process with a
    single length scale to each objective, runs NSGA-II on the means and their lower bounds (Eq. 9), and evaluates `k`
    of its solutions, chosen by hypervolume contribution.

    Departures:
    - The probe's test is Δ > δ (Algorithm 3 has it reversed), and δ is relative to the output's spread.
    - The probe misses a variable that has the same effect at both bounds (DTLZ2, ZDT6), or none at the sentinel. So
      its result is compared by likelihood with two wider sets of variables (`variable_sets`), with no extra evaluation.
    - The paper evaluates the union of two top-k sets in Algorithm 4, and their intersection in the text. Here the
      batch is always k: the intersection, then the best of the union.
    - The lower bounds subtract the variance, as the formulas have it, but divided by the objective's range, so that
      its unit does not matter.
    - In the subset selection, a prediction may beat an objective's best result only if its upper confidence bound does.
      Otherwise errors below the attainable minimum get the largest contributions, and most batches go to them.

    Not stated in the paper: the initial design is one of its populations, and NSGA-II starts from the fittest results
    and runs for `generations`.

    The authors' code (github.com/LawernYuen/SAEA-ME) counts the probes against the budget, as here. It differs from
    the paper and from this class: its sentinel is a random point, its lower bounds subtract one standard deviation,
    its design has 11n − 1 points, and its search adds differential evolution, blend crossover and Gaussian mutation.
    `crossover="blend"` adds that crossover here too.

    Additions:
    - Constraints and failures are modelled too (`OutputModels`), and sort by predicted violation.
    - A variable whose probe failed or is pending stays in every model.
    - A request for fewer than k selects from the last search, by models of the latest results. Pending points compete
      for hypervolume, so that none is nearly repeated. The search runs again after k points.
    - Beyond 800 results the models learn from the 400 fittest and the latest.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        k: int = 10,
        population: int | None = None,
        generations: int = 30,
        probe: bool = True,
        n_initial: int | None = None,
        crossover: Literal["sbx", "blend"] = "sbx",
    ) -> None:
        if population is None:
            population = max(_paper_population(setup.space.n_var), 50)
        require_positive(k=k, population=population, generations=generations)
        n_initial = _paper_population(setup.space.n_var) if n_initial is None else n_initial
        super().__init__(setup, n_initial=n_initial, batch_size=k)
        self._size, self._generations, self._probing = population, generations, probe
        self._blending = crossover == "blend"
        self._elite = Population(_MAX_TRAINING // 2)
        self._models = OutputModels(self.history, partial(SquaredExponential, ard=False), setup.device)
        self._solutions = np.empty((0, self.space.n_var))
        self._n_served = 0
        self._chosen_at = {"results": 0, "links": 0}

    def next_batch(self) -> int:
        return self._design_left() or len(self._probes_left()) or self.batch_size

    def propose(self, n: int) -> np.ndarray:
        probes = self._probes_left()
        if len(probes) >= n:
            return probes
        n -= len(probes)
        rows = self._training_rows()
        untried = sum(x not in self.history for x in self._solutions)
        stale = untried < n or self._n_served + n > self.batch_size
        if stale:
            if self._probing:
                self._choose_variables(rows)
            self._models.tune(rows)
        predict = self._models.condition(rows)
        if stale:
            self._solutions, self._n_served = self._search(predict, max(self._size, 2 * n)), 0
        self._n_served += n
        return np.vstack([probes, self._select(predict, max(n, self.batch_size))])

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "elite": self._elite.state_dict(),
            "models": self._models.state_dict(),
            "solutions": self._solutions,
            "n_served": self._n_served,
            "chosen_at": self._chosen_at,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._elite.load_state_dict(state["elite"])
        self._models.load_state_dict(state["models"])
        self._solutions, self._n_served = np.array(state["solutions"]), state["n_served"]
        self._chosen_at = state["chosen_at"]

    def _probes_left(self) -> np.ndarray:
        points = probe_points(self.space)
        if not self._probing or (self.history.failed == points[0]).all(axis=1).any():
            return points[:0]  # without the sentinel the other probes would say nothing
        return np.unique(points[[x not in self.history for x in points]], axis=0)

    def _training_rows(self) -> np.ndarray:
        """The fittest results, then the latest."""
        told = len(self.history)
        elite = self._elite.update(self.history)
        others = np.setdiff1d(np.arange(max(told - _MAX_TRAINING, 0), told), elite)
        return np.union1d(elite, others[len(elite) - _MAX_TRAINING :])

    def _choose_variables(self, rows: np.ndarray) -> None:
        """Choose each model's variables again if the probe's result has changed, or the results have doubled."""
        affects = affecting_variables(self.history)
        now = {"results": len(self.history), "links": int(affects.sum())}
        if now["results"] >= 2 * self._chosen_at["results"] or now["links"] != self._chosen_at["links"]:
            self._chosen_at = now
            for output in range(len(affects)):
                self._models.choose_variables(rows, output, variable_sets(affects, output))

    def _search(self, predict: Callable[[np.ndarray], Prediction], size: int) -> np.ndarray:
        """The last population of NSGA-II on Eq. 9."""
        span = np.ptp(self.history.f, axis=0)
        x, h = np.empty((0, self.space.n_var)), np.empty((0, 2 * self.space.n_obj + 1))  # violation last
        known = self.history.x[self._elite.update(self.history)[:size]]
        children = np.vstack([known, self.space.snap(self.space.sample(self.rng, size - len(known)))])
        for _ in range(1 + self._generations):
            new = predict(children)
            x = np.vstack([x, children])
            h = np.vstack([h, np.column_stack([new.mean, new.mean - new.variance_over(span), new.violation])])
            distinct = np.array(list({row.tobytes(): i for i, row in enumerate(x)}.values()))
            fittest = distinct[nsga2_order(h[distinct, :-1], h[distinct, -1])[:size]]
            x, h = x[fittest], h[fittest]
            children = breed(self.rng, self.space, x, np.arange(len(x)), size)
            if self._blending:
                parents = x[self.rng.integers(len(x), size=(2, round(_BLEND_SHARE * size)))]
                children = np.vstack([children, blend(self.rng, self.space, *parents)])
        return x

    def _select(self, predict: Callable[[np.ndarray], Prediction], k: int) -> np.ndarray:
        """The untried solutions, best first."""
        x = np.vstack([self._solutions, self.history.pending[-_MAX_PENDING:]])
        untried = np.array([row not in self.history for row in x])
        return x[subset_order(self.rng, predict(x), self.history.f, untried, k)]


def _paper_population(n_var: int) -> int:
    """The paper's 50, 100 and 300 at 10, 20 and 50 variables, joined by straight lines."""
    return round(np.interp(n_var, [2, 10, 20, 50], [10, 50, 100, 300]))
