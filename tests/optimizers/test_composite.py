"""`auto` models the outputs that a formula uses, and applies the formula to its samples."""

import pickle

import numpy as np
import pytest
import torch

from orchestrator.archive.evaluation import Evaluation
from orchestrator.bench.levels import located_batches
from orchestrator.config.vocs import read_study
from orchestrator.engine.results import Results
from orchestrator.optimizers.auto import Auto
from orchestrator.optimizers.auto.formulas import OPERATIONS, TorchFormulas
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.composite import as_table
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.fidelity import with_levels
from orchestrator.study.composite import SMOOTH
from tests.optimizers.harness import run, through_checkpoint
from tests.surrogates.pretend_gpu import PretendGpu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CUBE = {name: [0, 1] for name in "abc"}
TIMES = np.linspace(0, 2, 40)


def study_of(formulas, objectives=None, variables=CUBE, **vocs):
    objectives = objectives or {next(iter(formulas)): "MINIMIZE"}
    return read_study({"vocs": {"variables": variables, "objectives": objectives, **vocs}, "formulas": formulas})


def evaluator(study, simulate):
    def evaluate(x):
        inputs = study.decode(x.tolist())
        outputs = study.parsed.with_outputs(inputs, simulate(*x))
        return Results.of(study, [Evaluation(0, x.tolist(), inputs, outputs, "ok")]).by_id()[0]

    return evaluate


def decay(a, b, c, t=TIMES):
    return (1 + a) * np.exp(-(0.5 + 2 * b) * t) + c * np.sin(2 * t)


MATCHING = study_of({"misfit": f"sum((v - {decay(0.3, 0.6, 0.8).tolist()}) ** 2)"})
MATCH = evaluator(MATCHING, lambda *x: {"v": decay(*x)})


@pytest.mark.parametrize(
    "text",
    [
        "sum((v - [1, 2, 3] * a) ** 2) + -p * +q - p / q",
        "max(v) + min(p, q, 0.5) + mean(v * v) + std(v) + sum(max(v, p)) + std(p, q)",
        "sqrt(p) * exp(q) + log(p) + log(p, 2 + q) + log10(q) + log2(q) + p ** q + pow(p - 2, 3)",
        "sin(p) + cos(q) + tan(p) + tanh(q) + atan(p) + atan2(p, q) + hypot(p, q, a) + degrees(p) + radians(q)",
        "abs(p - q) + fabs(-q) + trapezoid(v ** 2) + trapezoid(v * p, [0, 1, 3]) + sum([p, v, b] ** 2)",
        "v[1] * interp(a, [0, 0.5, 1], v) + sum(v[1:] ** 2) + floor(5 * p) * q + (p if kind == 'x' else q) * cost",
        "twice * twice + pi * shift",
    ],
)
def test_the_formula_of_the_terms_is_the_formula(text):
    formulas = {"f": text, "twice": "2 * p * q", "cost": "a + 2 * b"}
    variables = CUBE | {"kind": {"choices": ["x", "y"]}}
    limits = {"constraints": {"f": ["BOUNDS", 1, 3]}, "constants": {"shift": 3}}
    study = study_of(formulas, {"f": "MAXIMIZE"}, variables, **limits)
    space = pickle.loads(pickle.dumps(study.space))
    x = space.snap(np.random.default_rng(0).random((9, 4)))
    evaluate = evaluator(study, lambda a, b, c, _: {"p": 0.1 + a * b, "q": 0.2 + c, "v": np.array([a, b + 1, c * c])})
    results = [evaluate(point) for point in x]
    lengths = list(map(len, results[0].terms))
    in_torch = TorchFormulas(space, [0, 1, 2], lengths, torch.tensor)
    found = in_torch(torch.tensor(space.encode(x)), torch.tensor(as_table([r.terms for r in results], lengths)))
    np.testing.assert_allclose(found, [result.values for result in results], rtol=1e-9)


def test_each_smooth_operation_is_known_in_torch():
    assert set(SMOOTH.values()) | {"square"} == OPERATIONS.keys()


@pytest.mark.parametrize("text", ["1e3 * p", "-log(p + 1)", "v[0]", "round(p * q)"])
def test_a_formula_without_structure_is_modelled_as_an_output(text):
    assert study_of({"f": text}).space.composite is None


def test_a_curve_is_matched_a_hundred_times_better_from_its_points_than_from_its_misfit():
    by_terms, by_misfit = (
        min(result.f[0] for result in run(Auto(Setup(MATCHING.space, 0, 14)), evaluate, 14, batch=2))
        for evaluate in (MATCH, lambda x: Result(x, MATCH(x).f))
    )
    assert by_terms < by_misfit / 100


