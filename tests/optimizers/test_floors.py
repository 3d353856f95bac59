"""A best value that results share is taken for a floor, unless they share the other values too."""

import numpy as np
import pytest

from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.fidelity.candidates import _above_floors
from tests.optimizers.test_auto_parts import data_of, posterior_of


def share_of_searches_with_a_floor(objective):
    x = np.random.default_rng(0).random((48, 2))
    data = data_of(x, np.column_stack([objective(x[:, 0]), 1 - x[:, 0] + x[:, 1]]))
    posterior, rng = posterior_of(data), np.random.default_rng(1)
    return np.mean([Goal(posterior, data, rng, by_distance=False).floor[0] > -100 for _ in range(30)])


def test_a_count_has_no_floor_until_results_pile_up_on_its_best_value():
    assert share_of_searches_with_a_floor(lambda x: 3 + np.floor(4 * x)) == 0
    assert share_of_searches_with_a_floor(lambda x: np.floor(16 * x - 12).clip(0)) > 0.8


@pytest.mark.parametrize(
    ("true", "estimates", "believed"),
    [
        ([3, 3, 5, 8], [2.1, 2.8, 4], [2.1, 3, 4]),
        ([0.3, 0.3, 0.4, 0.4, 0.5, 0.5], [0.21, 0.28], [0.21, 0.3]),
        ([0, 0, 0.37, 1.52], [-0.9, -0.01, 0.2], [0, 0, 0.2]),
        ([0, 0, 153, 2077], [-40, 10], [0, 10]),
        ([0.1, 0.37, 1.52], [-0.9], [-0.9]),
    ],
    ids=["count", "steps of 0.1", "floor", "floor of a large count", "nothing shared"],
)
def test_a_design_is_promoted_for_the_next_step_of_a_count_but_not_for_passing_a_floor(true, estimates, believed):
    assert _above_floors(np.c_[estimates].astype(float), np.c_[true].astype(float))[:, 0].tolist() == believed
