"""The model of one simulated output: a Gaussian process, with intervals that cross-validation has calibrated."""

import numpy as np
from scipy.spatial import KDTree

from orchestrator.explanation.designs import Designs
from orchestrator.explanation.fit import Fit, one_thread
from orchestrator.explanation.predictor import Predictor, Quality
from orchestrator.explanation.training_data import TrainingData
from orchestrator.explanation.validation import NORMAL_QUANTILE, Calibration, Tests, r_squared
from orchestrator.optimizers.common.space import Space

_FEW = 100  # results, up to which there are five folds. With more, three folds leave enough to learn from.
_SLOPE_OUTSIDE = 4.0  # standard deviations of the output that are added for each width of a range beyond its end
_AT_BOUND, _STEP = 0.01, 0.1  # of a range: how near to a bound counts as on it, and how far off counts as a step
_OFF_BOUND = 3.0  # tuned on five runs of the photoinjector, so that intervals hold about 90% of such steps
_FAR = 1.25  # times the distance that one in twenty results has to its nearest neighbour


class Regression(Predictor):
    """`fit` is of all of `data`, and `probes` are a uniform sample of the range, (n, n_var).

    A test of cross-validation uses a model whose data and hyperparameters lack the whole fold of the tested result.
    Only the warp is chosen once for all.
    """

    @one_thread()
    def __init__(self, space: Space, data: TrainingData, fit: Fit, probes: np.ndarray) -> None:
        self._space, self._fit = space, fit
        self._data = data = data[fit.used]
        self._tree = KDTree(features := space.encode(data.x))
        tests = Tests.of(features, np.flatnonzero(data.testable), self._encode(probes))
        rows, n_folds = tests.rows, 5 if len(data.y) <= _FEW else 3
        folds = np.where(data.testable, data.testable.cumsum() % n_folds, -1)
        errors, deviations, predicted = np.empty((3, len(rows)))
        for fold in np.unique(folds[rows]):
            seen, own = np.flatnonzero(folds != fold), np.flatnonzero(folds[rows] == fold)
            part = Fit(space, data[seen], fit.warp)
            groups = [np.flatnonzero(np.isin(seen, tests.groups[i])) for i in own]
            means, deviations[own] = part.marginals_without(features[rows[own]], groups)
            errors[own], predicted[own] = part.scores(data.y[rows[own]]) - means, part.values(means)

        self._calibration, covered = Calibration(errors, deviations), np.empty(len(rows), dtype=bool)
        for own in (folds[rows] == fold for fold in range(n_folds)):
            widths = Calibration(errors[~own], deviations[~own])(deviations[own])
            covered[own] = np.abs(errors[own]) <= widths * deviations[own]
        spread, actual = slice(tests.n_spread), data.y[rows]
        closest = list({row: i for i, row in enumerate(rows.tolist())}.values())  # each result's last test
        explained = r_squared(fit.warp(actual[spread]), fit.warp(predicted[spread]))
        self._error_per_step = min(1 - (explained or 0), 1) ** 0.75 / max(tests.radius, _STEP)  # tuned with _OFF_BOUND
        quality = Quality(
            results=int(data.testable.sum()),
            others=int((~data.testable).sum()),
            r2=r_squared(actual[spread], predicted[spread]),
            r2_nearby=r_squared(fit.warp(actual[closest]), fit.warp(predicted[closest])),
            coverage=float(covered.mean()),
            tests=len(covered),
            ids=data.ids[rows[spread]].tolist(),
            actual=actual[spread],
            predicted=predicted[spread],
        )
        super().__init__(one_thread()(lambda designs: fit.values(fit.means(self._encode(designs.x)))), quality)

    @one_thread()
    def interval(self, designs: Designs) -> np.ndarray:
        """As `Predictor.interval`."""
        mean, half = self._calibrated(designs)
        outside = np.linalg.norm(designs.x - designs.x.clip(0, 1), axis=1)  # there, the kernel only mirrors the inside
        untested = np.hypot(_SLOPE_OUTSIDE * outside, self._off_bounds(designs.x))
        half = np.hypot(half, NORMAL_QUANTILE * untested)
        return self._fit.values(np.array([mean, mean - half, mean + half]))

    @one_thread()
    def error(self, designs: Designs) -> np.ndarray:
        """As `Predictor.error`."""
        mean, half = self._calibrated(designs)
        return (self._fit.values(mean + half) - self._fit.values(mean - half)) / (2 * NORMAL_QUANTILE)

    @one_thread()
    def draws(self, designs: Designs, rng: np.random.Generator, count: int) -> np.ndarray:
        """As `Predictor.draws`."""
        features = self._encode(designs.x)
        mean, deviation = self._fit.marginals(features)
        scale = np.median(self._calibration(deviation)) / NORMAL_QUANTILE
        return self._fit.values(mean + scale * self._fit.draws(features, rng, count))

    def far(self, designs: Designs) -> np.ndarray:
        """As `Predictor.far`."""
        tree = KDTree(np.unique(self._tree.data, axis=0))
        gaps = np.nan_to_num(tree.query(tree.data, 2)[0][:, 1], posinf=0)
        return np.asarray(tree.query(self._encode(designs.x))[0] > _FAR * np.quantile(gaps, 0.95))

    def _calibrated(self, designs: Designs) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the half-width of the interval, as scores."""
        mean, deviation = self._fit.marginals(self._encode(designs.x))
        return mean, self._calibration(deviation) * deviation

    def _off_bounds(self, x: np.ndarray) -> np.ndarray:
        """The further standard deviation of a small step off the bounds on which the nearest result lies, (n,).

        A search holds many variables at their bounds, so no test makes such a step, and the model may have overlooked
        its effect. That effect is taken to grow with the step, and with the model's error over the whole range.
        """
        nearest = self._data.x[self._tree.query(self._encode(x))[1], : self._space.n_var]
        steps = (x - nearest) * (np.minimum(nearest, 1 - nearest) <= _AT_BOUND) * (np.abs(x - nearest) < _STEP)
        return np.asarray(_OFF_BOUND * self._error_per_step * np.linalg.norm(steps, axis=1))

    def _encode(self, x: np.ndarray) -> np.ndarray:
        return self._space.encode(self._space.with_constants(x))
