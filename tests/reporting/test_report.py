"""What the report says and draws, without a browser."""

import html
import json
import re

import numpy as np
import pytest
from pymoo.indicators.hv import HV

import orchestrator
from orchestrator.archive.directory import RunDirectory
from orchestrator.reporting.charts.description import wants_log
from tests.kit.invented import closing_in, invent, sphere
from tests.reporting.cases import VOCS, known_run, run_named

pytestmark = pytest.mark.usefixtures("brief_fits")


def written(*runs):
    return orchestrator.report(*runs, file=runs[0].parent / "report.html").read_text()


def words(page):
    body = re.sub(r"<(script|style)(?:[^<]+|<(?!/\1>))*+</\1>", "", page)
    return " ".join(html.unescape(re.sub("<.*?>", " ", body, flags=re.DOTALL)).split())


def embedded(page):
    return [json.loads(text) for text in re.findall('<script type="application/json">(.*?)</script>', page)]


def test_the_summary(cli, tmp_path):
    run = known_run(tmp_path / "run")
    cli("report", run)
    text = words((tmp_path / "report.html").read_text())
    for expected in (
        "is complete, with 8 of 8 evaluations finished. 3 failed. The commonest cause (2 of them)",
        "The front has 3 designs",
        "size from 1 nm to 4 nm and gain from 6 to 2",
        "The hypervolume grew by 5.9% over the last 4 evaluations",  # from 17 to 18
        "Evaluation 3, with size = 2 nm and gain = 5, is the most balanced",
        "at most 34% of the front's span",
        "Some of the front's 3 designs are at a bound: gap (upper, 5 mm) in 2 of them.",
        f"2 × mesh 4 collapsed at z = 1e-3 Evaluations 2, 5. The log of 5: {run}/work/000005/simulator.log",
        "1 × It timed out",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"count": 0}, "No evaluation has finished yet"),
        (
            {"vocs": VOCS | {"constraints": {"heat": ["GREATER_THAN", 7]}}},
            "at least 7, but the nearest value so far is 6",
        ),
        (
            {"vocs": VOCS | {"objectives": {"gain": "MAXIMIZE"}}, "reference_point": None},
            "7 is the best, with gain = 6",
        ),
        ({"reference_point": {"size": 5e-9, "gain": 50}}, "No design beats the reference point"),
        ({"reference_point": {"size": 5e-9, "gain": 50}}, "with orchestrate resume RUN_DIR"),  # without backticks
        ({"reference_point": {"size": 1.5e-9, "gain": 0}}, "Evaluation 0, with size = 1 nm and gain = 2, is the only"),
        ({"count": 1}, "there is no trade-off yet"),
    ],
)
def test_the_summary_of_a_run_with_no_trade_off_or_trend(tmp_path, changes, expected):
    assert expected in words(written(known_run(tmp_path / "run", **changes)))


def test_a_run_in_progress_and_one_with_only_failures(tmp_path):
    run = invent(tmp_path / "run", VOCS, lambda inputs: 1 / 0, [[0.5, 0.5]], budget=9)
    with RunDirectory.open(run):
        text = words(written(run))
    assert "is in progress, with 1 of 9" in text
    assert "No evaluation has succeeded yet" in text


def test_a_run_with_only_imported_results(tmp_path):
    run = known_run(tmp_path / "run", count=0, warm_start=str(known_run(tmp_path / "earlier")), earlier_results="keep")
    assert "It also has 8 imported results. Result The front has 3 designs" in words(written(run))


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_reference_point_that_overflows_the_hypervolume(cli, tmp_path):
    vocs, evaluate = sphere(2, 2)
    far = {"f1": 1e300, "f2": 1e300}
    runs = [invent(tmp_path / name, vocs, evaluate, closing_in(30, 2, 2), reference_point=far) for name in "ab"]
    assert "too large for a hypervolume" in words(written(*runs))
    assert "too large for a hypervolume" in cli("status", runs[0], "--watch").out
    assert '"hypervolume": null' in cli("status", runs[0], "--json").out  # JSON has no Infinity


