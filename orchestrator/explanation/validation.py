"""Cross-validation that is fair although results lie in clusters, and intervals that are calibrated by it.

A result is predicted while all its neighbours within a radius are hidden. The largest radius is the usual distance
from a random design to its nearest result, so that test is as hard as a prediction anywhere in the range. The tested
results lie that far apart too, so a cluster counts once. Smaller radii stand for predictions close to the results.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

NORMAL_QUANTILE = 1.6449
"""The half-width of a 90% interval of the standard normal distribution."""

_COVERAGE = 0.9
_FEWEST = 9  # tests; fewer cannot show a quantile of 90%
_BINS, _PER_BIN = 3, 30  # a bin of 30 tests has three beyond its quantile
_RADII = (1.0, 0.5, 0.25, 0.0)  # as shares of the largest


@dataclass(frozen=True)
class Tests:
    """Each test predicts one result, while a group of results is hidden."""

    groups: list[np.ndarray]
    """For each test, the hidden rows of the training data. The first row is the one to predict."""
    n_spread: int
    """How many of the tests have the largest radius. They come first."""
    radius: float

    @classmethod
    def of(cls, features: np.ndarray, testable: np.ndarray, probes: np.ndarray) -> "Tests":
        """Tests of the rows `testable` of `features`, (n, n_features). `probes` are a uniform sample of the range."""
        radius = float(np.median(cdist(probes, features).min(axis=1)))
        distances = cdist(features, features)
        groups: dict[tuple[int, int], np.ndarray] = {}
        counts = []
        for share in _RADII:
            close, covered = distances <= share * radius * (1 - 1e-9), np.zeros(len(features), dtype=bool)
            for row in (row for row in testable.tolist() if not covered[row]):
                covered |= close[row]
                others = np.flatnonzero(close[row])
                groups.setdefault((row, len(others)), np.append(row, others[others != row]))
            counts.append(len(groups))
        return cls(list(groups.values()), counts[0], radius)

    @property
    def rows(self) -> np.ndarray:
        """The row that each test predicts."""
        return np.array([group[0] for group in self.groups])


class Calibration:
    """How many standard deviations wide half a 90% interval must be, by the tests with a similar standard deviation.

    This is conformal prediction with normalised errors. Its guarantee does not hold for the results of a search.
    """

    def __init__(self, errors: np.ndarray, deviations: np.ndarray) -> None:
        ratios = np.abs(errors) / deviations
        if len(ratios) < _FEWEST:
            self._places, self._widths = [0.0], [1.5 * float(ratios.max(initial=NORMAL_QUANTILE))]
            return
        bins = np.array_split(np.argsort(deviations), min(max(len(ratios) // _PER_BIN, 1), _BINS))
        self._places = [float(np.median(np.log(deviations[rows]))) for rows in bins]
        self._widths = [float(np.quantile(ratios[rows], _COVERAGE, method="weibull")) for rows in bins]

    def __call__(self, deviations: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(deviations), self._places, self._widths))


def r_squared(actual: np.ndarray, predicted: np.ndarray) -> float | None:
    """The share of the variance that is predicted, or None if there is no variance."""
    if not (span := float(np.ptp(actual))):
        return None
    return float(1 - np.square(((actual - predicted) / span).clip(-1e6, 1e6)).mean() / (actual / span).var())
