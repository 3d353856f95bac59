"""A best value that results share is taken for a floor, unless they share the other values too."""

import numpy as np

from orchestrator.optimizers.auto.goal import Goal
from tests.optimizers.test_auto_parts import data_of, posterior_of


def share_of_searches_with_a_floor(objective):
    x = np.random.default_rng(0).random((48, 2))
    data = data_of(x, np.column_stack([objective(x[:, 0]), 1 - x[:, 0] + x[:, 1]]))
    posterior, rng = posterior_of(data), np.random.default_rng(1)
    return np.mean([Goal(posterior, data, rng, by_distance=False).floor[0] > -100 for _ in range(30)])


def test_a_count_has_no_floor_until_results_pile_up_on_its_best_value():
    assert share_of_searches_with_a_floor(lambda x: 3 + np.floor(4 * x)) == 0
    assert share_of_searches_with_a_floor(lambda x: np.floor(16 * x - 12).clip(0)) > 0.8
