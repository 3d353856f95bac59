"""The parts of `auto`, each against an independent reckoning."""

import moocore
import numpy as np
import pytest
import torch

from orchestrator.optimizers.auto.acquisition import Acquisition
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.models import JointPosterior, Models
from orchestrator.optimizers.auto.training_data import ELITE, WINDOW, select_training_data
from orchestrator.optimizers.common.boxes import undominated_boxes
from orchestrator.optimizers.common.history import History, Result
from orchestrator.optimizers.common.selection import Population
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.structured_kernel import StructuredKernel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def corners(boxes):
    grid = np.vstack([np.full(boxes.grid.shape[1], -np.inf), boxes.grid])
    return np.take_along_axis(grid, boxes.lower, axis=0), np.take_along_axis(grid, boxes.upper, axis=0)


def volumes_above(point, boxes):
    lower, upper = corners(boxes)
    return (upper - np.maximum(lower, point)).clip(0).prod(axis=1)


def improvement(point, front, reference):
    return moocore.hypervolume(np.vstack([front, point]), ref=reference) - moocore.hypervolume(front, ref=reference)


def data_of(x, f, failed=()):
    history = History(Space.continuous(x.shape[1], f.shape[1]))
    history.add([Result(*row) for row in zip(x, f, strict=True)] + [Result(point, None) for point in failed])
    return select_training_data(history, Population(ELITE), np.random.default_rng(0), np.full(f.shape[1], np.inf))


def models_of(data, warp=True):
    models = Models(Space.continuous(data.x.shape[1], data.f.shape[1]), StructuredKernel, "cpu")
    models.tune(data, warp=warp)
    return models


def posterior_of(data, warp=True):
    models = models_of(data, warp)
    return JointPosterior(models, data, distance=models.has_distance)


@pytest.mark.parametrize("n_obj", [2, 3])
@pytest.mark.parametrize("decimals", [1, 9])
def test_boxes_give_the_exact_improvement_also_with_ties(n_obj, decimals):
    rng = np.random.default_rng(0)
    f = rng.dirichlet(np.ones(n_obj), 40).round(decimals)
    reference = np.full(n_obj, 0.85)
    boxes = undominated_boxes(f, reference, rng)
    for point in rng.uniform(-0.2, 0.6, (30, n_obj)):
        assert volumes_above(point, boxes).sum() == pytest.approx(improvement(point, f, reference), abs=1e-12)


@pytest.mark.parametrize("n_obj", [1, 4, 8])
def test_sampled_boxes_are_undominated_and_cannot_grow(n_obj):
    rng = np.random.default_rng(0)
    f = rng.random((30, n_obj))
    for corner in corners(undominated_boxes(f, np.full(n_obj, 1.1), rng))[1]:
        assert not (f < corner).all(axis=1).any()
        for raised in corner + 1e-9 * np.eye(n_obj):
            assert raised.max() > 1.1 or (f < raised).all(axis=1).any()


def test_expected_improvement_agrees_with_sampling_and_keeps_a_slope_far_behind_the_front():
    rng = np.random.default_rng(0)
    x = rng.random((12, 2))
    data = data_of(x, np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]))
    acquisition = Acquisition(Goal(posterior_of(data, warp=False), data, rng, by_distance=False), rng, std_scale=1)
    grid = acquisition._grid.numpy()[1:]  # without the floor
    front, reference = np.column_stack([grid[:-1, 0], grid[-2::-1, 1]]), grid[-1]
    mean = torch.tensor([[0.0, -0.5], [300.0, 200.0]], dtype=torch.float64, requires_grad=True)
    deviation = torch.tensor([[0.6, 0.3]] * 2, dtype=torch.float64)
    draws = rng.normal([0, -0.5], [0.6, 0.3], (2000, 2))
    sampled = np.mean([improvement(point, front, reference) for point in draws])
    assert acquisition.log_improvement(mean, deviation)[0].exp().item() == pytest.approx(sampled, rel=0.08)
    assert torch.autograd.gradcheck(acquisition.log_improvement, (mean, deviation))
    assert (torch.autograd.grad(acquisition.log_improvement(mean, deviation).sum(), mean)[0] < 0).all()


def test_the_distance_is_learnt_although_the_position_cannot_be():
    rng = np.random.default_rng(0)
    x, unseen = rng.random((2, 50, 4))

    def distance(x):
        return 0.3 * ((x[:, 1:] - 0.3) ** 2).sum(axis=1)

    angle = np.pi / 2 * (1000 * x[:, 0] % 1)
    posterior = posterior_of(data_of(x, distance(x)[:, None] + 4 * np.column_stack([np.sin(angle), np.cos(angle)])))
    unseen[:, 0] = 0.5
    direct, by_distance = (
        np.corrcoef(posterior.predict(torch.tensor(unseen), by_distance=choice)[0][0].mean(1), distance(unseen))[0, 1]
        for choice in (False, True)
    )
    assert by_distance > 0.85
    assert 1 - by_distance**2 < (1 - direct**2) / 2, (by_distance, direct)  # the share that is left unexplained


