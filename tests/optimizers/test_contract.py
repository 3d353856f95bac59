"""What every optimizer must do. A new one joins by adding its line to QUICK."""

import inspect
import random

import numpy as np
import pytest
import torch

from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Axis, Space
from tests.optimizers.harness import CONF, bowls, points_of, read_option, run, through_checkpoint
from tests.surrogates.pretend_gpu import PretendGpu

# Settings under which a proposal takes milliseconds. A key is the name of a file in conf/optimizer, and may go on
# with "-" and the name of a variant.
QUICK = {
    "random": {},
    "auto": {},
    "nsga2": {"population": 8},
    "crsea": {"population": 12, "generations": 3, "initial_epochs": 2, "epochs": 1},
    "theta_dea": {},
    "theta_dea_dp": {"n_offspring": 40, "category_size": 10, "width": 16, "epochs": 1, "learning_rate": 0.03},
    "s_nsga2": {"population": 8},
    "mo_cma_es": {"population": 4, "sigma": 0.1},
    "rasm": {"population": 8, "training_size": 24},
    "rasm-cma": {"base": "mo_cma_es", "population": 4, "sigma": 0.1, "training_size": 24},
    "asm": {"population": 8, "training_size": 24},
    "asm-cma": {"base": "mo_cma_es", "population": 4, "sigma": 0.1, "training_size": 24},
    "saea_me": {"k": 4, "population": 12, "generations": 3},
    "mg_gpo": {"population": 8, "mutations": 4, "crossovers": 4},
    "mg_gpo-swarm": {"population": 8, "mutations": 4, "crossovers": 4, "swarm": True},
}
SEARCHING = [name for name in QUICK if name != "random"]

PLAIN = Space.continuous(3, 2)
MIXED = Space((Axis(), Axis(7), Axis(3, ordered=False), Axis(1000, log_from=1), Axis(2, ordered=False), Axis(1)), 2, 1)

every_optimizer = pytest.mark.parametrize("name", QUICK)
every_searching_optimizer = pytest.mark.parametrize("name", SEARCHING)
pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.usefixtures("brief_searches")]


def build(name, space=PLAIN, seed=1, device="cpu", **settings):
    algorithm, defaults = read_option(name.partition("-")[0])
    design = {"n_initial": 8} if "n_initial" in defaults else {}
    return algorithm(Setup(space, seed, budget=64, device=device), **defaults | design | QUICK[name] | settings)


def rough(x):
    """A problem on MIXED with a constraint, which fails in one part of the space."""
    return Result(x, None) if 0.4 < x[0] < 0.55 else Result(x, bowls(x).f, np.array([x[1] - 0.6]))


def assert_valid(space, points, count):
    assert points.shape == (count, space.n_var)
    assert points.dtype == np.float64
    np.testing.assert_array_equal(points, space.snap(points))
    assert len(np.unique(points, axis=0)) == count


def test_every_option_is_in_the_suite():
    adapters = {"gest"}  # of other people's optimizers: see tests/interop
    assert {path.stem for path in CONF.glob("*.yaml")} - adapters == {name.partition("-")[0] for name in QUICK}


@every_optimizer
def test_yaml_holds_the_defaults_of_the_constructor(name):
    algorithm, settings = read_option(name.partition("-")[0])
    _, *parameters = inspect.signature(algorithm).parameters.values()
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in parameters)
    assert settings == {parameter.name: parameter.default for parameter in parameters}


@every_optimizer
def test_a_negative_count_is_refused_by_name(name):
    _, settings = read_option(name.partition("-")[0])
    for key in [key for key, value in settings.items() if type(value) is int or key == "n_initial"]:
        with pytest.raises(ValueError, match=key):
            build(name, **{key: -1})


@every_optimizer
def test_synchronous_batches_of_its_own_size(name):
    optimizer = build(name)
    assert optimizer.batch_size >= 1
    assert_valid(PLAIN, points_of(run(optimizer, bowls, 18, batch=None)), 18)


