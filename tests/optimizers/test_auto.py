"""What `auto` must cope with, on problems small enough to be solved in a few dozen evaluations."""

import moocore
import numpy as np
import pytest

from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Axis, Space
from tests.optimizers.harness import bowls, points_of, run, through_checkpoint

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLAIN = Space.continuous(3, 2)


def solve(evaluate, space=PLAIN, budget=32):
    return run(Auto(Setup(space, seed=0, budget=budget)), evaluate, budget)


def offsets(results):
    """How far the last points lie from the optimal line of `bowls`. By chance, the median is 0.43 in 3 variables."""
    return np.linalg.norm(points_of(results[-12:])[:, 1:] - 0.7, axis=1)


@pytest.mark.parametrize(("n_var", "budget", "size"), [(2, 300, 6), (16, 300, 18), (100, 300, 60), (100, 30, 6)])
def test_the_initial_design_follows_the_variables_and_the_budget(n_var, budget, size):
    assert Auto(Setup(Space.continuous(n_var, 2), 0, budget)).next_batch() == size


@pytest.mark.slow
def test_finds_a_tiny_feasible_region_and_then_its_front():
    def evaluate(x):
        return Result(x, np.array([x[0], x[1]]), np.array([1e-9 * (((x - [0.8, 0.3, 0.6]) ** 2).sum() - 0.08**2)]))

    results = solve(evaluate, Space.continuous(3, 2, 1), budget=36)
    assert all(result.g[0] > 0 for result in results[:7])
    feasible = np.array([result.f for result in results if result.g[0] <= 0])
    assert (np.linalg.norm(feasible - [0.8, 0.3], axis=1) > 0.07).sum() >= 6


def test_a_constraint_that_is_only_a_flag():
    results = solve(lambda x: Result(x, bowls(x).f, np.array([float(x[0] > 0.5)])), Space.continuous(3, 2, 1))
    assert sum(result.g[0] == 0 for result in results[-12:]) >= 8
    assert np.median(offsets(results)) < 0.1


@pytest.mark.parametrize("verdict", [None, np.array([1e30, 1e30])], ids=["failure", "penalty"])
@pytest.mark.slow
def test_learns_to_avoid_a_region_that_hides_half_of_the_front(verdict):
    results = solve(lambda x: Result(x, verdict) if x[0] > 0.5 else bowls(x), budget=40)
    assert (points_of(results)[-16:, 0] > 0.5).sum() <= 4
    assert np.median(offsets(results)) < 0.1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f, rng: None if rng.random() < 0.25 else f,
        lambda f, rng: f * np.where(rng.random(2) < 0.1, 1e6, 1),
        lambda f, rng: f + rng.normal(0, 0.01, 2),
        lambda f, rng: 10 ** (10 * f - 14),
    ],
    ids=["random failures", "outliers", "noise", "orders of magnitude"],
)
@pytest.mark.slow
def test_converges_despite(spoil):
    rng = np.random.default_rng(0)
    assert np.median(offsets(solve(lambda x: Result(x, spoil(bowls(x).f, rng)), budget=36))) < 0.12


def test_spreads_along_an_objective_that_is_a_variable():
    results = solve(lambda x: Result(x, np.array([x[0], (1 - x[0]) ** 2 + ((x[1:] - 0.7) ** 2).sum()])))
    t = np.linspace(0, 1, 100)
    assert moocore.igd([result.f for result in results], np.column_stack([t, (1 - t) ** 2])) < 0.04


def test_finds_the_right_category_and_integers():
    space = Space((Axis(), Axis(5, ordered=False), Axis(9), Axis(200)), 1)

    def evaluate(x):
        _, category, few, many = (axis.level(u) for axis, u in zip(space.axes, x, strict=True))
        cost = [0.6, 0.3, 0.9, 0.0, 0.5][category] + ((few - 6) / 8) ** 2 + ((many - 57) / 200) ** 2
        return Result(x, np.array([cost + (x[0] - 0.3) ** 2]))

    assert min(result.f[0] for result in solve(evaluate, space, budget=40)) < 1e-3


def test_eight_objectives():
    assert np.median(offsets(solve(lambda x: bowls(x, 8), Space.continuous(3, 8), budget=24))) < 0.1


def test_points_in_flight_spread_over_the_front():
    optimizer = Auto(Setup(PLAIN, 0, 100))
    optimizer.tell([bowls(x) for x in np.random.default_rng(0).random((30, 3))])
    singly = np.vstack([optimizer.ask(1) for _ in range(8)])
    assert np.diff(np.sort(singly[:, 0])).min() > 0.01
    crowd = optimizer.ask(64)
    assert np.histogram(crowd[:, 0], bins=6, range=(0.2, 0.8))[0].min() >= 3
    assert np.median(np.linalg.norm(crowd[:, 1:] - 0.7, axis=1)) < 0.1


def test_a_hundred_variables_and_thousands_of_results_resume_exactly():
    setup = Setup(Space.continuous(100, 1), 0, 5000)
    known = [bowls(x, 1) for x in np.random.default_rng(0).random((2000, 100))]
    optimizer, restored = Auto(setup), Auto(setup)
    optimizer.tell(known)
    first = run(optimizer, lambda x: bowls(x, 1), 4)
    assert min(result.f[0] for result in first) < min(result.f[0] for result in known)
    restored.load_state_dict(through_checkpoint(optimizer.state_dict()))
    np.testing.assert_array_equal(restored.ask(2), optimizer.ask(2))
