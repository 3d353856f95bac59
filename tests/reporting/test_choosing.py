"""`--where` and `plot`."""

import csv
import re
import xml.etree.ElementTree as ET

import pytest

import orchestrator
from tests.kit.invented import closing_in, invent, sphere
from tests.reporting.cases import VOCS, known_run, run_named
from tests.support import write_study


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    return known_run(tmp_path_factory.mktemp("known") / "run")


def ids(called):
    return [int(row["id"]) for row in csv.DictReader(called.out.splitlines())]


def lines(figure, panel=0):
    return {line.get_label(): line.get_xydata().round(9).tolist() for line in figure.axes[panel].lines}


@pytest.mark.parametrize(
    ("where", "exported", "front"),
    [
        ("gap < 0.004", [1, 2, 4, 5, 6, 7], [1, 7]),  # 1 comes onto the front, since 0 and 3 are left out
        ("2e-9 <= size <= 3e-9", [1, 3], [3]),
        ("not gain > 4", [0, 1], [0]),  # a failure has no gain, and passes neither this nor its opposite
        ("gain > 8 or n == 2", [2, 4], []),
        ("not (gain > 1 or heat > 1)", [1], [1]),
        ('status != "ok" and id > 2', [5, 6], []),
        ("outputs.heat == 5 and inputs.n > e", [3], [3]),
    ],
)
def test_where_filters_before_the_front_is_found(cli, known, where, exported, front):
    assert ids(cli("export", known, "--where", where)) == exported
    assert ids(cli("front", known, "--where", where, "--format", "csv")) == front
    assert orchestrator.Run(known).front(where).id.tolist() == front


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("gian > 1", "no input or output 'gian'. Did you mean 'gain'"),
        ("status == ok", 'Put text in quotes, as in "ok"'),
        ("gain = 1", "Compare with =="),
        ("gain + 1", "is a number"),
        ("status > 1", "'status' is text"),
        ("gain[3] > 1", "asks for the index 3"),
        ("", "needs a formula"),
        ("__import__('os').getcwd() == 1", "--where: "),
    ],
)
def test_a_bad_formula_is_refused(cli, known, where, message):
    assert message in cli("front", known, "--where", where, code=2).err


def test_the_front_as_each_kind_of_file(cli, known, tmp_path):
    for name in ("a.pdf", "a.svg", "a.PNG"):
        cli("plot", known, "-o", name)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(85 / 25.4 * 72, abs=0.5)
    assert ET.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_figures_hold_the_runs_values(known, tmp_path):
    figure = orchestrator.plot(known)
    assert lines(figure) == {"infeasible": [[1, 9]], "dominated": [[3, 1]], "front": [[1, 2], [2, 5], [4, 6]]}
    assert figure.axes[0].get_xlabel() == "size (nm)"
    assert lines(orchestrator.plot(known, where="gap < 0.004"))["front"] == [[3, 1], [4, 6]]
    assert orchestrator.plot(known, kind="progress").axes[0].lines[0].get_ydata()[-1] == pytest.approx(18)
    assert lines(orchestrator.plot(known, kind="variables"), 1) == {"front": [[1, 5], [2, 5], [4, 2]]}

    swapped = VOCS | {"objectives": dict(reversed(VOCS["objectives"].items()))}
    both = orchestrator.plot(known, known_run(tmp_path / "b", count=2, vocs=swapped), labels=["_old", "new"])
    assert lines(both) == {"_old": [[1, 2], [2, 5], [4, 6]], "new": [[1, 2]]}
    assert [text.get_text() for text in both.legends[0].get_texts()] == ["_old", "new"]
    assert len({line.get_marker() for line in both.axes[0].lines}) == 2


def test_a_grid_is_drawn_as_a_line_for_each_value_of_the_other_input(tmp_path):
    vocs = {"variables": {"a": [0, 4], "b": [0, 1], "c": [0, 1]}, "objectives": {"y": "MINIMIZE"}}
    grid = [[a / 4, b, 0.5] for a in (2, 0, 1) for b in (0, 1)]
    run = invent(tmp_path / "run", vocs, lambda inputs: {"y": inputs["a"] ** 2 + inputs["b"]}, grid)
    assert lines(orchestrator.plot(run, kind="scan")) == {
        "b = 0": [[0, 0], [1, 1], [2, 4]],
        "b = 1": [[0, 1], [1, 2], [2, 5]],
    }


@pytest.mark.parametrize(("places", "scale"), [([100, 1000, 10000], "log"), ([1, 501, 1001], "linear")])
def test_a_logarithmic_sweep_gets_a_logarithmic_axis(cli, tmp_path, places, scale):
    vocs = """
    vocs: {variables: {a: [0, 1]}, objectives: {misfit: MINIMIZE}, constants: {target: [1, 2, 3]}}
    formulas: {misfit: sum((gain - target) ** 2)}
    """
    cli("run", write_study(tmp_path, f'return {{"freq": {places}, "gain": [a, 2, 4]}}', vocs, budget=1))
    axes = orchestrator.plot("run", kind="curve").axes[0]
    assert (axes.get_xscale(), axes.lines[1].get_label()) == (scale, "target")


def test_names_stay_text_in_a_figure(tmp_path):
    text = r"$\no{$<b>"  # as mathematics, matplotlib would refuse it
    run = run_named(tmp_path / "run", text)
    figure = orchestrator.plot(run, kind="variables", file=tmp_path / "a.svg", width=200)
    assert figure.axes[0].get_ylabel() == f"{text} ({text})"
    assert figure.axes[1].get_yticklabels()[0].get_text() == text
    ET.parse(tmp_path / "a.svg")
    orchestrator.plot(run, run_named(tmp_path / "b", text), labels=[text, "b"], file=tmp_path / "a.pdf")
    assert orchestrator.Run(run).front(f"`{text}` > 0.3 and pick == '{text}'").id.tolist() == [1, 2]


def test_bad_calls_write_nothing(cli, known, tmp_path):
    other = invent(tmp_path / "other", *sphere(3, 2), closing_in(5, 3, 2))
    for arguments, message in [
        (("-o", "a.html"), "must end in .pdf, .svg or .png"),
        (("--where", "gain > 99"), "No result that counts meets --where"),
        (("--label", "a", "--label", "b"), "one --label for each run"),
        (("--kind", "curve"), "Evaluation 3 has no array output"),
        (("--kind", "curve", "--at", 99), "no evaluation 99"),
        (("--kind", "scan", "--show", "gian"), "Did you mean 'gain'"),
        (("--at", 3), "Add --kind curve"),
        (("--width", 3.4), "is in mm"),
        ((other,), "different objectives"),
    ]:
        assert message in cli("plot", known, "-o", "a.pdf", *arguments, code=2).err
    assert "holds no scan" in cli("plot", other, "-o", "a.pdf", "--kind", "scan", code=2).err
    assert "`orchestrate plot`" in cli("report", known, "-o", "a.pdf", code=2).err
    assert not list(tmp_path.glob("a.*"))


def test_check_shows_an_arrays_size_and_range(cli, tmp_path):
    body = 'import numpy as np\nreturn {"f": a, "g": b, "wave": np.array([3, np.nan, -0.5])}'
    assert "wave = (3 values from -0.5 to 3, 1 not finite)" in cli("check", write_study(tmp_path, body)).out
