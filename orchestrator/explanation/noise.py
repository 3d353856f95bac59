"""The objectives in which the model finds noise, and its estimates of them for the designs of a table."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.analysis.quantity import Quantity
from orchestrator.archive.table import heading
from orchestrator.explanation import ESTIMATE
from orchestrator.explanation.models import MOST_FEATURES, Models
from orchestrator.explanation.verdict import FEWEST_TO_TRUST

if TYPE_CHECKING:
    from orchestrator.explanation.fit import Fit

log = logging.getLogger(__name__)

_MOST_OBJECTIVES = 4
_LEAST_NOISE = 1e-3  # of the output's standard deviation
_NOISE_SHARE = 0.5  # of the leave-one-out standard deviation
_PAIRS = 12
_PAIRS_DIFFER = 0.25  # standard deviations of the noise, in the median. Noise alone gives 0.67.
_EVIDENCE = 3.0  # the logarithm of a Bayes factor


@dataclass(frozen=True)
class Noise:
    """Of one objective."""

    deviation: float
    estimates: dict[int, float]
    """Without the noise, by the id of the evaluation."""


def find_noise(models: Models, ids: Sequence[int]) -> dict[str, Noise]:
    """At these evaluations. The measured values stand without it, so a fault here is only a warning."""
    found: dict[str, Noise] = {}
    if len(models.state.evaluations) < FEWEST_TO_TRUST:
        return found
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

    Cheap levels and priors have noise of their own, and so take no part.
    """
    space, data = models.study.space, models.results.training_data(name)
    data = data[data.sources == 0]
    if len(data.y) < FEWEST_TO_TRUST or not np.ptp(data.y) or not len(x) or space.n_features > MOST_FEATURES:
        return None
    fit = models.fit(name, False)
    if not _is_noisy(fit, space.encode(data.x), fit.scores(data.y)):
        return None
    mean = fit.means(space.encode(x))
    return fit.values(mean), float(np.median(fit.values(mean + fit.noise) - fit.values(mean - fit.noise))) / 2


def _is_noisy(fit: "Fit", features: np.ndarray, scores: np.ndarray) -> bool:
    """A Gaussian process also calls noise what it cannot fit.

    So the noise must be most of the error where results are dense, those that lie closest together must differ by
    about that much, and a process without noise must be far less likely.
    """
    from orchestrator.surrogates.gaussian_process import GaussianProcess

    _, deviations = fit.marginals_without(features, list(np.arange(len(scores))[:, None]))
    if fit.noise < max(_LEAST_NOISE, _NOISE_SHARE * np.quantile(deviations, 0.25)):
        return False
    residuals = scores - fit.means(features)
    distances = cdist(features, features) + np.diag(np.full(len(scores), np.inf))
    differences = []
    for _ in range(min(_PAIRS, len(scores) // 2)):
        pair = list(divmod(int(distances.argmin()), len(scores)))
        differences.append(np.ptp(residuals[pair]) / 2**0.5)
        distances[pair] = distances[:, pair] = np.inf
    if np.median(differences) < _PAIRS_DIFFER * fit.noise:
        return False
    some = np.linspace(0, len(scores) - 1, min(len(scores), 160)).round().astype(int)
    exact, noisy = (GaussianProcess(fit.posterior.gp.kernel, noise=(1e-7, most)) for most in (1e-7, 1.0))
    noisy.theta = fit.posterior.gp.theta.copy()
    x, y = features[some], scores[some, None]
    return bool(noisy.tune(x, y, 6)[0] - exact.tune(x, y, 30)[0] > _EVIDENCE)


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
    """Nothing if there is none."""
    sizes = [f"{name} (standard deviation {rounded(quantities[name], each.deviation)})" for name, each in noise.items()]
    return (
        f"The model finds noise in {' and '.join(sizes)}, or detail too fine for the results to resolve. The best "
        f"measured values are then partly luck. {' and '.join(name + ESTIMATE for name in noise)} "
        f"{'is its estimate' if len(noise) == 1 else 'are its estimates'} without the noise."
    ) * bool(noise)


def rounded(quantity: Quantity, deviation: float) -> str:
    """A standard deviation with its unit, to the two digits that are known of it."""
    return quantity.text(float(np.format_float_scientific(deviation, 1)))
