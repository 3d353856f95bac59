"""Known constraints and objectives, and the user's reference point."""

import itertools

import numpy as np
import pytest

from orchestrator.config.vocs import read_study
from orchestrator.errors import StudyError
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.study.conflicts import allowed_point
from tests.optimizers.harness import bowls, points_of, run
from tests.optimizers.test_contract import PLAIN, QUICK, build

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def study_of(variables, limits, objectives=("f", "g"), **formulas):
    """`limits` are formulas that must be at least 0."""
    formulas |= {f"c{i}": text for i, text in enumerate(limits)}
    constraints = {f"c{i}": ["GREATER_THAN", 0] for i in range(len(limits))}
    vocs = {"variables": variables, "objectives": dict.fromkeys(objectives, "MINIMIZE"), "constraints": constraints}
    return read_study({"vocs": vocs, "formulas": formulas})


def ordered(n, entry=(0, 1), gap=0):
    return study_of({f"z{i}": entry for i in range(n)}, [f"z{i + 1} - z{i} - {gap}" for i in range(n - 1)])


def evaluator(study, simulate):
    def evaluate(x):
        (f,), (g,) = study.score([(study.decode(x.tolist()), dict(zip("fg", simulate(x), strict=False)))])
        return Result(x, f, g)

    return evaluate


EIGHT = ordered(8, gap=0.01)


@pytest.mark.usefixtures("brief_searches")
@pytest.mark.parametrize("name", QUICK)
def test_no_optimizer_leaves_eight_ordered_positions(name):
    x = points_of(run(build(name, EIGHT.space), evaluator(EIGHT, lambda x: bowls(x).f), 24, batch=None))
    assert len(np.unique(x, axis=0)) == 24
    assert np.diff(x).min() >= 0.01


def test_an_optimizer_that_knows_nothing_of_them_is_projected_onto_the_boundary():
    class Stubborn(Optimizer):
        def propose(self, n):
            return np.array([[0.1, 0.6, 0.2, 0.9]])

    study = ordered(4)
    results = run(
        Stubborn(Setup(study.space, 0, 9), n_initial=2, batch_size=1), evaluator(study, lambda x: x[:2]), 3, 1
    )
    np.testing.assert_allclose(results[-1].x, [0.1, 0.4, 0.4, 0.9], atol=1e-6)  # isotonic regression


@pytest.mark.parametrize(
    "study",
    [ordered(8), ordered(14), study_of({f"z{i}": [0, 1] for i in range(8)}, ["(z0<z1<z2<z3<z4<z5<z6<z7) - 1"])],
    ids=["eight", "fourteen", "truth value"],
)
def test_the_initial_design_has_the_moments_of_order_statistics(study):
    n = len(study.variables)
    x, k = Auto(Setup(study.space, 0, 999), n_initial=200).ask(200), np.arange(1, n + 1)
    np.testing.assert_allclose(x.mean(axis=0), k / (n + 1), atol=0.04)
    np.testing.assert_allclose(x.std(axis=0), np.sqrt(k * (n + 1 - k) / (n + 2)) / (n + 1), rtol=0.3)


def test_both_of_two_small_islands_are_sampled():
    study = study_of({"a": [0, 1], "b": [0, 1]}, ["0.002 - min(hypot(a - 0.1, b - 0.2), hypot(a - 0.9, b - 0.6))"])
    assert 0.3 < (study.space.sample(np.random.default_rng(0), 200)[:, 0] < 0.5).mean() < 0.7


def test_a_discrete_region_is_spent_exactly_with_its_boundary():
    study = ordered(3, {"range": [0.1, 0.7], "step": 0.1}, gap=0.2)
    results = run(build("nsga2", study.space), evaluator(study, lambda x: x[:2]), 99)
    found = sorted(tuple(round(10 * study.decode(r.x)[f"z{i}"]) for i in range(3)) for r in results)
    assert found == [z for z in itertools.product(range(1, 8), repeat=3) if min(np.diff(z)) >= 2]


def test_the_constraints_that_conflict_are_named():
    study = study_of(dict.fromkeys("abc", (0, 1)), ["c - 0.2", "a - b - 0.1", "a + c - 0.1", "b - a"])
    with pytest.raises(StudyError) as refusal:
        allowed_point(study)
    assert [line.split()[0] for line in str(refusal.value).splitlines()[1:-1]] == ["c1", "c3"]


def test_auto_reaches_an_optimum_on_a_curved_boundary_without_a_model_of_it():
    study = study_of(dict.fromkeys("abc", (0, 1)), ["0.25 - a**2 - b**2 - c**2"], objectives="f")
    optimizer = Auto(Setup(study.space, 0, 16))
    results = run(optimizer, evaluator(study, lambda x: [-x @ [1, 2, 2]]), 16)
    assert min(result.f[0] for result in results) == pytest.approx(-1.5, abs=0.002)
    assert len(optimizer.state_dict()["models"]["banks"]["outputs"]["theta"]) == 1


def test_auto_takes_a_rugged_objective_from_its_formula():
    variables = {"a": [0, 1], "b": [0, 1], "kind": {"choices": ["x", "y"]}}
    study = study_of(variables, [], objectives=("f", "cost"), cost="1 - a + sin(40 * b)**2 + (kind == 'x')")
    optimizer = Auto(Setup(study.space, 0, 16))
    f = np.array([result.f for result in run(optimizer, evaluator(study, lambda x: [x[0]]), 16)])
    assert np.median(f[8:].sum(axis=1)) < 1.01  # 2 by chance
    assert len(optimizer.state_dict()["models"]["banks"]["outputs"]["theta"]) == 1


def test_a_large_batch_follows_a_formula_up_to_a_known_limit():
    study = study_of(dict.fromkeys("ab", (0, 1)), ["b - 0.5 * a"], objectives=("f", "cost"), cost="1 - a + b")
    optimizer, evaluate = Auto(Setup(study.space, 0, 100)), evaluator(study, lambda x: [x[0]])
    optimizer.tell([evaluate(x) for x in optimizer.ask(12)])
    a, b = optimizer.ask(24).T
    assert (b >= 0.5 * a).all() and np.median(b - 0.5 * a) < 0.01 and np.ptp(a) > 0.7


def test_auto_spends_its_budget_below_the_reference_point():
    def share_inside(reference_point):
        optimizer = Auto(Setup(PLAIN, 0, 28))
        optimizer.guide(reference_point=reference_point)
        return np.mean([result.f[0] < 0.05 for result in run(optimizer, bowls, 28)[-12:]])

    assert share_inside([0.05, None]) > 0.8
    assert share_inside(None) < 0.6
