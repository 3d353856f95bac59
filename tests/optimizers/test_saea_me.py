"""The parts of SAEA/ME: the probe, the reduced models and the subset selection."""

import moocore
import numpy as np
import pytest

from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.operators import blend
from orchestrator.optimizers.common.output_models import Prediction
from orchestrator.optimizers.common.space import Axis, Space
from orchestrator.optimizers.saea_me.optimizer import SAEAME
from orchestrator.optimizers.saea_me.probe import affecting_variables, probe_points
from orchestrator.optimizers.saea_me.subset import contributions, subset_order
from simulators.analytic import make_problem
from tests.optimizers.harness import bowls, run

RNG = np.random.default_rng(0)


def build(n_var, n_obj=2, **settings):
    return SAEAME(Setup(Space.continuous(n_var, n_obj), seed=0, budget=100), **settings)


def problem(name, n_var, n_obj=2, scale=1.0):
    evaluate = make_problem(name, n_var, n_obj).evaluate
    return lambda x: Result(x, scale * evaluate(x[None])[0][0])


def probed(evaluate, n_var):
    history = History(Space.continuous(n_var, 2))
    history.add([evaluate(x) for x in probe_points(history.space)])
    return history


@pytest.mark.parametrize(("n_var", "size"), [(10, 50), (20, 100), (50, 300)])
def test_the_design_is_the_papers_population(n_var, size):
    assert build(n_var).next_batch() == size


def test_batches_are_the_design_then_the_probe_then_k():
    optimizer, batches = build(3, generations=2), []
    for _ in range(4):
        batches.append(optimizer.ask(optimizer.next_batch()))
        optimizer.tell([bowls(x) for x in batches[-1]])
    assert [len(batch) for batch in batches] == [15, 4, 10, 10]
    assert sorted(batches[1].tolist()) == [[0, 0, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0]]


def test_no_probe_if_switched_off_or_once_the_sentinel_has_failed():
    off, failed = build(3, probe=False), build(3)
    for optimizer in (off, failed):
        run(optimizer, bowls, 15)
    failed.tell([Result(x, None) for x in failed.ask(1)])
    assert off.next_batch() == failed.next_batch() == 10


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_the_probe_finds_that_the_first_objective_of_zdt1_has_one_variable(scale):
    affects = affecting_variables(probed(problem("zdt1", 4, scale=scale), 4))
    assert affects.tolist() == [[True, False, False, False], [True] * 4]


def test_a_variable_whose_probe_failed_or_is_pending_affects_everything():
    history, zdt1 = History(Space.continuous(4, 2)), problem("zdt1", 4)
    sentinel, first, second, third, fourth = probe_points(history.space)
    history.add([zdt1(first), Result(second, None), zdt1(fourth)])
    history.add_pending(third)
    assert affecting_variables(history).all()
    history.add([zdt1(sentinel)])
    assert affecting_variables(history)[0].tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("name", "n_var", "n_obj", "counts"),
    [("zdt1", 6, 2, [1, 6]), ("dtlz7", 6, 3, [1, 1, 6])],
)
def test_models_see_the_variables_of_the_formulas(name, n_var, n_obj, counts):
    optimizer = build(n_var, n_obj, generations=1)
    run(optimizer, problem(name, n_var, n_obj), optimizer.n_initial + n_var + 2, batch=None)
    assert optimizer.state_dict()["models"]["variables"].sum(axis=1).tolist() == counts


def test_a_weak_effect_that_the_probe_missed_is_found_as_results_come_in():
    optimizer = build(10, k=31, generations=3)
    run(optimizer, problem("zdt6", 10), 124, batch=None)
    assert not affecting_variables(optimizer.history)[:, 0].any()
    assert optimizer.state_dict()["models"]["variables"].tolist() == [[True] + [False] * 9, [True] * 10]