def test_there_is_no_distance_model_where_an_objective_is_a_variable():
    x = np.random.default_rng(0).random((40, 4))
    rough = np.sin(9 * x[:, 1:] * x[:, :-1])
    assert models_of(data_of(x, rough[:, :2])).has_distance
    assert not models_of(data_of(x, np.column_stack([x[:, 0], rough[:, 1]]))).has_distance


def test_no_gain_is_expected_below_a_floor_on_which_results_crowd():
    x = np.random.default_rng(0).random((60, 2))

    def gain_from_going_further(floor):
        data = data_of(x, np.column_stack([np.maximum(x[:, 0], floor), 1 - x[:, 0]]))
        posterior = posterior_of(data)
        rng = np.random.default_rng(0)
        acquisition = Acquisition(Goal(posterior, data, rng, by_distance=False), rng, std_scale=1.0)
        beyond = torch.tensor(posterior.outputs.scores(np.array([[floor - 0.1, 0.6], [floor - 0.3, 0.6]])))
        return acquisition.log_improvement(beyond, torch.full_like(beyond, 0.01)).diff().item()

    assert gain_from_going_further(0.0) > 0.1
    assert gain_from_going_further(0.3) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("offset, relative, ratio", [(0, True, 1), (0, False, 10), (100, True, 10)])
def test_only_an_objective_that_spans_a_decade_is_measured_in_logarithms(offset, relative, ratio):
    x, rng = np.random.default_rng(0).random((12, 2)), np.random.default_rng(0)
    data = data_of(x, np.column_stack([offset + 100 ** x[:, 0], -x[:, 0] + x[:, 1]]))
    goal = Goal(posterior := posterior_of(data), data, rng, by_distance=False, relative=relative)

    def gain(low, high):
        scores = np.linspace(*posterior.outputs.scores(np.array([[offset + low, 0], [offset + high, 0]])), 200)
        return np.trapezoid(np.exp(goal.log_stretch(scores)[:, 0]), scores[:, 0])

    assert gain(20, 40) / gain(2, 4) == pytest.approx(ratio, rel=0.01)


def test_a_penalty_counts_as_a_failure_unless_it_is_on_the_front():
    x = np.random.default_rng(0).random((30, 2))
    f = np.column_stack([x[:, 0], 1 - x[:, 0]])
    f[[3, 4]] = 1e308
    f[5] = 1e9, -1
    data = data_of(x, f)
    np.testing.assert_array_equal(data.failed, x[[3, 4]])
    assert x[5].tolist() in data.x.tolist() and data.f.max() <= 1


def test_the_values_above_a_plateau_of_rounding_errors_are_no_penalties():
    x = np.random.default_rng(0).random((30, 2))
    f = np.column_stack([np.where(x[:, 0] < 0.5, 1e-17, 1) * (1 + x[:, 1]), x[:, 0] + x[:, 1]])
    np.testing.assert_array_equal(data_of(x, f).f, f)


def test_the_largest_of_values_that_span_many_orders_of_magnitude_is_no_outlier():
    x = np.linspace(0.1, 1, 12)[:, None]
    f = np.column_stack([x**100, x])
    np.testing.assert_array_equal(data_of(x, f).f, f)


def test_a_real_step_in_an_objective_is_kept():
    x = np.random.default_rng(0).random((30, 2))
    f = np.column_stack([x[:, 0] + 1000 * (x[:, 1] > 0.5), 1 - x[:, 0] - 2 * (x[:, 1] > 0.5)])
    np.testing.assert_array_equal(data_of(x, f).f, f)


def test_a_long_history_is_cut_to_a_fixed_size_that_holds_its_front():
    rng = np.random.default_rng(0)
    x = rng.random((3000, 3))
    f = np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]])
    data = data_of(x, f, failed=rng.random((2000, 3)))
    assert len(data.x) <= WINDOW[0] and len(data.failed) < WINDOW[0]
    assert set(map(bytes, x[moocore.is_nondominated(f)])) <= set(map(bytes, data.x))


def test_a_member_that_gains_next_to_nothing_does_not_set_the_extent():
    f = np.array([[0, 1], [0.5, 0.5], [1, 0], [-1e-6, 20]])
    np.testing.assert_allclose(data_of(np.eye(4), f).extent, [[1, 1], [1, 1]])


def test_results_that_crowd_on_one_piece_of_the_front_do_not_hide_how_far_others_may_lie():
    t = np.concatenate([np.linspace(0, 1, 10), np.linspace(0.01, 0.2, 200)])
    assert data_of(t[:, None], np.column_stack([t, -t * (1 + np.sin(3 * np.pi * t))])).poor_values[0] > 0.7
