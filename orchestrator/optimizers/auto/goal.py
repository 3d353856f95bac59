"""The front that one search tries to improve. Parts of it are drawn at random, so that the searches differ."""

from dataclasses import replace

import numpy as np

from orchestrator.optimizers.auto.escapes import Escape
from orchestrator.optimizers.auto.models import JointPosterior
from orchestrator.optimizers.auto.steps import stepped_limits, usual_ties
from orchestrator.optimizers.auto.training_data import TrainingData
from orchestrator.optimizers.common.selection import MARGIN
from orchestrator.surrogates.warping import spans_a_decade

_FAR_SHARE = 0.25  # of the proposals look for pieces of the front beyond its known ends
_NO_FLOOR = -1e9  # a score that no prediction falls below
_CROWDED = 0.01  # of the front's range: a result this close to an objective's best value shares that value
_FREE_TRIES = 3  # results may share a best value before it is suspected to be a hard minimum


class Goal:
    """A front, a reference point and the constraints' limits, all as scores: warped and standardised values.

    The front is the posterior mean at the best results and at the pending points, so that neither a lucky measurement
    nor a pending point counts as room for improvement.

    With `relative`, a positive objective that spans a decade is measured in logarithms: going from 2 to 1 is then worth
    as much as going from 20 to 10. In the user's units, the search would go only where that objective is worst.
    """

    def __init__(
        self,
        posterior: JointPosterior,
        data: TrainingData,
        rng: np.random.Generator,
        *,
        by_distance: bool,
        escape: Escape | None = None,
        relative: bool = False,
    ) -> None:
        self._log_from = [f.min() / 2 if relative and f.min() > 0 and spans_a_decade(f) else None for f in data.f.T]
        """The value above which each objective's gains count in logarithms, or None if they count as they are."""
        escape = escape or Escape(data.parents)
        self.posterior, self.by_distance, self.parents, self.results = posterior, by_distance, escape.parents, data.x
        self.box = (0.0, 1.0) if escape.box is None else tuple(escape.box)
        m, limits = posterior.space.n_obj, np.maximum(_limits(data, rng), escape.limits)
        usable = (data.g <= limits).all(axis=1) & data.allowed
        if np.any(escape.limits):
            data = replace(data, violation=np.where(usable, 0, data.violation))
        (worst, span), is_far = data.extent, not usable.any() or rng.random() < _FAR_SHARE
        reference = np.maximum(worst + span, data.poor_values) if is_far else worst + MARGIN * span
        # The user's reference point may be out of reach. Until a result passes it, half of the proposals ignore it.
        if (usable & data.of_interest).any() or (np.isfinite(data.reference_point).any() and rng.random() < 0.5):
            reference = np.minimum(reference, data.reference_point)
        corner = posterior.outputs.scores(np.concatenate([reference, limits])[None])[0]
        self.binding: list[int] = (m + np.flatnonzero(np.ptp(data.g, axis=0))).tolist()
        """The columns of the constraints. One that has never varied says nothing about where to go."""
        self.reference, self.limits = corner[:m], corner[self.binding]

        known = posterior.space.encode(data.x[usable & (data.rank <= 1)])
        predicted = posterior.means(np.vstack([known, posterior.pending]), by_distance=by_distance)
        counts = (predicted <= corner)[:, self.binding].all(axis=1) | (np.arange(len(predicted)) < len(known))
        best, floored = _floors(data, usable, rng)
        self.floor = np.where(floored & (best < reference), posterior.outputs.scores(best[None])[0], _NO_FLOOR)
        """The assumed hard minimum of each objective, (n_obj,). A prediction below it counts as no further gain."""
        self.front = np.maximum(predicted[counts, :m], self.floor)
        if escape.lead:
            ahead = posterior.outputs.scores(data.f[data.rank == 0] - escape.lead * data.extent[1])
            self.front = np.vstack([self.front, np.maximum(ahead, self.floor)])

    def confine(self, x: np.ndarray) -> np.ndarray:
        """The nearest valid points within `box`."""
        return self.posterior.space.snap(x.clip(*self.box))

    def log_stretch(self, scores: np.ndarray) -> np.ndarray:
        """How much one unit of score is worth at these `scores`, (n, n_obj), as a logarithm."""
        outputs, m = self.posterior.outputs, len(self.reference)
        warped = scores * outputs.scale[:m] + outputs.offset[:m]
        logs = [
            warp.log_stretch(z) - (0 if least is None else np.log(warp.invert(z).clip(least)))
            for warp, z, least in zip(outputs.warps, warped.T, self._log_from, strict=False)
        ]
        return np.column_stack(logs)


def _limits(data: TrainingData, rng: np.random.Generator) -> np.ndarray:
    """The limit for each constraint. It is 0, but while nothing is feasible, it lies between 0 and the best result."""
    best = np.flatnonzero(data.violation == data.violation.min())
    g = data.g
    excess = np.maximum(g[best].max(axis=0), 0)
    if excess.any():
        return excess if len(best) > 1 else np.where(np.ptp(g, axis=0) > 0, excess * rng.random() ** 2, excess)
    return stepped_limits(g)


def _floors(data: TrainingData, usable: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each objective's best value, and whether this search takes it for a hard minimum.

    Many outputs cannot fall below some value, such as 0. A Gaussian process never learns that, and would promise gains
    there for ever. The more results share the best value, the more searches assume a hard minimum. For a count, results
    share every value, so their number at the best value is compared with their usual number at the others.
    """
    f, front = data.f[usable | (data.rank == 0)], data.f[data.rank == 0]
    best, span = f.min(axis=0), np.ptp(front, axis=0)
    crowd = (f <= best + _CROWDED * np.minimum(span, data.extent[1])).sum(axis=0)
    crowd = crowd / [usual_ties(values) for values in f.T]
    floored = rng.random(len(best)) > (_FREE_TRIES / crowd) ** 2
    return best, floored & (span.any() or not floored.all())