def test_the_compromise_on_a_concave_front_is_its_middle(tmp_path):
    run = invent(tmp_path / "run", *sphere(2, 2), [[0, 0.5], [0.5, 0.52], [1, 0.5]])
    assert "Compromise Evaluation 1," in words(written(run))


def test_the_figures_hold_the_runs_values(tmp_path):
    figures = orchestrator.Run(known_run(tmp_path / "run")).figures()
    points = {trace.name: np.column_stack([trace.x, trace.y]).round(9).tolist() for trace in figures["front"].data}
    assert points == {"infeasible (1)": [[1, 9]], "dominated (1)": [[3, 1]], "front (3)": [[1, 2], [2, 5], [4, 6]]}
    assert figures["front"].layout.template.layout.plot_bgcolor == "white"
    assert figures["front"].layout.xaxis.title.text == "size (nm)"
    assert figures["convergence"].data[0].y == pytest.approx([0, 8, 8, 8, 17, 17, 17, 17, 18])
    assert [trace.y for trace in figures["variables"].data] == [(0, 3, 7), (5, 5, 2)]
    assert [(note.text, note.xref) for note in figures["variables"].layout.annotations] == [
        ("at the upper bound", "x2 domain")
    ]
    assert figures["front"].data[-1].hovertext[1].startswith("evaluation 3<br>size = 2 nm<br>gain = 5")
    bars = {trace.name: len(trace.x) for trace in figures["timeline"].data if trace.name}
    assert bars == {"succeeded (5)": 5, "timed out (1)": 1, "failed (2)": 2}


def test_the_hypervolume_curve_against_pymoo(tmp_path):
    reference = {"f1": 1.5, "f2": 1.5, "f3": 1.5}
    run = orchestrator.Run(invent(tmp_path / "run", *sphere(5, 3), closing_in(40, 5, 3), reference_point=reference))
    f, curve = run.evaluations()[list(reference)].to_numpy(), run.figures()["convergence"].data[0]
    assert curve.y[1:] == pytest.approx([HV(ref_point=np.full(3, 1.5))(f[:n]) for n in range(1, 41)])


def test_a_curve_of_few_samples_is_not_drawn_as_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.reporting.convergence._STEPS", 5)
    run = orchestrator.Run(invent(tmp_path / "run", *sphere(3, 2), closing_in(200, 3, 2)))
    curve = run.figures()["convergence"].data[0]
    assert (curve.line.shape, curve.mode, curve.y[-1]) == (
        "linear",
        "lines+markers",
        pytest.approx(run.status().hypervolume),
    )
    assert sum(x < 100 for x in curve.x) > 5


