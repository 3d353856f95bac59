"""`auto`'s path for large batches."""

import moocore
import numpy as np
import pytest
import torch
from scipy.optimize import lsq_linear

from orchestrator.optimizers.auto import Auto, thompson
from orchestrator.optimizers.auto.goal import Goal
from orchestrator.optimizers.auto.joint_volume import Rays
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Axis, Space
from orchestrator.surrogates.descent import descend
from tests.optimizers.harness import bowls, through_checkpoint
from tests.optimizers.test_auto_parts import data_of, posterior_of
from tests.surrogates.pretend_gpu import PretendGpu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_each_descent_ends_at_its_own_bounded_minimum():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((6, 9, 5)), rng.standard_normal((6, 9))
    expected = np.array([lsq_linear(*each, bounds=(-0.3, 0.3), tol=1e-12).x for each in zip(a, b, strict=True)])
    assert (np.abs(expected) > 0.2999).any()
    a, b, start = torch.tensor(a), torch.tensor(b), torch.zeros(6, 5, dtype=torch.float64)
    ends, _ = descend(lambda x: ((a @ x[..., None])[..., 0] - b).square().sum(1), start, start - 0.3, start + 0.3, 40)
    np.testing.assert_allclose(ends, expected, atol=1e-3)


def test_each_choice_adds_nearly_the_most_hypervolume_to_those_before():
    rng = np.random.default_rng(0)
    x = rng.random((12, 2))
    data = data_of(x, np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]))
    goal = Goal(posterior_of(data, warp=False), data, rng, by_distance=False)
    t = rng.random(40)
    candidates = goal.posterior.outputs.scores(np.column_stack([t, 1 - t + 0.1 * rng.random(40)]))
    feasible = np.arange(40) % 4 > 0
    front = goal.front
    for row in Rays(goal, rng).choose(candidates[None], feasible[None], np.ones(40), 4):
        volumes = np.array([moocore.hypervolume(np.vstack([front, f]), ref=goal.reference) for f in candidates])
        gains = feasible * (volumes - moocore.hypervolume(front, ref=goal.reference))
        assert gains[row] > 0.8 * gains.max() > 0
        front = np.vstack([front, candidates[row]])


def test_the_oldest_of_many_pending_points_counts():
    rng = np.random.default_rng(0)
    x = rng.random((12, 2))
    data = data_of(x, np.sin(5 * x + 3 * x[:, ::-1]))
    posterior, oldest = posterior_of(data, warp=False), np.array([[0.9, 0.0]])
    pending = np.vstack([oldest, [0.1, 0.9] + 1e-3 * rng.random((300, 2))])
    before = posterior.outputs(torch.tensor(oldest))[1]
    posterior.condition_on_pending(pending, rng, 64)
    assert (posterior.outputs(torch.tensor(oldest))[1] < 0.5 * before).all()
    front = Goal(posterior, data, rng, by_distance=False).front
    assert np.abs(front - posterior.means(oldest, by_distance=False)).sum(axis=1).min() < 1e-9


def test_a_batch_keeps_to_limits_categories_and_what_does_not_fail_and_resumes_exactly():
    space = Space((Axis(), Axis(), Axis(3, ordered=False)), 2, 1)

    def evaluate(x):
        f = np.array([x[0], 1 - x[0]]) + x[1] + (space.axes[2].level(x[2]) != 1)
        return Result(x, None) if x[0] > 0.75 else Result(x, f, np.array([0.4 - x[1]]))

    optimizer, restored = (Auto(Setup(space, 0, 200)) for _ in range(2))
    optimizer.tell([evaluate(x) for x in space.sample(np.random.default_rng(0), 60)])
    restored.load_state_dict(through_checkpoint(optimizer.state_dict()))
    x = optimizer.ask(32)
    np.testing.assert_array_equal(restored.ask(32), x)
    on_front = (x[:, 0] <= 0.75) & (x[:, 1] >= 0.4) & (x[:, 1] < 0.45) & (np.abs(x[:, 2] - 0.5) < 0.1)
    assert on_front.sum() >= 20 and np.ptp(x[on_front, 0]) > 0.5


def test_copies_between_host_and_device_do_not_grow_with_the_batch(monkeypatch):
    monkeypatch.setattr(thompson, "_STEPS", 2)

    def copies(n):
        optimizer = Auto(Setup(Space.continuous(3, 2), 0, 5000, device="cuda"))
        optimizer.by_distance, optimizer.escape_share = (False, False), (0, 0)  # the same branches in both
        with PretendGpu() as gpu:
            optimizer.tell([bowls(x) for x in np.random.default_rng(0).random((12, 3))])
            assert len(optimizer.ask(n)) == n
        return gpu.copies

    assert 0 < copies(1024) <= copies(272) + 4  # a factorisation that needs jitter is checked once more


@pytest.mark.usefixtures("brief_searches")
def test_where_the_device_is_left_to_it_only_large_work_goes_to_the_gpu(monkeypatch):
    monkeypatch.setattr("orchestrator.optimizers.auto.optimizer._FEWEST_FOR_GPU", 13)
    optimizer = Auto(Setup(Space.continuous(3, 2), 0, 5000, device="cuda", may_use_cpu=True))
    optimizer.tell([bowls(x) for x in np.random.default_rng(0).random((12, 3))])
    with PretendGpu() as gpu:
        optimizer.tell([bowls(x) for x in optimizer.ask(2)])
        assert gpu.gpu_operations == 0
        optimizer.ask(2)
        assert gpu.gpu_operations > 0
