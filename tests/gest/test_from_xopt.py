"""`init --from-xopt`."""

import json
import re
import sys

import pandas as pd
import pytest
from gest_api.vocs import VOCS
from xopt import Xopt
from xopt.stopping_conditions import StoppingConditionAdapter

import orchestrator
from orchestrator.archive.state import RunState
from orchestrator.config import yaml12
from tests.support import fabricate

EVALUATOR = """
from optics import focus

def evaluate(inputs, gain, table, flip):
    offset = float(open(table).read()) + float(open("offset.txt").read())
    return {"y1": focus(inputs["x1"]) * gain + offset, "y2": inputs["x2"] * inputs["n"], "c1": int(flip is True)}

def many(frame, gain, table, flip):
    return {"y1": frame["x1"].to_numpy() * gain, "y2": frame["x2"] + 1, "c1": [1] * len(frame)}
"""
XOPT_2 = """
max_evaluations: 640
dump_file: dump.yaml
generator:
  name: cnsga
  population_size: 32
  output_path: .
evaluator:
  function: beamline.evaluate
  max_workers: 4
  function_kwargs: {gain: 1e-3, table: table.txt, flip: yes}
vocs:
  variables:
    x1: [0, 4]
    x2: [0, 100.0E6]
  objectives: {y1: MINIMIZE, y2: MAXIMIZE}
  constraints:
    c1: [GREATER_THAN, 0.5]
  linked_variables: {x9: x1}
  constants: {n: 3}
"""
XOPT_3 = """
stopping_condition: {name: MaxEvaluationsCondition, max_evaluations: 5}
generator:
  name: random
  vocs:
    variables: {x1: [0, 4], x2: [1, 2]}
    objectives: {y1: MINIMIZE, y2: MAXIMIZE}
    constraints: {c1: [GREATER_THAN, 0.5]}
    constants: {n: 3}
evaluator:
  function: beamline.evaluate
  function_kwargs: {gain: 0.5, table: table.txt, flip: yes}
"""


@pytest.fixture
def old(tmp_path):
    """The folder of an Xopt user."""
    files = {"beamline.py": EVALUATOR, "optics.py": "focus = lambda x: 2 * x", "table.txt": "10", "offset.txt": "100"}
    (tmp_path / "old").mkdir()
    for name, text in files.items():
        (tmp_path / "old" / name).write_text(text)
    yield tmp_path / "old"
    for module in ("beamline", "optics"):
        sys.modules.pop(module, None)


