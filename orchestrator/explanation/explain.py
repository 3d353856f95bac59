"""Which variables matter for each output, over the whole range and near the Pareto front."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from orchestrator.analysis.quantity import counted
from orchestrator.explanation.designs import Designs
from orchestrator.explanation.models import Models
from orchestrator.explanation.noise import without_noise
from orchestrator.explanation.predictor import Predictor
from orchestrator.explanation.results import MOST_RESULTS
from orchestrator.explanation.sensitivity import Sample, total_indices
from orchestrator.explanation.verdict import POOR, enough_results, trusted, verdict

_COVARIANCES = 6_000_000  # between a sample and the results, for the indices of one output. They take about 0.3 s.
_MANY_FAILURES = 0.05  # the share of the range from which the verdict mentions failures


@dataclass(frozen=True)
class Explanation:
    """What `orchestrate explain --json` gives for one output. None means that the model cannot tell."""

    r2: float | None
    coverage: float | None
    sensitivity: dict[str, float] | None
    r2_near_front: float | None
    sensitivity_near_front: dict[str, float] | None
    noise: float | None
    results: int
    verdict: str

    def ranking(self) -> list[str]:
        """The variables by the greater of their two indices, highest first. Empty if the model cannot tell."""
        known = [indices for indices in (self.sensitivity, self.sensitivity_near_front) if indices]
        return sorted(known[0], key=lambda name: -round(max(each[name] for each in known), 2)) if known else []


def explain(models: Models, names: Sequence[str]) -> dict[str, Explanation]:
    """The explanation of each of these outputs."""
    study, results = models.study, models.results
    per_row = (len(study.variables) + 2) * min(len(models.state.evaluations) + 1, MOST_RESULTS)
    n = 2 ** int(np.clip(np.log2(_COVARIANCES / per_row), 7, 12))
    over_range = cache(lambda: Sample.over_range(study, n))
    near = cache(lambda: Sample.near(study, results.front, max(n // 4, 128)))

    def by_variable(indices: np.ndarray | None) -> dict[str, float] | None:
        return None if indices is None else {v.name: float(i) for v, i in zip(study.variables, indices, strict=True)}

    found = {}
    for name in names:
        model = models[name]
        quality, whole, r2_near, local = model.quality, None, None, None
        sentences = [verdict(quality)]
        if trusted(quality):
            whole = total_indices(over_range().centred(_bounded(model, over_range().designs)))
        if len(results.front) and not quality.obstacle and enough_results(quality):
            r2_near, local = _near_front(model, near())
            if local is None and not quality.exact:
                sentences.append("Near the front, the model's error is too large to rank the variables.")
            elif not trusted(quality):
                sentences.append("Near the front, the model is good enough to rank the variables.")
        if not quality.exact and not quality.obstacle:
            sentences += _failures(models)
        _, noise = without_noise(models, name, results.front) or (None, None)
        figures = quality.r2, quality.coverage, by_variable(whole), r2_near, by_variable(local), noise
        found[name] = Explanation(*figures, quality.results, " ".join(sentences))
    return found


def _bounded(model: Predictor, designs: Designs) -> np.ndarray:
    """Predictions that stay near the observed values, so that a few wild ones do not make up all the variance."""
    values, seen = model.median(designs), model.quality.actual
    return values.clip(seen.min() - np.ptp(seen), seen.max() + np.ptp(seen)) if len(seen) else values


def _near_front(model: Predictor, sample: Sample) -> tuple[float | None, np.ndarray | None]:
    """R² and the indices. Both use the variance around each design, since that along the front would inflate R²."""
    blocks = sample.centred(model.median(sample.designs))
    if (indices := total_indices(blocks)) is None or model.quality.exact:
        return (1.0 if model.quality.exact else None), indices
    span, first = np.ptp(blocks[:2]), Designs.at(sample.designs.study, sample.designs.x[: len(sample.groups)])
    errors = (model.error(first) / span).clip(max=1e6)
    r2 = float(1 - np.square(errors).mean() / (blocks[:2] / span).var())
    return r2, indices if min(r2, model.quality.r2_nearby or 0) >= POOR else None


def _failures(models: Models) -> list[str]:
    sentences = []
    if count := models.results.n_penalties:
        sentences.append(f"The model ignores {counted(count, 'result')} with a penalty value far beyond all others.")
    if (share := models.results.likely_to_fail(models.probes.x).mean()) >= _MANY_FAILURES:
        sentences.append(f"Simulations fail in about {share:.0%} of the range, where the model only extrapolates.")
    return sentences
