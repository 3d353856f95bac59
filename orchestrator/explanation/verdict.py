"""How far a model can be trusted, as a rule and in words."""

import numpy as np

from orchestrator.explanation.predictor import Quality

POOR = 0.6
"""Below this R², nothing is ranked."""
FEWEST_TO_TRUST = 15
"""With fewer results, a high R² can be luck."""
AGREES = 0.8
"""From this rank correlation on, a cheap fidelity level counts as ranking designs as the last level does."""
FEWEST_PAIRS = 6
"""With fewer designs simulated at both levels, such a correlation can be luck."""
_GOOD = 0.9
_FEWEST_TESTS = 8


def enough_results(quality: Quality) -> bool:
    """Whether a high R² is more than luck."""
    return quality.exact or quality.results >= FEWEST_TO_TRUST


def trusted(quality: Quality) -> bool:
    """Whether the model holds over the whole range, well enough to rank the variables."""
    tested = enough_results(quality) and len(quality.ids) >= _FEWEST_TESTS
    return quality.exact or (tested and (quality.r2 or 0) >= POOR)


def rank_correlation(a: np.ndarray, b: np.ndarray) -> float | None:
    """Spearman's, of the pairs that have both values. None if those are too few, or one side does not vary."""
    from scipy.stats import spearmanr  # takes a second to load

    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < FEWEST_PAIRS or not np.ptp(a[both]) or not np.ptp(b[both]):
        return None
    return float(spearmanr(a[both], b[both]).statistic)


def verdict(quality: Quality) -> str:
    """The model's quality over the whole range, in a few sentences."""
    if quality.exact:
        return "It is computed from the inputs, so it is exact."
    if quality.obstacle:
        return f"Cannot tell what it depends on: {quality.obstacle}."
    if not enough_results(quality):
        return f"Cannot tell what it depends on: {quality.results} results are too few to check a model."
    held = round((quality.coverage or 0) * quality.tests)
    covered = f"its 90% intervals held the result in {held} of {quality.tests} tests"
    if len(quality.ids) < _FEWEST_TESTS or quality.r2 is None:
        return (
            "Cannot tell what it depends on over the whole range: too few of the results lie far apart and differ. "
            f"In cross-validation, {covered}."
        )
    r2 = f"{quality.r2:.3f}" if quality.r2 > -1 else "below -1"
    figures = f"In cross-validation, R² was {r2} on {len(quality.ids)} results that lie far apart, and {covered}."
    if not trusted(quality):
        return f"Cannot tell what it depends on over the whole range: the model is poor. {figures}"
    return f"The model is {'good' if quality.r2 >= _GOOD else 'rough, so trust only large differences'}. {figures}"
