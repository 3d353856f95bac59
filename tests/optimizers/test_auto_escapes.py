"""How `auto` notices a stall, and where it then looks."""

from dataclasses import replace

import numpy as np

from orchestrator.optimizers.auto.outputs import OutputModel
from orchestrator.optimizers.auto.stall import draw_escape, stall
from orchestrator.optimizers.auto.training_data import Samples
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.structured_kernel import StructuredKernel
from tests.optimizers.test_auto_parts import data_of


def test_filling_the_gaps_of_a_front_is_a_stall_and_moving_it_is_none():
    t = np.random.default_rng(0).random((100, 1))
    f = np.hstack([t, 1 - t])
    assert stall(data_of(t, f), 100) == 1
    assert stall(data_of(t, f - 0.2 * (np.arange(100) >= 85)[:, None]), 100) == 0


def test_escapes_keep_away_from_the_front_or_start_from_infeasible_results_ahead_of_it():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.linspace(0, 1, 30), np.tile([0.9, 0.9, 0.3], 10)])
    free = data_of(x, np.column_stack([x[:, 0], 1 - x[:, 0]]) + x[:, 1:])
    g = 0.5 - x[:, 1:]
    data = replace(free, g=g, violation=g[:, 0].clip(0))
    escapes = [draw_escape(data, rng) for _ in range(60)]
    boxes, pulls = [e.box for e in escapes if e.box is not None], [e for e in escapes if e.lead]
    assert boxes and all(upper[1] < 0.8 and (lower[0], upper[0]) == (0, 1) for lower, upper in boxes)
    assert pulls and all((e.parents[:, 1] == 0.3).all() and 0 <= e.limits[0] < 0.2 for e in pulls)
    assert all(e is None or e.box is not None for e in (draw_escape(free, rng) for _ in range(20)))


def test_the_ripples_of_a_limit_are_not_taken_for_noise():
    """TNK's limit, which is exact. With noise in its model, the search keeps trying the same infeasible points."""
    rng = np.random.default_rng(0)
    angles, radii = np.pi / 2 * rng.random(40), 0.9 + 0.2 * rng.random((40, 1))
    x = np.vstack([np.pi * rng.random((6, 2)), radii * np.column_stack([np.sin(angles), np.cos(angles)])])
    g = 1 + 0.1 * np.cos(16 * np.arctan2(*x.T)) - np.square(x).sum(axis=1)
    model = OutputModel(Space.continuous(2, 2, 1), StructuredKernel, "cpu")
    model.fit(Samples(x / np.pi, np.column_stack([x, g]), np.zeros(len(x)), [None] * len(x)), warp=False)
    assert np.exp(model.direct.theta[-1, -1]) < 1e-5