@every_optimizer
def test_any_number_of_points_at_any_time(name):
    optimizer = build(name)
    asked = [optimizer.ask(n) for n in (0, 1, 30)]
    optimizer.tell([])
    optimizer.tell([bowls(asked[1][0])])
    asked.append(optimizer.ask(2))
    optimizer.tell([bowls(x) for x in asked[2]])
    asked += [optimizer.ask(n) for n in (1, 256, 0, 3)]
    assert [len(points) for points in asked] == [0, 1, 30, 2, 1, 256, 0, 3]
    assert_valid(PLAIN, np.vstack(asked), 293)


@every_optimizer
def test_results_in_any_order_with_failures_and_every_kind_of_variable(name):
    optimizer, rng = build(name, MIXED), np.random.default_rng(0)
    asked = list(optimizer.ask(12))
    pending = list(asked)
    for _ in range(8):
        optimizer.tell([rough(pending.pop(rng.integers(len(pending)))) for _ in range(3)])
        points = list(optimizer.ask(3))
        asked += points
        pending += points
    assert_valid(MIXED, np.array(asked), 36)


@every_optimizer
def test_carries_on_after_every_evaluation_failed(name):
    optimizer = build(name)
    results = run(optimizer, lambda x: Result(x, None), 24) + run(optimizer, bowls, 12)
    assert_valid(PLAIN, points_of(results), 36)


@every_optimizer
@pytest.mark.parametrize(("n_var", "n_obj"), [(1, 2), (3, 1), (4, 6)])
def test_one_variable_and_one_or_many_objectives(name, n_var, n_obj):
    space = Space.continuous(n_var, n_obj)
    assert_valid(space, points_of(run(build(name, space), lambda x: bowls(x, n_obj), 20)), 20)


@every_optimizer
@pytest.mark.parametrize("weights", [(1, 0), (0, 0)])
def test_constant_objectives(name, weights):
    results = run(build(name), lambda x: Result(x, 5 + bowls(x).f * weights), 20)
    assert_valid(PLAIN, points_of(results), 20)


@every_optimizer
def test_a_small_discrete_space_is_spent_without_repeats(name):
    space = Space((Axis(4), Axis(3, ordered=False), Axis(2, log_from=1)), 2)
    optimizer = build(name, space)
    assert_valid(space, points_of(run(optimizer, bowls, 100, batch=5)), 24)
    assert optimizer.ask(3).shape == (0, 3)


@every_optimizer
def test_warm_and_expected_points_are_not_proposed(name):
    space = Space((Axis(5), Axis(4)), 2)
    grid = space.snap(np.array([(i / 5 + 0.1, j / 4 + 0.1) for i in range(5) for j in range(4)]))
    grid = np.random.default_rng(0).permutation(grid)
    optimizer = build(name, space)
    optimizer.tell([bowls(x) for x in grid[:10]] + [Result(grid[10], None)])
    optimizer.add_pending(grid[11:14])
    first = optimizer.ask(2)
    optimizer.tell([bowls(x) for x in grid[11:13]])
    assert_valid(space, np.vstack([grid[:14], first, optimizer.ask(10)]), 20)


@every_optimizer
def test_results_outside_the_space_train_a_model_and_nothing_else(name):
    space = Space((Axis(), Axis(), Axis(4)), 2, 1)
    inside = space.snap(np.random.default_rng(0).random((10, 3)))
    outside = inside + np.resize([[1, 0, 0], [0, -1, 0], [0, 0, 0.1], [0, 0, 1], [1e9, 0, 0]], (10, 3))

    def points(outside):
        optimizer = build(name, space)
        optimizer.add_pending(outside[:1])
        optimizer.tell([Result(x, bowls(x).f - 3, -np.ones(1)) for x in outside[1:]])  # they dominate all others
        optimizer.tell([Result(x, bowls(x).f, x[1:2] - 0.9) for x in inside])
        np.testing.assert_array_equal(optimizer.history.x, inside)
        assert not len(optimizer.history.pending)
        resumed = build(name, space)
        resumed.load_state_dict(through_checkpoint(optimizer.state_dict()))
        return resumed.ask(7 if name == "saea_me" else 3)  # which asks for its probes first

    found = points(outside)
    assert_valid(space, found, len(found))
    without_model = name in ("random", "nsga2", "s_nsga2", "mo_cma_es", "theta_dea")
    assert np.array_equal(found, points(outside[:0])) == without_model


