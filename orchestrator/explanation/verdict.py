"""How far a model can be trusted, as a rule and in words."""

from orchestrator.explanation.predictor import Quality

POOR = 0.6
"""Below this R², the variables are not ranked, since the error is nearly as large as what the model explains."""
FEWEST_TO_TRUST = 15
"""With fewer results, a high R² can be luck."""
FEWEST_WITH_OTHERS = 6
"""So few results are enough to test a model that has learnt from `FEWEST_TO_TRUST` others, such as cheap ones."""
_GOOD = 0.9  # R². The error is then under a third of the standard deviation.
_FEWEST_TESTS = 8  # results that lie far apart; R² means little with fewer


def enough_results(quality: Quality) -> bool:
    """Whether there are so many results that a high R² is more than luck."""
    return quality.exact or max(quality.results, quality.others) >= FEWEST_TO_TRUST


def trusted(quality: Quality) -> bool:
    """Whether the model holds over the whole range, well enough to rank the variables."""
    tested = enough_results(quality) and _enough_tests(quality)
    return quality.exact or (tested and (quality.r2 or 0) >= POOR)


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
    kinds = "those of cheap levels, priors, or results outside the ranges"
    others = f" Besides its {quality.results} results, it has learnt from {quality.others} others: {kinds}."
    others = others if quality.others else ""
    if not _enough_tests(quality) or quality.r2 is None:
        why = "the results lie too close together or are too alike"
        return f"Cannot tell what it depends on over the whole range: {why}. In cross-validation, {covered}.{others}"
    r2 = f"{quality.r2:.3f}" if quality.r2 > -1 else "below -1"
    figures = f"In cross-validation, R² was {r2} on {len(quality.ids)} results that lie far apart, and {covered}."
    if not trusted(quality):
        return f"Cannot tell what it depends on over the whole range: the model is poor. {figures}{others}"
    grade = "good" if quality.r2 >= _GOOD else "rough, so trust only large differences"
    return f"The model is {grade}. {figures}{others}"


def _enough_tests(quality: Quality) -> bool:
    return len(quality.ids) >= (FEWEST_WITH_OTHERS if quality.others >= FEWEST_TO_TRUST else _FEWEST_TESTS)