@pytest.mark.usefixtures("brief_searches")
def test_a_curve_on_an_adaptive_grid_counts_only_where_a_formula_interpolates_it():
    def simulate(*x):
        t = np.linspace(0, 2, 30 + int(40 * x[0]))
        return {"t": t, "v": decay(*x, t)}

    formulas = {"misfit": "sum((interp([0.2, 1, 1.5], t, v) - 0.7) ** 2)", "energy": "trapezoid(v ** 2, t)"}
    study = study_of(formulas, dict.fromkeys(formulas, "MINIMIZE"))
    optimizer = Auto(Setup(study.space, 0, 12), n_initial=10)
    run(optimizer, evaluator(study, simulate), 12, batch=None)
    saved = optimizer.state_dict()["models"]["banks"]["outputs"]
    assert (saved["composite"], sum(saved["layout"]["lengths"])) == ([0], 3)


def test_the_formulas_own_values_are_modelled_where_those_are_predicted_better():
    study, rng = study_of({"f": "p - q"}), np.random.default_rng(0)

    def simulate(a, b, c):
        drift = rng.normal(0, 3)  # which cancels in the difference
        return {"p": drift + (a - 0.3) ** 2, "q": drift - (b - 0.6) ** 2 - c}

    optimizer, evaluate = Auto(Setup(study.space, 0, 30)), evaluator(study, simulate)
    optimizer.tell([evaluate(x) for x in rng.random((20, 3))])
    assert min(evaluate(x).f[0] for x in optimizer.ask(2)) < 0.01


@pytest.mark.usefixtures("brief_searches")
def test_a_few_results_with_terms_do_not_displace_many_without():
    optimizer, x = Auto(Setup(MATCHING.space, 0, 100)), np.random.default_rng(0).random((64, 3))
    optimizer.tell([Result(point, MATCH(point).f) for point in x[4:]] + [MATCH(point) for point in x[:4]])
    optimizer.ask(1)
    saved = optimizer.state_dict()["models"]["banks"]["outputs"]
    assert (saved["composite"], saved["layout"]["lengths"]) == ([], [40])


def test_the_worst_of_two_stresses_is_held_at_its_limit_where_they_cross():
    study = study_of({"worst": "max(p, q)"}, {"mass": "MINIMIZE"}, constraints={"worst": ["LESS_THAN", 1]})
    evaluate = evaluator(study, lambda a, b, c: {"p": 2 - 2 * a - c, "q": 1.6 - 2 * b, "mass": a + b + 3 * c})
    results = run(Auto(Setup(study.space, 0, 12)), evaluate, 12, batch=2)
    assert min(result.f[0] for result in results if result.g[0] <= 0) == pytest.approx(0.8, abs=0.01)


def told():
    optimizer = Auto(Setup(MATCHING.space, 0, 100))
    optimizer.tell([MATCH(x) for x in np.random.default_rng(0).random((16, 3))])
    return optimizer


def test_a_large_batch_follows_the_terms():
    assert np.median(np.abs(told().ask(17) - [0.3, 0.6, 0.8]).max(axis=1)) < 0.05


@pytest.mark.usefixtures("brief_searches")
def test_a_checkpoint_restores_the_terms_also_on_the_gpu():
    optimizer, restored = told(), Auto(Setup(MATCHING.space, 0, 100, "cuda"))
    optimizer.ask(1)
    restored.load_state_dict(through_checkpoint(optimizer.state_dict()))
    with PretendGpu():
        np.testing.assert_allclose(restored.ask(1), optimizer.ask(1))
        restored.retune()
        assert len(restored.ask(17)) == 17


@pytest.mark.usefixtures("brief_searches")
def test_both_fidelity_levels_model_the_curve_behind_a_misfit():
    vocs, levels = {"variables": CUBE, "objectives": {"misfit": "MINIMIZE"}}, {"coarse": {}, "fine": {}}
    formulas = {"misfit": f"sum((v - {decay(0.3, 0.6, 0.8).tolist()}) ** 2)"}
    study = read_study({"vocs": vocs, "formulas": formulas, "fidelity": levels})

    def simulate(id, point):
        x, level = point[:-1].tolist(), int(point[-1])
        outputs = study.parsed.with_outputs(study.decode(x), {"v": decay(*x) + 0.2 * (1 - level) * TIMES})
        return Evaluation(id, x, study.decode(x), outputs, "ok", level=level)

    optimizer = with_levels(Auto, Setup(study.space, 0, 8), {}, 2)
    for batch in located_batches(optimizer, optimizer.ask, 8, [0.08, 1]):
        optimizer.tell(Results.of(study, [simulate(*each) for each in enumerate(batch)]).by_id())
    assert [level["models"]["banks"]["outputs"]["composite"] for level in optimizer.state_dict()["by_level"]] == [
        [0]
    ] * 2
