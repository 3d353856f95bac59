"""The fronts of the rotated problems, against a general solver that knows only their values."""

import numpy as np
import pytest
from scipy.optimize import minimize

from simulators.analytic import make_problem
from simulators.analytic.coupled import PROBLEMS


def least_excess(problem, target, start, held=0):
    """The point that exceeds `target` by least in its worst objective, and that excess. It keeps `held` values."""

    def slack(v):
        f, g = problem.evaluate(v[None, :-1])
        return np.concatenate([target + v[-1] - f[0], -g[0]])

    bounds = [(u, u) for u in start[:held]] + [(0, 1)] * (problem.n_var - held) + [(None, None)]
    found = minimize(lambda v: v[-1], [*start, 1], bounds=bounds, constraints={"type": "ineq", "fun": slack})
    return (found.x[-1] if slack(found.x).min() > -1e-5 else np.inf), found.x[:-1]


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in ("ripples", "gears")])  # not smooth
def test_the_front_is_reached_and_not_passed_inside_the_cube_and_off_its_centre(name):
    problem = make_problem(name)
    front = problem.front(200)
    inner = front[(front > 0.03 * front.max(axis=0)).all(axis=1)]
    starts = np.random.default_rng(0).uniform(0.3, 0.7, (3, problem.n_var))
    for target in inner[[0, len(inner) // 2, -1]]:
        excess, x = min((least_excess(problem, target, start) for start in starts), key=lambda found: found[0])
        assert excess == pytest.approx(0, abs=2e-3)
        assert 0.1 < np.abs(x - 0.5).max() < 0.49


def test_the_front_of_gears_is_reached_with_the_best_of_all_counts_of_teeth():
    problem = make_problem("gears", n_var=8)
    counts = np.indices([7] * 4).reshape(4, -1).T
    x = np.hstack([(counts + np.array([0.2, 0.8, 0.5, 0.5])) / 7, np.full((len(counts), 4), 0.5)])
    start = x[np.linalg.norm(problem.evaluate(x)[0], axis=1).argmin()]
    assert least_excess(problem, problem.front(3)[1], start, held=4)[0] == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_random_point_dominates_the_front(name):
    problem, rng = make_problem(name, n_var=6 if name in ("islands", "gears") else 4), np.random.default_rng(0)
    x, front = rng.random((40_000, problem.n_var)), problem.front(20)
    for _ in range(10):  # each round samples around the best of the last, since a trap hides its front
        f, g = problem.evaluate(x)
        excesses = np.where((g <= 0).all(axis=1)[:, None], (f[:, None] - front).max(axis=2), np.inf)
        excess, best = excesses.min(axis=0), x[excesses.argmin(axis=0)]
        around = best.repeat(200, axis=0)
        x = np.vstack([best, rng.normal(around, 0.15 * rng.random((len(around), 1))).clip(0, 1)])
    assert excess.min() > -1e-6
    assert np.median(excess) < 0.1 * front.max()
