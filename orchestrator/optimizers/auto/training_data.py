"""The results that the models learn from: a bounded number of them, without outliers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orchestrator.optimizers.common.composite import Terms
from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.related import in_todays_units
from orchestrator.optimizers.common.selection import Population, dominance_rank, extent_of
from orchestrator.surrogates.outliers import EARLY, ceilings, largest_inlier

WINDOW = 400, 1000  # results that the models take, at least and at most. Their cost grows with the cube of this.
ELITE = 600  # places of the largest window that go to the best results, since the search needs detail there
_PER_PENDING = 4  # results in the window for each running simulation: a large batch pays for a larger model
_MOST_FAILURES = 150  # which bounds the cost of the model of success
_RECENT_FAILURES = 80  # of those are the latest, since they lie where the search is now
_LARGEST = 1e100  # values are clipped to this, so that their squares stay finite
_FEWEST_PARENTS = 6  # with fewer, the searches of a batch would all start at the same place


@dataclass(frozen=True)
class Samples:
    """What the models learn from, row for row."""

    x: np.ndarray
    """(n, n_var + n_constants): the designs, and the constants that have `Tolerances`."""
    y: np.ndarray
    """(n, n_obj + n_simulated_con), with NaN for a value that is missing."""
    sources: np.ndarray
    """(n,), as in `Result`: 0 for today's simulator."""
    terms: list[Terms | None]

    def __getitem__(self, rows: np.ndarray) -> "Samples":
        return Samples(self.x[rows], self.y[rows], self.sources[rows], [self.terms[row] for row in rows])

    def thinned(self, most: int) -> "Samples":
        """At most so many. Related sources get up to half of the places, and today's results are evenly spaced."""
        own, others = np.flatnonzero(self.sources == 0), np.flatnonzero(self.sources)[: most // 2]
        n_own = min(len(own), most - len(others))
        return self[np.concatenate([own[np.arange(n_own) * len(own) // n_own], others])]

    @property
    def complete(self) -> "Samples":
        """The results of today's simulator that lack nothing."""
        return self[np.flatnonzero((self.sources == 0) & ~np.isnan(self.y).any(axis=1))]


@dataclass(frozen=True)
class TrainingData:
    """Successful results as arrays, row for row, and the points that failed."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    """The constraints that need a simulation, (n, n_simulated_con)."""
    violation: np.ndarray
    """The total violation of all constraints, the known ones included: (n,)."""
    failed: np.ndarray
    """Points that failed, or that gave an outlier."""
    allowed: np.ndarray
    """Whether each row meets the known constraints. Only an imported result can break one."""
    reference_point: np.ndarray
    """As in `Optimizer`."""
    samples: Samples
    """These results, and then those that only the models see: outside the space, incomplete, or related."""
    related_designs: np.ndarray
    """The designs in `samples` that only a related source has simulated, and that are valid today."""
    expected_x: np.ndarray
    """Those of them that the model expects to be feasible and on the front. `expecting` finds them."""
    expected_f: np.ndarray
    """Their predicted objectives."""

    def expecting(self, y: np.ndarray) -> "TrainingData":
        """With the model's estimates of the truth at the `related_designs`, (n, n_obj + n_simulated_con)."""
        f, g = np.hsplit(y, [self.f.shape[1]])
        feasible = np.append(self.violation == 0, (g <= 0).all(axis=1))
        on_front = (feasible & (dominance_rank(np.vstack([self.f, f]), 1.0 - feasible) == 0))[len(self.f) :]
        return replace(self, expected_x=self.related_designs[on_front], expected_f=f[on_front])

    @cached_property
    def of_interest(self) -> np.ndarray:
        """Whether each row lies below the user's reference point."""
        return np.asarray((self.f < self.reference_point).all(axis=1))

    @cached_property
    def rank(self) -> np.ndarray:
        """The non-domination rank of each row, from 0."""
        return dominance_rank(self.f, self.violation)

    @cached_property
    def parents(self) -> np.ndarray:
        """Where searches start: the front, the next best points if it has few, and the `expected_x`.

        If some results of the front are `of_interest`, those results come before all others.
        """
        aside = ~self.of_interest & (self.of_interest & (self.rank == 0)).any()
        count = max(((self.rank == 0) & ~aside).sum(), _FEWEST_PARENTS)
        return np.vstack([self.x[np.lexsort([self.rank, aside])[:count]], self.expected_x])

    @cached_property
    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The worst values of the front, with the `expected_f`, and its range, which is above 0: (n_obj,) each."""
        front = np.vstack([self.f[self.rank == 0], self.expected_f])
        return extent_of(front[dominance_rank(front) == 0], np.ptp(self.f, axis=0))

    @property
    def poor_values(self) -> np.ndarray:
        """A poor value of each objective, (n_obj,). It is taken from the first results, as later ones are all good."""
        return np.quantile(self.f[:EARLY], 0.9, axis=0)


def select_training_data(
    history: History, elite: Population, rng: np.random.Generator, reference_point: np.ndarray, in_flight: int = 0
) -> TrainingData:
    """The first results, the latest, the `elite` and a random sample of the rest. An outlier counts as a failure."""
    rows, size = np.arange(len(history)), int(np.clip(_PER_PENDING * in_flight, *WINDOW))
    if len(rows) > size:
        best = elite.update(history)[: ELITE * size // WINDOW[1]]
        kept = np.unique(np.concatenate([rows[:EARLY], rows[-size // 5 :], best]))
        rows = np.union1d(kept, rng.choice(len(rows), size - len(kept), replace=False))
    x = history.x[rows]
    f, g = (np.clip(values[rows], -_LARGEST, _LARGEST) for values in (history.f, history.g))
    violation = history.violation(g)
    g, known = np.hsplit(g, [history.space.n_simulated_con])
    on_front = dominance_rank(f, violation) == 0
    y = np.hstack([f, g])
    limits = ceilings(f, g, on_front)
    outlier = (y > limits).any(axis=1) & ~on_front
    f, g = np.hsplit(np.minimum(y, limits), [f.shape[1]])
    failed = np.vstack([x[outlier], history.failed])
    if len(failed) > _MOST_FAILURES:
        older = rng.choice(len(failed) - _RECENT_FAILURES, _MOST_FAILURES - _RECENT_FAILURES, replace=False)
        failed = np.vstack([failed[older], failed[-_RECENT_FAILURES:]])
    kept, allowed = ~outlier, np.asarray((known <= 0).all(axis=1))
    samples = _samples(history, x[kept], np.hstack([f, g])[kept], max(size - len(rows), size // 4))
    designs = history.valid_and_untried(samples.x[samples.sources != 0])
    own = x[kept], f[kept], g[kept], violation[kept], failed, allowed[kept]
    return TrainingData(*own, reference_point, samples, designs, x[:0], f[:0])


def _samples(history: History, x: np.ndarray, y: np.ndarray, most: int) -> Samples:
    """These results, up to `most` from outside the space, and up to `most` related ones. Outliers are left out."""
    outside, f, g = history.with_outside(slice(0), most)
    related, values, sources = history.related.first(most, near=x)
    extra = np.vstack([np.hstack([f, g]), values])[:, : y.shape[1]].clip(-_LARGEST, _LARGEST)
    sources, usual = np.append(np.zeros(len(outside)), sources), np.ones(len(extra), dtype=bool)
    points = np.vstack([history.space.with_constants(outside), related])
    for source in np.unique(sources):
        own = sources == source
        for column, inside in zip(extra.T, y.T, strict=True):
            known = np.append(column[own & ~np.isnan(column)], () if source else inside)
            usual &= ~(own & (column > max(largest_inlier(known) if len(known) else 0.0, inside.max())))
        if source:
            extra[own & usual] = in_todays_units(points[own & usual], extra[own & usual], x, y)
    x = np.vstack([history.space.with_constants(x), points[usual]])
    sources = np.append(np.zeros(len(y)), sources[usual])
    return Samples(x, np.vstack([y, extra[usual]]), sources, history.terms.lookup(x, sources))
