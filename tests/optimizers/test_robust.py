"""`auto` in a robust study, against yields and means in closed form."""

import numpy as np
import pytest
from scipy.stats import norm

from orchestrator.config.vocs import read_study
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.auto.robust import normal_errors
from orchestrator.optimizers.base import Setup
from tests.optimizers.harness import points_of, run, through_checkpoint
from tests.optimizers.test_composite import evaluator
from tests.surrogates.pretend_gpu import PretendGpu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VARIABLES = {name: {"range": [0, 1], "tolerance": 0.05} for name in "ab"}


def robust(vocs, level=0.95, **formulas):
    vocs = {"variables": VARIABLES, "objectives": {"f": "MINIMIZE"}} | vocs
    return read_study({"vocs": vocs, "formulas": formulas, "robust": level})


# Both limits hold with the chance Φ((a − 0.3)/0.05)·Φ((b − 0.4)/0.05). One is simulated, and the other is known.
CORNER = robust({"constraints": {"g": ["GREATER_THAN", 0.6], "gap": ["GREATER_THAN", 0]}}, gap="b - 0.4")
AT_CORNER = evaluator(CORNER, lambda a, b: {"f": a + b + 3 * (a - 0.4) ** 2, "g": 2 * a})


def true_yield(x):
    return norm.cdf((x - [0.3, 0.4]) / 0.05).prod(axis=-1)


def told(device="cpu"):
    optimizer = Auto(Setup(CORNER.space, 0, 40, device))
    optimizer.tell([AT_CORNER(x) for x in optimizer.ask(16)])
    return optimizer


def test_a_designs_yield_and_mean_are_those_in_closed_form():
    optimizer = told()
    optimizer.posterior(), optimizer.retune()  # the front is judged after more than one round of tuning
    posterior = optimizer.posterior()[0].outputs
    for x in np.array([[0.35, 0.5], [0.4, 0.42], [0.6, 0.99]]):
        (mean,), chances = posterior.builds(x, normal_errors(256, 2))
        assert chances.mean() == pytest.approx(true_yield(x), abs=0.01)
        assert mean == pytest.approx(x.sum() + 3 * (x[0] - 0.4) ** 2 + 3 * 0.05**2, abs=0.003)


@pytest.mark.parametrize("n", [2, 17])
def test_the_search_keeps_from_two_limits_just_what_the_yield_needs(n):
    yields = true_yield(told().ask(n))
    assert 0.94 < np.median(yields) < 0.985


def test_of_a_sharp_peak_and_a_broad_one_the_robust_search_takes_the_broad_one():
    def peaks(a):
        return {"f": -np.exp(-(((a - 0.25) / 0.04) ** 2)) - 0.75 * np.exp(-(((a - 0.7) / 0.2) ** 2))}

    def chosen(level):
        study = robust({"variables": {"a": VARIABLES["a"]}}, level)
        optimizer = Auto(Setup(study.space, 0, 40), n_initial=20)
        return np.median(points_of(run(optimizer, evaluator(study, peaks), 23, batch=None)[20:]))

    assert chosen(None) == pytest.approx(0.25, abs=0.02)
    assert chosen(0.95) == pytest.approx(0.7, abs=0.04)


@pytest.mark.usefixtures("brief_searches")
def test_a_checkpoint_restores_it_also_on_the_gpu():
    optimizer, restored = told(), Auto(Setup(CORNER.space, 0, 40, "cuda"))
    restored.load_state_dict(through_checkpoint(optimizer.state_dict()))
    with PretendGpu():
        np.testing.assert_allclose(restored.ask(1), optimizer.ask(1))


def test_errors_move_each_kind_of_variable_in_its_own_unit():
    variables = {
        "log": {"range": [1, 100], "scale": "log", "tolerance": 2},
        "step": {"range": [0, 1], "step": 0.25, "tolerance": 0.1},
        "count": {"range": [1, 50], "type": "int", "scale": "log", "tolerance": 1.3},
        "idle": {"range": [0, 1], "tolerance": 0.1, "when": "step > 0.5", "default": 7},
    }
    study = robust({"variables": variables})
    x = np.array([study.encode({"log": 100, "step": 0.25, "count": 50, "idle": None})])
    moved = study.values_at(study.space.tolerances.perturb(x, np.array([[1.0] * 4, [-3.0] * 4]))[:, 0])
    np.testing.assert_allclose(list(moved.values()), [[102, 94], [0.35, -0.05], [51, 46], [7, 7]])