def test_a_large_figure_is_thinned_but_keeps_its_outlier(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.reporting.interactive.POINTS", 100)
    on_front = [[u, 0.5] for u in np.linspace(0, 1, 300)]
    near = [[u, 0.6] for u in np.linspace(0.1, 0.9, 300)]
    front = orchestrator.Run(invent(tmp_path / "run", *sphere(2, 2), [*on_front, [0.5, 1], *near])).figures()["front"]
    assert all(len(trace.x) <= 100 and "thinned" in trace.name for trace in front.data)
    assert 300 in front.data[0].customdata


def test_an_axis_is_logarithmic_only_where_values_crowd_at_its_low_end():
    assert wants_log(np.geomspace(1, 1e4, 50))
    assert not wants_log(np.linspace(1e-4, 1, 50))
    assert not wants_log(np.array([0, 1, 1, 1e4]))


def test_runs_are_compared_at_one_reference_point_and_at_equal_cost(tmp_path):
    swapped = VOCS | {"objectives": dict(reversed(VOCS["objectives"].items()))}
    known_run(tmp_path / "sweep/0")
    known_run(tmp_path / "sweep/1", count=2, vocs=swapped, reference_point={"size": 2e-9, "gain": 1})
    page = written(tmp_path / "sweep")
    assert "sweep/0 has the largest hypervolume at the end. sweep/0 and sweep/1 share the largest" in words(page)
    assert "sweep/0 random 0 finished 8 3 3 18 8 3 sweep/1 random 0 stopped 2 0 1 8 8 1" in words(page)
    assert [trace["y"][-1] for trace in embedded(page)[1]["panels"][0]["traces"]] == pytest.approx([18, 8])


def test_a_comparison_charges_imported_results(tmp_path):
    cold = known_run(tmp_path / "cold")
    page = written(cold, known_run(tmp_path / "warm", count=0, warm_start=str(cold), earlier_results="keep"))
    first, second = embedded(page)[1]["panels"][0]["traces"]
    assert (first["x"], first["y"]) == (second["x"], second["y"]) and "as much budget" in words(page)


def test_a_cheap_level_is_judged_and_ranks_the_variables_while_the_last_has_few_results(tmp_path):
    def evaluate(inputs):
        return {"y": (3 * inputs["a"] + inputs["b"]) * inputs["scale"]}

    vocs = {"variables": {"a": [0, 1], "b": [0, 1]}, "objectives": {"y": "MINIMIZE"}}
    levels = {"coarse": {"constants": {"scale": 2}, "cost": 0.1}, "fine": {"constants": {"scale": 1}, "cost": 1}}
    points = [*(x := np.random.default_rng(0).random((31, 2))), *x[:7]]
    on = [0] * 31 + [1] * 7
    crashing = lambda inputs: 1 / 0 if inputs["a"] == x[30, 0] else evaluate(inputs)  # noqa: E731
    run = orchestrator.Run(invent(tmp_path / "run", vocs, crashing, points, levels=on, budget=12, fidelity=levels))
    page = written(run.path)
    for expected in (
        "The coarse level helped: it ranks designs as the fine one does. Among the 7 designs",
        "the 31 coarse evaluations would have cost 28 more units of the budget",
        "1 × (coarse level) division by zero",
        "Besides its 7 results, it has learnt from 30 others",
    ):
        assert expected in words(page)
    assert 'data-name="ranking"' in page and 'data-name="slices"' in page
    assert run.surrogate().explain()["y"]["sensitivity"] == pytest.approx({"a": 0.9, "b": 0.1}, abs=0.03)
    front = run.figures()["front"]
    assert [trace.name for trace in front.data] == ["coarse level (30)", "others, fine (6)", "best, fine (1)"]
    assert front.layout.xaxis.title.text == "budget spent (fine = 1)"


def test_the_model_covers_the_simulated_outputs_before_the_formulas_of_inputs(tmp_path):
    known = {f"k{i}": f"a + {i}" for i in range(4)}
    vocs = {"variables": {"a": [0, 1]}, "objectives": dict.fromkeys(known, "MINIMIZE")}
    vocs["constraints"] = {"y": ["LESS_THAN", 9]}
    run = invent(tmp_path / "run", vocs, lambda x: {"y": x["a"]}, np.linspace(0, 1, 16)[:, None], formulas=known)
    assert "What the model says y The model is" in words(written(run))


def test_runs_with_different_objectives_are_not_ranked(tmp_path):
    text = words(written(known_run(tmp_path / "a"), run_named(tmp_path / "b", "x")))
    assert "cannot be compared" in text
    assert "largest" not in text


def test_bad_calls(cli, tmp_path):
    journal = known_run(tmp_path / "run") / "journal.jsonl"
    before = journal.read_bytes()
    assert "not a run directory" in cli("report", "nowhere", code=2).err
    assert "belongs to the run" in cli("report", "run", "-o", journal, code=2).err
    assert "Cannot write to" in cli("report", "run", "-o", journal / "report.html", code=2).err
    assert journal.read_bytes() == before
