"""The Gaussian process of one output: `auto`'s kernel and warps, fitted, cross-validated and calibrated."""

import contextlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from orchestrator.explanation.designs import Designs
from orchestrator.explanation.predictor import Quality
from orchestrator.explanation.training_data import TrainingData
from orchestrator.explanation.validation import NORMAL_QUANTILE, Calibration, Tests, r_squared
from orchestrator.optimizers.fidelity.correction import Correction
from orchestrator.surrogates.gaussian_process import GaussianProcess
from orchestrator.surrogates.inference import Inference
from orchestrator.surrogates.structured_kernel import StructuredKernel
from orchestrator.surrogates.warped_gp import WarpedGP
from orchestrator.surrogates.warping import Warp, candidate_warps

_ITERATIONS = 30
_MANY = 300  # results, from which on a step of tuning is costly
_SOME = 160  # results, on which a fold is tuned
_FEW = 100  # results, up to which there are five folds
_RESOLUTION = 0.005  # of the output's range
_WORSE = 2.0
_SLOPE_OUTSIDE = 4.0  # the uncertainty beyond the range, in standard deviations of the output for each width of it
_STEP = 0.1  # of a range
_FAR = 1.25  # times the gap that one in twenty results has to its nearest neighbour

_LEAST_NOISE = 1e-3  # of the output's standard deviation
_NOISE_SHARE = 0.5  # of the leave-one-out standard deviation
_PAIRS = 12
_PAIRS_DIFFER = 0.25  # standard deviations of the noise, in the median. Noise alone gives 0.67.
_EVIDENCE = 3.0  # the logarithm of a Bayes factor

_POOLS = ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Matrices this small gain nothing from more, and a run in progress needs its cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _POOLS.limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


def _some(rows: np.ndarray, most: int = _SOME) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]