@every_optimizer
def test_a_warm_start_may_hold_a_point_twice(name):
    warm = np.random.default_rng(0).random((12, 3))
    optimizer = build(name)
    optimizer.tell([bowls(x) for x in warm] + [Result(x, bowls(x).f + 0.01) for x in warm[:4]])
    assert_valid(PLAIN, np.vstack([warm, points_of(run(optimizer, bowls, 8))]), 20)


@every_optimizer
def test_resumes_exactly_from_any_moment(name):
    def history(interrupt):
        optimizer, pending, asked = build(name, MIXED), [], []
        for n in (3, 6, 5, 4, 5, 4, 4):
            optimizer = interrupt(optimizer)
            asked.append(optimizer.ask(n))
            pending += list(asked[-1])
            optimizer = interrupt(optimizer)
            optimizer.tell([rough(x) for x in pending[2:][::-1]])
            del pending[2:]
        return np.vstack(asked)

    def restore(optimizer):
        fresh = build(name, MIXED)
        fresh.load_state_dict(through_checkpoint(optimizer.state_dict()))
        return fresh

    np.testing.assert_array_equal(history(restore), history(lambda optimizer: optimizer))


@every_optimizer
def test_the_seed_alone_decides_the_points(name):
    def global_states():
        return random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2], torch.get_rng_state()

    def points(seed, global_seed):
        for seed_globally in (random.seed, np.random.seed, torch.manual_seed):
            seed_globally(global_seed)
        before = global_states()
        results = run(build(name, seed=seed), bowls, 20)
        after = global_states()
        assert before[:3] == after[:3] and torch.equal(before[3], after[3])
        return points_of(results)

    first = points(seed=1, global_seed=1)
    np.testing.assert_array_equal(first, points(seed=1, global_seed=2))
    assert not np.array_equal(first[:4], build(name, seed=2).ask(4))


@every_optimizer
def test_tensors_follow_the_device_also_after_a_resume_on_another(name):
    on_cpu = build(name, MIXED)
    with PretendGpu() as gpu:
        results = run(on_cpu, rough, 20)
        assert gpu.gpu_operations == 0
        on_gpu = build(name, MIXED, device="cuda")
        on_gpu.load_state_dict(through_checkpoint(on_cpu.state_dict()))
        results += run(on_gpu, rough, 8)
        through_checkpoint(on_gpu.state_dict())
    assert_valid(MIXED, points_of(results), 28)
    assert (gpu.gpu_operations > 0) == (gpu.operations > 0)


@every_searching_optimizer
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_beats_random_search_at_any_scale(name, scale):
    space = Space.continuous(4, 2)

    def late_median(name):
        results = run(build(name, space), lambda x: Result(x, scale * bowls(x).f), 96, batch=8)
        return np.median([result.f.sum() for result in results[-32:]])

    assert late_median(name) < 0.7 * late_median("random")


@every_searching_optimizer
def test_heads_for_the_least_violation_against_the_objectives(name):
    def evaluate(x):
        return Result(x, np.array([x[0], 1 - x[0]]) + x[1:].sum(), 1e-12 * np.array([2.1 - x[1:].sum()]))

    results = run(build(name, Space.continuous(3, 2, 1)), evaluate, 96, batch=8)
    assert np.median(points_of(results)[-32:, 1:].sum(axis=1)) > 1.35  # 1 by chance, and 0 by the objectives


@every_searching_optimizer
def test_objectives_decide_among_equal_violations(name):
    def evaluate(x):
        return Result(x, np.array([x[0], 1 - x[0]]) + x[1:].sum(), np.ones(1))

    results = run(build(name, Space.continuous(3, 2, 1)), evaluate, 96, batch=8)
    assert np.median(points_of(results)[-32:, 1:].sum(axis=1)) < 0.65  # 1 by chance
