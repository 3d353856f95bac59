"""What the surrogate of `explain` and `predict` learns from, and on which results it is tested."""

import math

import numpy as np
import pandas as pd
import pytest

import orchestrator
from orchestrator.archive.state import RunState
from orchestrator.explanation.results import Results
from tests.kit.invented import invent

pytestmark = pytest.mark.usefixtures("brief_fits")

SQUARE = {"variables": {"a": [0, 1], "b": [0, 1]}, "objectives": {"y": "MINIMIZE"}}


def uniform(n, n_var=2, seed=0):
    return np.random.default_rng(seed).random((n, n_var))


def wave(inputs):
    return {"y": math.sin(9 * inputs["a"]) + inputs["b"] + inputs["load"]}


def test_priors_and_results_outside_the_ranges_teach_the_model_and_do_not_test_it(tmp_path):
    """Seven results alone cannot show one and a half waves."""
    old = invent(tmp_path / "old", SQUARE | {"constants": {"load": 0.5}}, wave, uniform(40))
    vocs = SQUARE | {"constants": {"load": 0}}
    run = orchestrator.Run(invent(tmp_path / "run", vocs, wave, uniform(7, seed=1), warm_start=str(old)))
    run.add(pd.DataFrame([{"a": a, "b": 1.2} | wave({"a": a, "b": 1.2, "load": 0}) for a in (0.2, 0.7)]))
    surrogate, fresh = run.surrogate(), pd.DataFrame(uniform(30, seed=2) * 0.9 + 0.05, columns=["a", "b"])
    assert surrogate.predict(fresh).y.to_numpy() == pytest.approx(np.sin(9 * fresh.a) + fresh.b, abs=0.15)
    found = surrogate.explain()["y"]
    assert found["results"] == 7 and "42 others" in found["verdict"] and "on 7 results" in found["verdict"]


def test_a_result_that_lacks_an_output_teaches_the_others_and_an_excluded_one_none(cli, tmp_path):
    def evaluate(inputs):
        return {"y": inputs["a"]} | ({"z": inputs["b"]} if inputs["a"] < 0.5 else {})

    points = np.column_stack([np.linspace(0, 1, 10), uniform(10, 1)])
    old = invent(tmp_path / "old", SQUARE, evaluate, points)
    vocs = SQUARE | {"objectives": {"y": "MINIMIZE", "z": "MINIMIZE"}}
    run = invent(tmp_path / "run", vocs, evaluate, [], budget=20, warm_start=str(old))
    cli("exclude", run, 0)
    results = Results(RunState.read(run))
    assert [results.training_data(name).ids.tolist() for name in "yz"] == [list(range(1, 10)), [1, 2, 3, 4]]


def test_a_penalty_in_a_constraint_counts_as_a_failure(tmp_path):
    """The objective is a formula of a curve, which the journal does not hold."""

    def evaluate(inputs):
        return {"y": inputs["a"], "heat": 1e9 if inputs["a"] > 0.8 else inputs["b"]}

    vocs, points = SQUARE | {"constraints": {"heat": ["LESS_THAN", 0.5]}}, uniform(40)
    results = Results(RunState.read(invent(tmp_path / "run", vocs, evaluate, points, formulas={"y": "sum(curve**2)"})))
    assert results.training_data("y").ids.tolist() == np.flatnonzero(points[:, 0] <= 0.8).tolist()
    assert results.likely_to_fail(np.array([[0.95, 0.5], [0.5, 0.5]])).tolist() == [True, False]


def test_a_variable_matters_only_where_it_is_active(tmp_path):
    """y = a + slot·2(b - 1/2) has the variance 1/12 + 1/6. With all else fixed, b leaves 1/6, and the slot 1/12."""

    def evaluate(inputs):
        return {"y": inputs["a"] + (inputs["cutout"] == "slot") * 2 * (inputs["b"] - 0.5)}

    variables = {
        "a": [0, 1],
        "cutout": {"choices": ["none", "slot"]},
        "b": {"range": [0, 1], "when": 'cutout == "slot"'},
    }
    x = uniform(50, 3)
    x[:, 1] = np.where(x[:, 1] < 0.5, 0.25, 0.75)
    x[x[:, 1] < 0.5, 2] = 0.5
    found = orchestrator.Run(invent(tmp_path / "run", SQUARE | {"variables": variables}, evaluate, x)).surrogate()
    assert found.explain()["y"]["sensitivity"] == pytest.approx({"a": 1 / 3, "cutout": 1 / 3, "b": 2 / 3}, abs=0.04)
