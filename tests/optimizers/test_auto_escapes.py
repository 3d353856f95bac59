"""When `auto` tries to escape from a trap, and where it then looks."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.auto.escapes import draw_escape
from orchestrator.optimizers.auto.outputs import OutputModel
from orchestrator.optimizers.auto.training_data import Samples
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.structured_kernel import StructuredKernel
from tests.optimizers.test_auto_parts import data_of


@pytest.mark.parametrize(
    ("budget", "n_results", "limit", "expected"),
    [(40, 24, 0, False), (100, 24, 0, True), (100, 6, 0, False), (40, 60, 0, True), (40, 60, 9, False)],
)
def test_escapes_wait_for_enough_results_and_for_one_that_is_infeasible(
    monkeypatch, brief_searches, budget, n_results, limit, expected
):
    drawn, rng = [], np.random.default_rng(0)
    monkeypatch.setattr("orchestrator.optimizers.auto.optimizer.draw_escape", lambda *_: drawn.append(1))
    optimizer = Auto(Setup(Space.continuous(3, 2, 1), 0, budget))
    optimizer.tell([Result(x, rng.random(2), x[:1] - 0.5 - limit) for x in rng.random((n_results, 3))])
    optimizer.ask(4)
    assert bool(drawn) == expected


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
