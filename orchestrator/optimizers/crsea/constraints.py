"""Constraints for CRSEA. Its network knows only the order of a constraint's values, and not where they cross 0."""

from collections.abc import Callable

import numpy as np

from orchestrator.optimizers.common.failures import expected_to_fail
from orchestrator.optimizers.common.history import History
from orchestrator.surrogates.comparison import ComparisonNetwork

# These bound the cost of a prediction.
_ANCHORS = 16
_SAMPLE = 512


def violation_predictor(
    network: ComparisonNetwork, history: History, members: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from points to their predicted total violation. `members` are the population's rows in `history`."""
    space = history.space
    if not space.n_con:
        return lambda x: np.where(expected_to_fail(history, x), np.inf, 0.0)

    anchors = space.encode(history.x[members[:: 1 + len(members) // _ANCHORS]])

    def scores(x: np.ndarray) -> np.ndarray:
        return -network.log_odds(space.encode(x), anchors, slice(space.n_obj, None)).mean(axis=2, dtype=np.float64)

    rows = np.union1d(np.arange(len(history))[:: -(1 + len(history) // _SAMPLE)], members)
    known_scores, known_values = np.sort(scores(history.x[rows])), np.sort(history.g[rows].T)

    def violation(x: np.ndarray) -> np.ndarray:
        g = np.column_stack(list(map(match_quantiles, scores(x), known_scores, known_values)))
        return np.where(expected_to_fail(history, x), np.inf, history.violation(g))

    return violation


def match_quantiles(scores: np.ndarray, known_scores: np.ndarray, known_values: np.ndarray) -> np.ndarray:
    """Map `scores` to values by their quantiles among `known_scores` and `known_values`, which are both sorted.

    Outside their range the map continues at its mean slope, so that a search can aim below the least violation seen.
    """
    span = known_scores[-1] - known_scores[0]
    slope = (known_values[-1] - known_values[0]) / span if span > 0 else 0.0
    beyond = scores - np.clip(scores, known_scores[0], known_scores[-1])
    return np.interp(scores, known_scores, known_values) + slope * beyond
