"""The search for noise in an output, and estimates of a noisy objective without its noise."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import Quantity
from orchestrator.archive.table import heading
from orchestrator.explanation import ESTIMATE
from orchestrator.explanation.models import MOST_FEATURES, Models
from orchestrator.explanation.verdict import FEWEST_TO_TRUST

log = logging.getLogger(__name__)

_MOST_OBJECTIVES = 4  # each can take a second
_LEAST_NOISE = 1e-3  # of the output's standard deviation. Less would not show in a table.
_NOISE_SHARE = 0.5  # of the leave-one-out standard deviation
_CLOSEST = 24  # results, each of which is compared with its nearest neighbour
_CLOSEST_DIFFER = 0.35  # standard deviations of the noise, in the median. Noise alone gives 0.95.
_EVIDENCE = 6.0  # the log of a Bayes factor. Most smooth outputs stay below it, and nearly all noisy ones exceed it.
_SCREENED = 160  # results, with which the test for evidence takes under 0.1 s


@dataclass(frozen=True)
class Noise:
    """The noise of one objective."""

    deviation: float
    estimates: dict[int, float]
    """The objective without its noise, by the id of the evaluation."""


def find_noise(models: Models, ids: Sequence[int]) -> dict[str, Noise]:
    """The noisy objectives at these evaluations. The simulated values are of use anyway, so a fault only warns."""
    found: dict[str, Noise] = {}
    try:
        x = models.results.points([models.state.evaluations[id] for id in ids])
        for objective in models.study.objectives[:_MOST_OBJECTIVES]:
            if smoothed := without_noise(models, objective.name, x):
                found[objective.name] = Noise(smoothed[1], dict(zip(ids, smoothed[0].tolist(), strict=True)))
    except Exception as error:
        log.warning("The results could not be searched for noise: %s: %s", type(error).__name__, error)
    return found


def without_noise(models: Models, name: str, x: np.ndarray) -> tuple[np.ndarray, float] | None:
    """An output's estimates at the points `x`, and the standard deviation of its noise there. None if it has none.

    A Gaussian process also calls noise what it cannot fit. So the noise must be most of its error where the results
    are dense, and the closest results must differ by about that much. Cheap levels and priors take no part.
    """
    space, data = models.study.space, models.results.training_data(name)
    data = data[data.sources == 0]
    if len(data.y) < FEWEST_TO_TRUST or not np.ptp(data.y) or not len(x) or space.n_features > MOST_FEATURES:
        return None
    if _evidence(features := space.encode(data.x), data.y) < _EVIDENCE:
        return None
    fit = models.fit(name, False)
    _, deviations = fit.marginals_without(features, list(np.arange(len(features))[:, None]))
    if fit.noise < max(_LEAST_NOISE, _NOISE_SHARE * np.quantile(deviations, 0.25)):
        return None
    from scipy.spatial import KDTree  # takes 0.3 s to load

    gaps, pairs = KDTree(features).query(features, 2)
    differences = np.ptp((fit.scores(data.y) - fit.means(features))[pairs[gaps[:, 1].argsort()[:_CLOSEST]]], axis=1)
    if np.median(differences) < _CLOSEST_DIFFER * fit.noise:
        return None
    mean = fit.means(space.encode(x))
    return fit.values(mean), float(np.median(fit.values(mean + fit.noise) - fit.values(mean - fit.noise))) / 2


def _evidence(x: np.ndarray, y: np.ndarray) -> float:
    """The logarithm of how much likelier `y`, (n,), is with noise than without, at the points `x`, (n, n_features).

    The model is a quadratic plus a Matérn process, of `y` or of its logarithm. Its few hyperparameters are tried on a
    grid, so this needs no torch, which takes seconds to load. One eigendecomposition serves all levels of noise.
    """
    x, n_features = x - 0.5, x.shape[1]
    inner = x @ x.T / n_features
    distances = np.sqrt(5 * (inner.diagonal() + inner.diagonal()[:, None] - 2 * inner).clip(0))
    quadratic = 1 + 12 * inner + 36 * inner**2 + 15 * x**2 @ (x**2).T / n_features  # each term has a variance near 1
    rows = np.argsort(np.sort(distances)[:, 1], kind="stable")[:_SCREENED]  # noise shows between close neighbours
    y, distances, quadratic = y[rows] / np.abs(y).max(), distances[rows][:, rows], quadratic[rows][:, rows]
    warped = [(y, 0.0)] + [(z := np.log(np.abs(y).clip(1e-300)), z.sum())] * bool(y.min() > 0 or y.max() < 0)
    noises, best = np.logspace(-9, 0.5, 20)[:, None], np.full(20, -np.inf)  # the first variance stands for no noise
    for r, weight in product([distances / length for length in (0.1, 0.3, 1, 3)], (1, 1e-2, 1e-4)):
        values, vectors = np.linalg.eigh(quadratic + weight * (1 + r + r**2 / 3) * np.exp(-r))
        for z, jacobian in warped:
            variances = values.clip(0) + noises
            misfit = (np.square((z - z.mean()) @ vectors) / variances).sum(axis=1).clip(1e-300)
            best = np.maximum(best, -(len(z) * np.log(misfit) + np.log(variances).sum(axis=1)) / 2 - jacobian)
    return float(best.max() - best[0])


def with_estimates(columns: Mapping[str, Sequence[Any]], noise: Mapping[str, Noise]) -> dict[str, Sequence[Any]]:
    """A table of evaluations, with `NAME.estimate` beside each noisy objective."""
    noisy = {heading(columns, "outputs", name): each for name, each in noise.items()}
    found: dict[str, Sequence[Any]] = {}
    for name, values in columns.items():
        found[name] = values
        if name in noisy and name + ESTIMATE not in columns:
            found[name + ESTIMATE] = [noisy[name].estimates.get(id) for id in columns["id"]]
    return found


def noise_in_words(noise: Mapping[str, Noise], quantities: Mapping[str, Quantity]) -> str:
    """Sentences on the noise for the user, or an empty text if there is none."""
    sizes = [f"{name} (standard deviation {rounded(quantities[name], each.deviation)})" for name, each in noise.items()]
    return (
        f"The model finds noise in {' and '.join(sizes)}, or detail too fine for the results to resolve. The best "
        f"simulated values are then partly luck. For the model's estimate without the noise, see "
        f"{' and '.join(name + ESTIMATE for name in noise)}."
    ) * bool(noise)


def rounded(quantity: Quantity, deviation: float) -> str:
    """A standard deviation with its unit, to the two digits that are known of it."""
    return quantity.text(float(np.format_float_scientific(deviation, 1)))
