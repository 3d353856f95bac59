"""`explain`, `predict`, tolerances and noise, against functions whose answers are known in closed form."""

import csv
import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

import orchestrator
from orchestrator.archive.state import RunState
from orchestrator.explanation import results
from orchestrator.reporting.report import model as section
from orchestrator.surrogates.gaussian_process import GaussianProcess, Posterior
from orchestrator.surrogates.inference import Inference
from orchestrator.surrogates.kernels import SquaredExponential
from tests.kit.invented import invent, ishigami

SQUARE = {"variables": {"a": [0, 1], "b": [0, 1]}, "objectives": {"y": "MAXIMIZE"}}
MIXED = {
    "variables": {
        "gain": {"range": [1, 100], "scale": "log", "tolerance": 0.3},
        "n": {"range": [0, 4], "type": "int"},
        "metal": {"choices": ["=iron", "tin"]},
        "gap": {"range": [0, 1], "unit": "m"},
    },
    "objectives": {"y": "MINIMIZE"},
    "constraints": {"heat": ["LESS_THAN", 0.52]},
    "constants": {"load": 2},
}


def uniform(n, n_var, seed=0):
    return np.random.default_rng(seed).random((n, n_var))


def mixed(inputs):
    if inputs["gap"] > 0.8:
        raise RuntimeError("too wide")
    y = math.log10(inputs["gain"]) + 0.25 * inputs["n"] + (inputs["metal"] == "tin")
    return {"y": y, "heat": inputs["gap"], "double": 2 * y, "label": "text"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Evaluation 0 has a gain of 10 and a gap of 0.5. It ends at the cells' centres, as a search's points do."""
    x = np.vstack([[0.5, 0.5, 0.25, 0.5], uniform(59, 4)])
    x[:, 1:3] = (np.floor(x[:, 1:3] * [5, 2]) + 0.5) / [5, 2]
    return invent(tmp_path_factory.mktemp("mixed") / "run", MIXED, mixed, x)


@pytest.fixture(scope="module")
def surrogate(run):
    return orchestrator.Run(run).surrogate()


def test_ishigami_has_the_indices_of_its_closed_form(cli, tmp_path):
    vocs, evaluate, exact = ishigami()
    assert exact == pytest.approx([0.5576, 0.4424, 0.2437], abs=1e-4)  # as Saltelli et al. print them
    found = json.loads(cli("explain", invent(tmp_path / "run", vocs, evaluate, uniform(250, 3)), "--json").out)["y"]
    assert list(found["sensitivity"].values()) == pytest.approx(exact, abs=0.05)
    assert found["r2"] > 0.95 and 0.8 < found["coverage"] < 0.97 and found["noise"] is None


def test_log_integer_and_categorical_variables_with_failures(surrogate):
    found, variances = surrogate.explain()["y"], np.array([4 / 12, 0.25**2 * 2, 0.25, 0])
    assert list(found["sensitivity"].values()) == pytest.approx(variances / variances.sum(), abs=0.02)
    assert "Simulations fail in about" in found["verdict"]


def test_indices_keep_to_the_known_constraints_and_differ_near_the_front(tmp_path):
    """On the triangle a + b < 1, Var(a | b) = (1 - b)²/12 has the mean 1/24, and Var(a) is 1/18."""
    vocs = SQUARE | {"objectives": {"a": "MAXIMIZE"}, "constraints": {"sum": ["LESS_THAN", 1]}}
    formulas = {"sum": "a + b", "kink": "a + 10 * max(b - 0.5, 0)"}
    path = invent(tmp_path / "run", vocs, lambda inputs: {}, [[0.7, 0.1]], formulas=formulas)
    found = orchestrator.Run(path).surrogate("kink").explain()
    assert found["a"]["sensitivity"] == pytest.approx({"a": 0.75, "b": 0}, abs=0.04)
    assert found["kink"]["sensitivity"]["b"] > 0.8
    assert found["kink"]["sensitivity_near_front"] == pytest.approx({"a": 1, "b": 0}, abs=0.04)


def test_pure_noise_gets_no_ranking_however_its_results_cluster(cli, tmp_path):
    """Each of 20 values is repeated close by, so that leaving one result out would give an R² near 1."""
    rng = np.random.default_rng(0)
    values, points = list(rng.normal(size=20).repeat(3)), uniform(20, 2).repeat(3, 0) * 0.99 + uniform(60, 2) / 1000
    path = invent(tmp_path / "run", SQUARE, lambda inputs: {"y": values.pop(0)}, points)
    found = orchestrator.Run(path).surrogate().explain()["y"]
    assert found["r2"] < 0.3 and found["sensitivity"] is None and found["sensitivity_near_front"] is None
    assert found["verdict"].startswith("Cannot tell")


@pytest.mark.usefixtures("brief_fits")
@pytest.mark.parametrize("n", [0, 3, 12])
def test_too_few_results_are_said_in_words(cli, tmp_path, n):
    path = invent(tmp_path / "run", SQUARE, lambda inputs: {"y": inputs["a"]}, uniform(n, 2), budget=20)
    out = cli("explain", path).out
    assert "too few" in out and "whole range" not in out
    (tmp_path / "designs.csv").write_text("a,b\n0.5,0.5\n")
    called = cli("predict", path, "designs.csv")
    assert called.out.endswith(",,,\n") == (n < 8) and "too few" in called.err


def test_predict_goes_row_for_row_and_flags_what_it_doubts(cli, run, tmp_path):
    before = {file: file.read_bytes() for file in run.rglob("*") if file.is_file()}
    rows = ["0,5;10;2;TIN;2", "0,5;1000;2;tin;2", "0,5;10;2;gold;2", "0,97;10;2;=iron;2", "0,5;10;2;tin;3"]
    (tmp_path / "designs.csv").write_text("\n".join(["My designs", "Gap;gain;n;metal;load", *rows, ""]))
    called = cli("predict", run, "designs.csv", "--output", "double")
    header, *found = csv.reader(called.out.splitlines())
    assert header == [*MIXED["variables"], *(n + end for n in ("y", "heat", "double") for end in ("", ".low", ".high"))]
    assert [float(found[0][column]) for column in (4, 7, 10)] == pytest.approx([2.5, 0.5, 5], abs=0.01)
    assert float(found[1][5]) < 4.5 < float(found[1][6]) and float(found[1][6]) - float(found[1][5]) > 1
    assert found[2][4:] == found[4][4:] == [""] * 9 and found[3][2] == "'=iron"
    for words in ("line 4: 'gain' is out of range", "line 5: 'metal' is outside", "line 7: the constant 'load'"):
        assert words in called.err
    assert "line 3" not in called.err
    assert before == {file: file.read_bytes() for file in run.rglob("*") if file.is_file()}


def test_a_design_far_from_the_results_or_among_failures_is_flagged(tmp_path):
    def evaluate(inputs):
        return {"y": -1e30 if inputs["a"] > 0.4 else inputs["a"] + inputs["b"]}  # a penalty counts as a failure

    surrogate = orchestrator.Run(invent(tmp_path / "run", SQUARE, evaluate, uniform(40, 2) / 2)).surrogate()
    found = surrogate.predict(pd.DataFrame({"a": [0.2, 0.1, 0.49], "b": [0.2, 0.95, 0.2]}, index=list("pqr")))
    assert found.y.p == pytest.approx(0.4, abs=0.01) and found.warning.p == ""
    assert "far from all results" in found.warning.q and "failed" in found.warning.r


def test_tolerances_give_the_spread_the_chance_and_the_blame(surrogate):
    found = surrogate.spread(0, {"gap": 0.02, "n": 0.01})
    assert found["tolerances"] == {"gain": 0.3, "n": 0.01, "gap": 0.02}
    assert found["outputs"]["y"]["std"] == pytest.approx(math.hypot(0.03 / math.log(10), 0.0025), rel=0.05)
    assert [found["outputs"][name]["blame"] for name in ("y", "heat")] == ["gain", "gap"]
    assert found["feasible"] == pytest.approx(norm.cdf(1), abs=0.02)


def test_the_command_takes_tolerances_for_a_run_that_has_ended(cli, run):
    out = " ".join(cli("explain", run, "--at", 0, "--tolerance", "gap=0.02", "--tolerance", "gain=0").out.split())
    assert "deviations: gap 0.02 m." in out and "heat: mean 0.5" in out and "staying feasible is 84%" in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--output doubel", "Did you mean 'double'"),
        ("--output label", "no numeric output 'label'"),
        ("--at 999", "no finished evaluation 999"),
        ("--tolerance gap=1", "--at ID"),
        ("--at 0 --tolerance gap=1mm", "plain number"),
        ("--at 0 --tolerance gap=nan", "0 or more"),
        ("--at 0 --tolerance gap=5", "wider than its whole range"),
        ("--at 0 --tolerance metal=1", "has choices"),
        ("--at 0 --tolerance gpa=1", "no variable 'gpa'"),
        ("--at 0 --tolerance gain=0", "No variable has a tolerance"),
    ],
)
def test_a_bad_call_names_its_cause(cli, run, arguments, words):
    assert words in cli("explain", run, *arguments.split(), code=2).err


@pytest.mark.parametrize("noise", [0.0, 0.15])
def test_front_and_report_show_the_estimate_of_a_noisy_objective(cli, tmp_path, monkeypatch, caplog, noise):
    def evaluate(inputs):
        return {"y": 10 - 20 * (inputs["a"] - 0.5) ** 2 - 5 * (inputs["b"] - 0.5) ** 2 + noise * rng.normal()}

    rng = np.random.default_rng(1)
    path = invent(tmp_path / "run", SQUARE, evaluate, 0.5 + (uniform(60, 2) - 0.5) * np.geomspace(1, 0.05, 60)[:, None])
    if not noise:  # a smooth output must be answered without the full model, which loads torch
        monkeypatch.setitem(sys.modules, "orchestrator.explanation.fit", None)
    called = cli("front", path)
    assert "could not be searched" not in called.err + caplog.text
    best = dict(zip(*(line.split() for line in called.out.splitlines()), strict=True))
    assert ("finds noise in y" in called.err) == ("y.estimate" in best) == bool(noise)
    if noise:
        assert float(best["y"]) > 10.15 and float(best["y.estimate"]) == pytest.approx(10, abs=0.08)
        assert "y.estimate" not in cli("front", path, "--format", "csv").out
        page = orchestrator.report(path, file=tmp_path).read_text()
        assert "finds noise in y" in page and '"name":"y.estimate"' in page


def test_with_levels_the_truth_is_predicted_and_alone_tested(tmp_path):
    def evaluate(inputs):
        return {"y": inputs["scale"] * (math.sin(9 * inputs["a"]) + inputs["b"]) + 5 * (inputs["scale"] - 1)}

    levels = {"coarse": {"constants": {"scale": 2}, "cost": 0.1}, "fine": {"constants": {"scale": 1}, "cost": 1}}
    cheap = [{"a": a, "b": b, "scale": 2, "fidelity": "coarse"} for a, b in uniform(60, 2).tolist()]
    rows = cheap + [row | {"scale": 1, "fidelity": "fine"} for row in cheap[:16]]
    run = orchestrator.Run(invent(tmp_path / "run", SQUARE, evaluate, [], budget=5, fidelity=levels))
    run.add(pd.DataFrame([row | evaluate(row) for row in rows]))
    fresh, surrogate = pd.DataFrame(uniform(50, 2, seed=1) * 0.9 + 0.05, columns=["a", "b"]), run.surrogate()
    assert surrogate.predict(fresh).y.to_numpy() == pytest.approx(np.sin(9 * fresh.a) + fresh.b, abs=0.1)
    assert surrogate.explain()["y"]["results"] == 16


@pytest.mark.usefixtures("brief_fits")
def test_a_run_of_format_1_is_explained(cli, tmp_path):
    run = shutil.copytree(Path(__file__).parents[1] / "runs" / "format-1" / "run", tmp_path / "run")
    assert list(json.loads(cli("explain", run, "--json").out)) == list(RunState.read(run).study.scored_names)


def test_a_large_run_is_thinned_and_keeps_its_best(run, monkeypatch):
    monkeypatch.setattr(results, "MOST_RESULTS", 12)
    ids = results.Results(RunState.read(run)).training_data("y").ids
    assert len(set(ids)) == 12 and orchestrator.Run(run).front().id[0] in ids


def test_a_fault_in_the_model_costs_the_report_only_its_section(run, tmp_path, monkeypatch):
    monkeypatch.setattr(section, "explain", lambda *_: 1 / 0)
    page = orchestrator.report(run, file=tmp_path).read_text()
    assert "could not be fitted: ZeroDivisionError" in page and 'data-name="front"' in page


def test_leaving_a_group_out_equals_the_posterior_without_it():
    x, new, gp = uniform(30, 2), uniform(2, 2, seed=1), GaussianProcess(SquaredExponential(2))
    y, groups = np.sin(5 * x[:, :1]), [np.arange(0), np.arange(5, 20)]
    whole = Inference(Posterior(gp, x, y))
    both = np.vstack([x, new])
    gram = np.exp(-cdist(both, both, "sqeuclidean")) + 0.05 * np.eye(32)  # the untuned kernel
    for i, (group, *found) in enumerate(zip(groups, *whole.marginals_without(new, groups), strict=True)):
        kept = np.delete(np.arange(30), group)
        weights = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, 30 + i])
        assert found == pytest.approx(
            [weights @ whole.scores(y[kept, 0]), (1.05 - weights @ gram[kept, 30 + i]) ** 0.5]
        )