def _choose_warp(gp: WarpedGP, x: np.ndarray, y: np.ndarray) -> Warp:
    """No warp or the logarithm, whichever is more likely; or `auto`'s choice, if that is likelier and errs less.

    The likelihood rewards a warp that stretches a plateau, such as a floor of zeros. So stretching below a resolution
    earns nothing, and a warp that makes the leave-one-out error far worse is not taken.
    """
    candidates, untuned, resolution = candidate_warps(y[:, 0]), gp.theta.copy(), _RESOLUTION * np.ptp(y)

    def judged(warp: Warp) -> tuple[float, float]:
        gp.warps, gp.theta, z = [warp], untuned.copy(), warp(y)
        stretch = warp.log_stretch(warp(warp.anchor + np.abs(y - warp.anchor).clip(resolution)))
        likelihood = gp.tune(x, y, _ITERATIONS // 2)[0] - len(y) * np.log(z.std() or 1) - stretch.sum()
        posterior = Inference(gp, x, y)
        return likelihood, np.abs(y - warp.invert(z - posterior.scale * posterior.residuals())).mean()

    logarithms = [warp for warp in candidates if warp.anchor == warp.power == 0 and (y.min() > 0 or y.max() < 0)]
    found = {warp: judged(warp) for warp in (*logarithms, candidates[0])}
    best = max((warp for warp in found if found[warp][1] <= _WORSE * found[candidates[0]][1]), key=found.__getitem__)
    gp.choose_warps(x, y)
    if (chosen := gp.warps[0]) not in found:
        likelihood, error = judged(chosen)
        best = chosen if likelihood > found[best][0] and error < found[best][1] else best
    gp.warps = [best]
    return gp.warps[0]


class Regression:
    """A `Predictor`. A test's data, hyperparameters and fidelity corrections lack its result's whole fold.

    Only the warp is chosen once for all. `probes` are a uniform sample of the range.
    """

    @one_thread()
    def __init__(self, data: TrainingData, probes: np.ndarray) -> None:
        self._data, self._features = data, data.features
        self._y, self._correction = data.values()
        self._gp = WarpedGP(StructuredKernel(data.space.n_features), 1, "cpu")
        n, untuned = len(self._y), self._gp.theta.copy()
        some = _some(np.arange(n), n if n <= _MANY else _FEW)
        self._warp = _choose_warp(self._gp, self._features[some], self._y[some, None])

        tests = Tests.of(self._features, len(data.ids), data.space.encode(probes))
        rows, n_folds = tests.rows, 5 if n <= _FEW else 3
        errors, deviations, predicted = np.empty((3, len(rows)))
        for fold in np.unique(rows % n_folds):
            hidden, own = np.arange(fold, len(data.ids), n_folds), np.flatnonzero(rows % n_folds == fold)
            (y, correction), seen = data.values(hidden), np.delete(np.arange(n), hidden)
            self._gp.theta = untuned.copy()
            self._gp.tune(self._features[_some(seen)], y[_some(seen), None], _ITERATIONS)
            self._posterior = Inference(self._gp, self._features[seen], y[seen, None])
            groups, tested = [np.flatnonzero(np.isin(seen, tests.groups[i])) for i in own], self._features[rows[own]]
            means, deviations[own] = self._posterior.marginals_without(tested, groups)
            errors[own], predicted[own] = self._score(y[rows[own]]) - means, self._value(means)
            deviations[own] = self._widened(tested, predicted[own], deviations[own], correction)
        if n <= _MANY:  # afresh as in the folds, so that their errors are typical
            self._gp.theta = untuned
        self._gp.tune(self._features, self._y[:, None], _ITERATIONS if n <= _MANY else _ITERATIONS // 5)
        self._posterior = Inference(self._gp, self._features, self._y[:, None])

        self._calibration, covered = Calibration(errors, deviations), np.empty(len(rows), dtype=bool)
        for own in (rows % n_folds == fold for fold in range(n_folds)):
            widths = Calibration(errors[~own], deviations[~own])(deviations[own])
            covered[own] = np.abs(errors[own]) <= widths * deviations[own]
        spread, actual = slice(tests.n_spread), self._y[rows]
        closest = list({row: i for i, row in enumerate(rows.tolist())}.values())
        explained = r_squared(self._warp(actual[spread]), self._warp(predicted[spread]))
        self._relative_error = min(1 - (explained or 0), 1) ** 0.5
        self.quality = Quality(
            results=len(data.ids),
            r2=r_squared(actual[spread], predicted[spread]),
            r2_nearby=r_squared(self._warp(actual[closest]), self._warp(predicted[closest])),
            coverage=float(covered.mean()),
            tests=len(covered),
            ids=[data.ids[row] for row in rows[spread]],
            actual=actual[spread],
            predicted=predicted[spread],
        )

    @one_thread()
    def median(self, designs: Designs) -> np.ndarray:
        """As `Predictor.median`."""
        return self._value(self._posterior.means(self._data.space.encode(designs.x)))

    @one_thread()
    def interval(self, designs: Designs) -> np.ndarray:
        """As `Predictor.interval`."""
        features, mean, half = self._calibrated(designs)
        outside = np.linalg.norm(designs.x - designs.x.clip(0, 1), axis=1)  # where the kernel's cosines only mirror
        untested = np.hypot(_SLOPE_OUTSIDE * outside, self._off_bounds(designs, features, mean))
        half = np.hypot(half, NORMAL_QUANTILE * untested)
        return self._value(np.array([mean, mean - half, mean + half]))

    @one_thread()
    def error(self, designs: Designs) -> np.ndarray:
        """As `Predictor.error`."""
        _, mean, half = self._calibrated(designs)
        return (self._value(mean + half) - self._value(mean - half)) / (2 * NORMAL_QUANTILE)

    @one_thread()
    def draws(self, designs: Designs, rng: np.random.Generator, n: int) -> np.ndarray:
        """As `Predictor.draws`."""
        features = self._data.space.encode(designs.x)
        mean, deviation = self._posterior.marginals(features)
        draws = self._posterior.draws(features, rng, n) * np.median(self._calibration(deviation)) / NORMAL_QUANTILE
        shared = self._widened(features, self._value(mean), np.zeros(len(mean)), self._correction)
        return self._value(mean + draws + rng.standard_normal((n, 1)) * shared)

    def far(self, designs: Designs) -> np.ndarray:
        """As `Predictor.far`."""
        tree = KDTree(np.unique(self._features, axis=0))
        gaps = np.nan_to_num(tree.query(tree.data, 2)[0][:, 1], posinf=0)
        return np.asarray(tree.query(self._data.space.encode(designs.x))[0] > _FAR * np.quantile(gaps, 0.95))

    def noise(self, designs: Designs) -> np.ndarray | None:
        """The standard deviation of the noise at each design, or None if no noise is found."""
        if not self._is_noisy:
            return None
        mean, noise = self._score(self.median(designs)), float(self._posterior.noise[0]) ** 0.5
        return (self._value(mean + noise) - self._value(mean - noise)) / 2

    @cached_property
    @one_thread()
    def _is_noisy(self) -> bool:
        """A Gaussian process also calls noise what it cannot fit.

        So the noise must be most of the error where results are dense, those that lie closest together must differ by
        about that much, and a process without noise must be far less likely.
        """
        noise, scores = float(self._posterior.noise[0]) ** 0.5, self._score(self._y)
        _, deviations = self._posterior.marginals_without(self._features, list(np.arange(len(scores))[:, None]))
        if noise < max(_LEAST_NOISE, _NOISE_SHARE * np.quantile(deviations, 0.25)):
            return False
        residuals = scores - self._posterior.means(self._features)
        distances = cdist(self._features, self._features) + np.diag(np.full(len(scores), np.inf))
        differences = []
        for _ in range(min(_PAIRS, len(scores) // 2)):
            pair = list(divmod(int(distances.argmin()), len(scores)))
            differences.append(np.ptp(residuals[pair]) / 2**0.5)
            distances[pair] = distances[:, pair] = np.inf
        if np.median(differences) < _PAIRS_DIFFER * noise:
            return False
        some = _some(np.arange(len(scores)))
        exact, noisy = (GaussianProcess(self._gp.kernel, noise=(1e-7, most)) for most in (1e-7, 1.0))
        noisy.theta = self._gp.theta.copy()
        x, y = self._features[some], scores[some, None]
        return bool(noisy.tune(x, y, _ITERATIONS // 5)[0] - exact.tune(x, y, _ITERATIONS)[0] > _EVIDENCE)

    def _calibrated(self, designs: Designs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features, and as scores the mean and the half-width of the interval."""
        features = self._data.space.encode(designs.x)
        mean, deviation = self._posterior.marginals(features)
        deviation = self._widened(features, self._value(mean), deviation, self._correction)
        return features, mean, self._calibration(deviation) * deviation

    def _off_bounds(self, designs: Designs, features: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The uncertainty of a small step off the bounds on which the nearest result lies.

        A search holds many variables at their bounds, so no test makes such a step. Its predicted effect is taken to
        be as uncertain as predictions across the whole range are.
        """
        nearest = self._data.x[KDTree(self._features).query(features)[1]]
        held = np.where(((nearest == 0) | (nearest == 1)) & (np.abs(designs.x - nearest) < _STEP), nearest, designs.x)
        return np.asarray(self._relative_error * np.abs(mean - self._posterior.means(self._data.space.encode(held))))

    def _widened(self, features: np.ndarray, y: np.ndarray, deviation: np.ndarray, by: Correction | None) -> np.ndarray:
        """With the uncertainty of the cheap level's correction, which its results all share."""
        if by is None:
            return deviation
        low, high = (self._score(by.warp.invert(by.warp(y) + side * by.deviation(features, y))) for side in (-1, 1))
        return np.hypot(deviation, (high - low) / 2)

    def _score(self, y: np.ndarray) -> np.ndarray:
        return np.asarray((self._warp(y) - self._posterior.offset[0]) / self._posterior.scale[0])

    def _value(self, scores: np.ndarray) -> np.ndarray:
        return self._warp.invert(self._posterior.offset[0] + self._posterior.scale[0] * scores)