def test_variables_that_act_alike_at_both_bounds_are_not_written_off_as_noise():
    optimizer = build(20, 3, generations=1)
    run(optimizer, problem("dtlz2", 20, 3), 122, batch=None)
    assert not affecting_variables(optimizer.history)[:, 2:].any()
    assert optimizer.state_dict()["models"]["variables"][:, 2:].all()


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_contributions_are_what_the_hypervolume_loses_without_each_point(n_obj):
    f = np.vstack([np.eye(n_obj), np.random.default_rng(1).dirichlet(np.full(n_obj, 4.0), 4)])
    whole = moocore.hypervolume(f, ref=1.1)
    expected = [whole - moocore.hypervolume(np.delete(f, i, axis=0), ref=1.1) for i in range(len(f))]
    scaled = 3 + f * 10.0 ** np.arange(n_obj)
    np.testing.assert_allclose(contributions(RNG, scaled), expected, atol=0.01 if n_obj > 3 else 1e-12)


def select(mean, deviation, results, k, eligible=None):
    eligible = np.ones(len(mean), dtype=bool) if eligible is None else np.array(eligible)
    prediction = Prediction(np.array(mean), np.array(deviation), np.zeros(len(mean)))
    return subset_order(RNG, prediction, np.array(results), eligible, k).tolist()


def test_the_intersection_of_the_top_sets_comes_before_their_union():
    mean = [[0, 1], [0.3, 0.6], [0.6, 0.35], [0.9, 0.3], [1, 0]]  # contribute .03, .12, .075, .005, .03
    deviation = np.zeros((5, 2))
    deviation[0, 1] = 0.3  # the bound (0, 0.82), once scaled, leaves row 1 with .080 and row 2 with .091
    deviation[3, 1] = 0.1
    assert set(select(mean, deviation, [[0, 0], [1, 1]], k=2)[:2]) == {1, 2}
    deviation[0, 1] = 0.42  # the bound (0, 0.65) leaves row 1 with .02, behind rows 2 and 4
    assert select(mean, deviation, [[0, 0], [1, 1]], k=2)[:3] == [2, 1, 4]


def test_only_a_sure_prediction_beats_the_best_result():
    mean, results = [[-0.5, 0.9], [0, 0.6], [0.6, 0], [0.55, 0.55]], [[0, 1], [1, 0]]
    unsure, sure = np.zeros((4, 2)), np.zeros((4, 2))
    unsure[0, 0] = 0.2
    assert select(mean, unsure, results, k=3)[-1] == 0
    assert select(mean, sure, results, k=3)[-1] == 3


def test_the_twin_of_a_pending_point_comes_last():
    mean = [[0, 1], [0.3, 0.3], [1, 0], [0.301, 0.299]]
    assert select(mean[:3], np.zeros((3, 2)), np.eye(2), k=1)[0] == 1
    assert select(mean, np.zeros((4, 2)), np.eye(2), k=1, eligible=[True, True, True, False])[-1] == 1


def test_the_models_stop_growing_with_the_archive():
    optimizer = build(2, probe=False)
    optimizer.tell([bowls(x) for x in np.random.default_rng(2).random((3000, 2))])
    rows = optimizer._training_rows()
    assert len(rows) == 800
    assert set(np.flatnonzero(moocore.is_nondominated(optimizer.history.f))) | {2999} <= set(rows)


def test_a_blend_lies_evenly_between_its_parents_and_inherits_a_category_whole():
    space = Space((Axis(), Axis(levels=5, ordered=False)), n_obj=2)
    a, b = np.tile([0.2, 0.1], (4000, 1)), np.tile([0.6, 0.9], (4000, 1))
    children = blend(np.random.default_rng(0), space, a, b)
    np.testing.assert_allclose(np.quantile(children[:, 0], [0, 0.25, 0.5, 1]), [0.2, 0.3, 0.4, 0.6], atol=0.01)
    assert set(children[:, 1].round(9)) == {0.1, 0.9}


def test_the_blend_crossover_draws_the_search_towards_the_middle():
    """Only the first variable matters, so nothing but the crossover moves the others."""

    def distance(crossover):
        optimizer = build(8, crossover=crossover, probe=False, n_initial=20)
        results = run(optimizer, lambda x: Result(x, np.array([x[0], 1 - x[0]])), 30, batch=None)
        return np.abs(np.array([result.x[1:] for result in results[20:]]) - 0.5).mean()

    assert distance("blend") < 0.8 * distance("sbx")
