"""`orchestrate evaluate` simulates the given designs, all of them, and no others."""

import csv
import io
import json
import shutil
import statistics

import pytest

from orchestrator.config.vocs import read_vocs
from orchestrator.lifecycle.designs import Selection, select
from orchestrator.lifecycle.evaluate import run_of_designs
from tests.support import archived, calls, fabricate, write_study

VOCS = """
vocs:
  variables: {a: {range: [0, 1], tolerance: 0.1}, b: {range: [0, 1], step: 0.25}}
  objectives: {f: MINIMIZE, g: MINIMIZE}
  constants: {load: 2}
"""
BODY = 'return {"f": inputs["load"] * a, "g": 2 - a + b}'


def rows(cli, run="new", command="export"):
    return list(csv.DictReader(io.StringIO(cli(command, run, "--format", "csv").out)))


def column(cli, name, run="new"):
    return [row[name] for row in rows(cli, run)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_scan_runs_on_ray(cli, shared_ray, tmp_path):
    cli("evaluate", write_study(tmp_path, BODY, VOCS, cluster="local"), "--scan", "a=0:1:2", "run_dir=new")
    assert [float(value) for value in column(cli, "f")] == [0, 2]


def test_the_rows_of_a_file_are_simulated_in_order_whatever_their_range_and_outputs(cli, tmp_path):
    study = write_study(
        tmp_path,
        'if a == 7:\n    while len((HERE / "calls").read_text().split("\\n")) < 5:\n        time.sleep(0.02)\n' + BODY,
        VOCS,
        budget=1,
        workers=2,
    )
    (tmp_path / "d.csv").write_text("a,b,load,f,g\n7,0.1,2,0,0\n0.5,0,2,0,0\n0.5,0,2,0,0\n-1,0,3,0,0\n")
    assert "other values of the constant 'load'" in cli("evaluate", study, "--designs", "d.csv", "run_dir=new").err
    assert column(cli, "f") == ["14.0", "1.0", "1.0", "-3.0"] and archived("new")["id"] == [0, 1, 2, 3]
    assert {row["id"] for row in rows(cli, command="front")} == {"0", "1", "2", "3"}
    assert "budget has no effect" in cli("resume", "new", "budget=9").err and len(calls(tmp_path)) == 4
    status = json.loads(cli("status", "new", "--json").out)
    assert (status["state"], status["finished"], status["budget"], status["left_off"]) == ("finished", 4, 4, {})
    assert "cannot change" in cli("resume", "new", "vocs.variables.a=[0,1]", code=2).err
    later = fabricate(study, [], "warm_start=new")
    standings = {row["a"]: row["standing"] for row in rows(cli, later)}
    assert standings == {"7.0": "outside", "0.5": "counts", "-1.0": "prior"}, "a search keeps its ranges and constants"


def test_a_front_is_verified_from_the_runs_own_copies(cli, tmp_path):
    (home := tmp_path / "home").mkdir()
    write_study(home, BODY, VOCS)
    (home / "model.py").write_text(f"def evaluate(inputs):\n    a, b = inputs['a'], inputs['b']\n    {BODY}\n")
    results = [([0.75, 0], {"f": 1.5, "g": 1.25}), ([0.9, 0.9], {"f": 8, "g": 8}), ([0.25, 0], {"f": 0.5, "g": 1.75})]
    run = fabricate(home / "study.yaml", results, "run_dir=old")
    shutil.rmtree(home)
    before = contents(run)
    shown = cli("evaluate", "old", "--front", "vocs.constants.load=5", "run_dir=new").out.splitlines()
    assert " ".join(shown[0].split()) == "id old id status a b old f f old g g"
    assert " ".join(shown[1].split()) == "0 2 ok 0.25 0 0.5 1.25 1.75 1.75"
    assert column(cli, "f") == ["1.25", "3.75"] and contents(run) == before
    shutil.rmtree(run)
    assert cli("resume", "new").out.splitlines() == shown
    cli("report", "new")
    page = (tmp_path / "report.html").read_text()
    assert "no optimizer" in page and "<dt>Trend</dt>" not in page


def test_a_grid_outlives_failures_an_exclusion_and_a_fixed_study(cli, tmp_path):
    vocs = VOCS + "  constraints: {room: [GREATER_THAN, 0]}\nformulas: {room: 5.5 - a}\n"
    study = write_study(tmp_path, "assert a > 4\n" + BODY, vocs)
    with run_of_designs(study, ["run_dir=new"], Selection(scans=["a=0:6:7", "load=1:3:2"])):
        pass  # as if it was killed before its first simulation
    cli("exclude", "new", 0)
    cli("resume", "new")
    assert column(cli, "status") == ["failed"] * 9 + ["ok"] * 2 + ["failed"] * 2 and len(calls(tmp_path)) == 11
    write_study(tmp_path, BODY, vocs)
    cli("resume", "new", "--study", study, "--retry-failed", "earlier_results=keep")
    expected = [(str(float(a)), str(load), "0.5") for a in range(7) for load in (1, 3)][1:]
    assert [(row["a"], row["load"], row["b"]) for row in rows(cli)] == expected
    assert column(cli, "f") == [str(float(a) * int(load)) for a, load, _ in expected[:-2]] + ["", ""]
    assert len(calls(tmp_path)) == 20 and max(call["a"] for call in calls(tmp_path)) == 5


def test_the_last_level_is_taken_unless_the_file_names_one(cli, tmp_path):
    levels = {"coarse": {"constants": {"load": 1}, "cost": 1}, "fine": {"constants": {"load": 4}, "cost": 10}}
    (tmp_path / "d.csv").write_text("a,b,fidelity\n0.5,0,\n0.5,0,coarse\n1,0,coarse\n")
    cli("evaluate", write_study(tmp_path, BODY, VOCS, fidelity=levels), "--designs", "d.csv", "run_dir=new")
    assert (column(cli, "fidelity"), column(cli, "f")) == (["fine", "coarse", "coarse"], ["2.0", "0.5", "1.0"])


def test_samples_end_with_their_statistics_and_show_no_hypervolume(cli, tmp_path):
    said = cli("evaluate", write_study(tmp_path, BODY, VOCS), "--samples", "4", "run_dir=new")
    f = [float(value) for value in column(cli, "f")]
    (line,) = [words for words in map(str.split, said.out.splitlines()) if words[:4] == ["0", "to", "3", "f"]]
    expected = [statistics.mean(f), statistics.stdev(f), min(f), max(f)]
    assert list(map(float, line[4:])) == pytest.approx(expected, rel=1e-4)
    assert "hypervolume" not in said.err + cli("status", "new").out


def test_scans_and_samples_suit_each_kind_of_variable():
    variables = {
        "n": {"range": [1, 9], "type": "int", "tolerance": 2},
        "s": {"range": [0, 1], "step": 0.5, "tolerance": 0.1},
        "exact": [0, 4],
    }
    study = read_vocs({"variables": variables, "objectives": {"f": "MINIMIZE"}})

    def values(name, **options):
        return [design.values[name] for design in select(Selection(**options), study, None, [], (), seed=1)]

    assert values("n", scans=["n=10:12:5"]) == [10, 11, 12]
    assert values("s", scans=["s=0.1:0.5:5"]) == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert values("exact", scans=["exact=5:6:2"], samples=2) == [5, 5, 6, 6]
    assert {type(n) for n in values("n", samples=50)} == {int}
    drawn = values("s", scans=["s=1:1:1"], samples=2000)
    assert (statistics.mean(drawn), statistics.stdev(drawn)) == pytest.approx((1, 0.1), abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Say which designs"),
        (["--front"], "Give a run directory"),
        (["--scan", "a=0:1"], "NAME=LOW:HIGH:N"),
        (["--scan", "lod=0:1:2"], "'load'"),
        (["--scan", "a=0:1:2", "--scan", "a=2:3:2"], "twice"),
        (["--scan", "a=0:1:999", "--samples", "999"], "the limit is"),
        (["--samples", "2", "vocs.variables.a.tolerance=0"], "no variable has one"),
        (["--samples", "2", "optimizer=nsga2"], "takes no optimizer"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(cli, tmp_path, arguments, message):
    assert message in cli("evaluate", write_study(tmp_path, BODY, VOCS), *arguments, code=2).err
    assert not (tmp_path / "run").exists()