@pytest.fixture
def convert(cli, old):
    def call(text, code=0):
        (old / "xopt.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        said = cli("init", "new", "--from-xopt", old / "xopt.yaml", code=code).err
        assert (old.parent / "new").exists() == (code == 0)
        return said if code else (yaml12.read(old.parent / "new/study.yaml"), said)

    return call


def outputs(cli, *arguments):
    shown = cli("check", "new/study.yaml", *arguments).out.partition("Outputs:")[2]
    return {name: float(value) for name, value in re.findall(r"(\w+) = (\S+)", shown)}


def test_an_xopt_2_file(cli, convert, old):
    study, said = convert(XOPT_2)
    assert study["vocs"] == {
        "variables": {"x1": [0, 4], "x2": [0, 1e8]},
        "objectives": {"y1": "MINIMIZE", "y2": "MAXIMIZE"},
        "constraints": {"c1": ["GREATER_THAN", 0.5]},
        "constants": {"n": 3},
    }
    assert (study["budget"], study["workers"], study["optimizer"]) == (640, 4, {"population": 32})
    assert all(name in said for name in ("dump_file", "output_path", "linked_variables"))
    assert (old.parent / "new/beamline.py").read_text() == EVALUATOR
    assert outputs(cli) == {"y1": 110.004, "y2": 1.5e8, "c1": 1}


def test_a_dump_of_the_real_xopt_3_gives_the_same_results(cli, convert, old, monkeypatch):
    with monkeypatch.context() as patch:
        patch.chdir(old)
        patch.syspath_prepend(old)
        xopt = Xopt(XOPT_3)
        xopt.run()
        at_centre = xopt.evaluator.evaluate({"x1": 2, "x2": 1.5, "n": 3})
    study, _ = convert(xopt.yaml())
    assert (study["budget"], study["workers"]) == (5, 1)
    assert outputs(cli) == {name: at_centre[name] for name in ("y1", "y2", "c1")}
    imported = orchestrator.Run(fabricate(old.parent / "new/study.yaml", [])).evaluations()
    for name in ("x1", "x2", "y1", "y2"):
        assert imported[name].tolist() == pytest.approx(xopt.data[name].tolist())


def test_a_vectorized_evaluator(cli, convert):
    convert(XOPT_3.replace("beamline.evaluate", "beamline.many\n  vectorized: true"))
    assert outputs(cli) == {"y1": 1, "y2": 2.5, "c1": 1}


def test_results_that_a_dump_has_rounded_away_are_no_warm_start(convert):
    study, said = convert(XOPT_3 + "data: {x1: {'0': 1}, x2: {'0': 1}, y1: {'0': 4.7e-9}, y2: {'0': 1}, c1: {'0': 1}}")
    assert "warm_start" not in study
    assert "too few for y1" in said


@pytest.mark.parametrize(("y1", "kept"), [([1e-3, 2e-9, 0.0], 1), ([0.5, 0.25, 0.0], 2), ([3.0, 0.0, 0.0], 3)])
def test_rows_that_a_dump_has_rounded_away_are_simulated_again(convert, old, caplog, y1, kept):
    columns = {"x1": [0.0, 1.0, 2.0], "x2": [1.5] * 3, "n": [0.0] * 3, "y1": y1, "y2": [1.5] * 3, "c1": [0.0, 1.5, 1.0]}
    data = yaml12.dump({"data": {name: dict(enumerate(values)) for name, values in columns.items()}})
    _, said = convert(XOPT_3.replace("n: 3", "n: 1e-12") + data)
    assert ("too few for y1" in said) == (kept < 3)
    state = RunState.read(fabricate(old.parent / "new/study.yaml", []))
    assert [row.outputs["y1"] for row in state.results] == y1[:kept]
    assert [point.inputs["x1"] for point in state.waiting.values()] == columns["x1"][kept:]
    assert "constant" not in caplog.text


def test_an_integer_dtype_is_kept(convert):
    study, _ = convert(XOPT_3.replace("[0, 4]", "{type: ContinuousVariable, domain: [0, 4], dtype: int}"))
    assert study["vocs"]["variables"] == {"x1": {"range": [0, 4], "type": "int"}, "x2": [1, 2]}


@pytest.mark.parametrize(
    "text",
    [
        XOPT_3 + "data_dump_file: data.csv\ndata: {y1: {'0': 0.0}}",
        XOPT_3.replace("name: random", "name: cnsga\n  population_file: data.csv"),
    ],
    ids=["data_dump_file", "population_file"],
)
def test_xopts_own_csv_files_are_a_warm_start(convert, old, text):
    (old / "data.csv").write_text("xopt_index,x1,x2,n,y1,y2,c1,xopt_error\n0,1,1.5,3,4.71e-12,1,1,False\n")
    convert(text)
    assert orchestrator.Run(fabricate(old.parent / "new/study.yaml", [])).front()["y1"].tolist() == [4.71e-12]


def test_a_notebooks_function_is_asked_for_and_a_reference_point_is_kept(convert):
    text = XOPT_3.replace("beamline.", "__main__.").replace("random", "mobo\n  reference_point: {y1: 9, y2: 0}")
    study, said = convert(text)
    assert (study["simulator"]["function"], study["reference_point"]) == ("model:evaluate", {"y1": 9, "y2": 0})
    assert "Put it into model.py" in said


def test_it_says_what_has_no_counterpart_and_runs_nothing(convert, old):
    (old / "beamline.py").write_text("raise SystemExit(9)")
    _, said = convert(XOPT_3.replace("random", "mobo").replace("y2: MAXIMIZE", "y2: EXPLORE"))
    assert "mobo has no counterpart" in said
    assert "'y2' is left out" in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_with_counts_in_quotes(convert, encoding):
    study, _ = convert(re.sub(r": (\d+)\n", r': "\1"\n', XOPT_2).replace("\n", "\r\n").encode(encoding))
    assert (study["budget"], study["workers"], study["optimizer"]) == (640, 4, {"population": 32})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (XOPT_2.replace("[0, 4]", "[4, 0]"), "x1"),
        (XOPT_2.replace("MAXIMIZE", "BIGGER"), "BIGGER"),
        (XOPT_2.replace("vocs:", "vox:"), "has no `vocs`"),
        (XOPT_2.replace("beamline.evaluate", "evaluate"), "module.function"),
        (XOPT_2.replace("  name", "\tname"), "not tabs"),
        (XOPT_2.replace("max_evaluations: ", "max_evaluations:\xa0"), "no-break spaces"),
        (XOPT_2.replace("{gain: 1e-3,", "&loop {gain: *loop,"), "refers to itself"),
        (XOPT_2.replace("1e-3", "!!python/name:os.getcwd "), "line 11"),
        (f"# Größe{XOPT_2}".encode("cp1252"), "Save the file as UTF-8"),
        ("", "key: value"),
    ],
    ids=lambda value: "" if len(value) > 30 else value,
)
def test_a_bad_file(convert, text, expected):
    assert expected in convert(text, code=2)


def after(n):
    return {"name": "MaxEvaluationsCondition", "max_evaluations": n}


def combined(logic, *conditions):
    return {"name": "CompositeCondition", "logic": logic, "conditions": list(conditions)}


def stopping_by(condition):
    return re.sub(r"stopping_condition: .*", f"stopping_condition: {json.dumps(condition)}", XOPT_3)


@pytest.mark.parametrize(
    "condition",
    [
        combined("and", after(5), after(9)),
        combined("AND", after(3), combined("or", after(7), after(9))),
        combined("or", after(8), combined("and", after(2), after(6))),
        combined("or", after(8), combined("and", after(2), {"name": "FeasibilityCondition"})),
    ],
)
def test_the_budget_is_where_xopt_stops_at_the_latest(convert, condition):
    own, vocs = StoppingConditionAdapter.validate_python(condition), VOCS(variables={"x": [0, 1]})
    stop = next(n for n in range(1, 20) if own.should_stop(pd.DataFrame({"x": [0.0] * n}), vocs))
    study, said = convert(stopping_by(condition))
    assert study["budget"] == stop and "at least" not in said


def test_a_number_that_is_only_one_of_the_conditions_to_stop_is_named_as_a_minimum(convert):
    study, said = convert(stopping_by(combined("and", after(5), {"name": "FeasibilityCondition"})))
    assert study["budget"] == 5 and "at least 5 evaluations" in said
