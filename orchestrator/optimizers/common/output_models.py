"""One Gaussian process for each objective and constraint, and one for where the simulator fails."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.gaussian_process import GaussianProcess, Posterior
from orchestrator.surrogates.kernels import Kernel, SquaredExponential

# Each of these bounds the cost of a fit.
_ITERATIONS = 25
_MAX_TUNING = 300
_MAX_PENDING = 256
_MAX_FAILED = 150
_MAX_OUTSIDE = 150

_UNEXPLAINED = 1e-3  # a subset of the variables is refused if it leaves more than this share of the variance as noise


@dataclass(frozen=True)
class Prediction:
    """What the models predict of some points."""

    mean: np.ndarray
    """The posterior mean of the objectives, (n, n_obj). `deviation` is their standard deviation."""
    deviation: np.ndarray
    violation: np.ndarray
    """Above 0 where a constraint's mean is violated, or a failure is likely, (n,)."""

    def variance_over(self, span: np.ndarray) -> np.ndarray:
        """Each objective's variance divided by its `span`, so that it has the objective's own unit."""
        return self.deviation * (self.deviation / np.where(span > 0, span, np.inf))


class OutputModels:
    """Models of the outputs of `history`: the objectives first, then the constraints.

    `kernel` makes a kernel for a number of features. Each model sees every variable until `choose_variables`.
    A failure never becomes an output value. Failures train a model of their own, which counts as one more constraint.
    """

    def __init__(self, history: History, kernel: Callable[[int], Kernel], device: str) -> None:
        self._history = history
        self._space = space = history.space
        self._kernel = kernel
        self._device = device
        self.variables = np.ones((space.n_obj + space.n_con, space.n_var), dtype=bool)
        self._gps = [self._gp(variables) for variables in self.variables]
        self._failure = GaussianProcess(SquaredExponential(space.n_features), noise=(0.05, 1.0), device=device)

    def choose_variables(self, rows: np.ndarray, output: int, options: Sequence[np.ndarray]) -> None:
        """Choose the variables on which `output` is modelled: the mask in `options` with the highest likelihood.

        A mask that leaves variables out must explain these rows of the history without noise. With few results, the
        likelihood would otherwise often prefer to treat a weak effect as noise.
        """
        x, y = self._data(_thin(rows))
        best = -np.inf
        for variables in options:
            gp = self._gp(variables)
            (likelihood,) = gp.tune(x[:, _features(self._space, variables)], y[:, [output]], _ITERATIONS)
            if likelihood > best and (variables.all() or np.exp(gp.theta[0, -1]) < _UNEXPLAINED):
                best, self.variables[output], self._gps[output] = likelihood, variables, gp

    def tune(self, rows: np.ndarray) -> None:
        """Learn the hyperparameters from these rows of the history, starting from the last ones."""
        x, y = self._data(_thin(rows))
        for gp, variables, values in zip(self._gps, self.variables, y.T, strict=True):
            gp.tune(x[:, _features(self._space, variables)], values[:, None], _ITERATIONS)
        if len(self._history.failed):
            self._failure.tune(*self._outcomes(rows), _ITERATIONS)

    def condition(self, rows: np.ndarray) -> Callable[[np.ndarray], Prediction]:
        """Condition the models on these rows of the history. Returns a predictor, valid until the next call.

        Pending points count as known, so that their uncertainty does not send two workers to the same place.
        """
        x, y = self._data(rows)
        pending = self._space.encode(self._history.pending[-_MAX_PENDING:])
        masks = [_features(self._space, variables) for variables in self.variables]
        posteriors = [Posterior(gp, x[:, masks[j]], y[:, [j]]) for j, gp in enumerate(self._gps)]
        for posterior, mask in zip(posteriors, masks, strict=True):
            posterior.condition_on_pending(posterior.gp.tensor(pending[:, mask]))
        failure = Posterior(self._failure, *self._outcomes(rows)) if len(self._history.failed) else None

        def predict(points: np.ndarray) -> Prediction:
            features, m = self._space.encode(points), self._space.n_obj
            predictions = [p.predict(features[:, mask]) for p, mask in zip(posteriors, masks, strict=True)]
            mean, deviation = np.concatenate(predictions, axis=2)
            violation = self._history.violation(mean[:, m:])
            if failure is not None:
                # The limit lies above the overall failure rate, which random failures reach everywhere.
                tolerated = (1 + failure.offset[0]) / 2
                violation += np.maximum(failure.predict(features)[0][:, 0] - tolerated, 0) / (1 - tolerated)
            return Prediction(mean[:, :m], deviation[:, :m], violation)

        return predict

    def state_dict(self) -> dict[str, Any]:
        """Only hyperparameters: `condition` takes the data from the history."""
        return {"variables": self.variables.copy(), "theta": [gp.theta[0].copy() for gp in (*self._gps, self._failure)]}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.variables = np.array(state["variables"])
        self._gps = [self._gp(variables) for variables in self.variables]
        for gp, theta in zip((*self._gps, self._failure), state["theta"], strict=True):
            gp.theta[0] = theta

    def _gp(self, variables: np.ndarray) -> GaussianProcess:
        return GaussianProcess(self._kernel(int(_features(self._space, variables).sum())), device=self._device)

    def _data(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, f, g = self._history.with_outside(rows, _MAX_OUTSIDE)
        return self._space.encode(x), np.hstack([f, g])

    def _outcomes(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The training data of the failure model: inputs, and 1 for a failure or 0 for a success."""
        good, bad = self._history.with_outside(_thin(rows), _MAX_OUTSIDE)[0], _thin(self._history.failed, _MAX_FAILED)
        return self._space.encode(np.vstack([good, bad])), np.repeat([0.0, 1.0], [len(good), len(bad)])[:, None]


def _features(space: Space, variables: np.ndarray) -> np.ndarray:
    """The mask of the columns of `space.encode` that belong to a mask of variables."""
    return np.repeat(variables, [1 if axis.ordered else axis.levels for axis in space.axes])


def _thin(rows: np.ndarray, limit: int = _MAX_TUNING) -> np.ndarray:
    """At most `limit` rows, evenly spaced, the last among them."""
    return rows if len(rows) <= limit else rows[np.linspace(0, len(rows) - 1, limit).astype(np.int64)]
