"""Cases in whole runs. The simulator's ledger, `calls`, tells what was simulated."""

import csv
import io
import json
import os
import signal
from collections import Counter
from pathlib import Path

import h5py
import pytest

import orchestrator
from orchestrator.execution import parcels
from tests.kit.watched import wait_for
from tests.support import archived, calls, fabricate, journalled, start, write_study

BODY = """
    case = inputs["case"]
    if case == "mesh":
        Path("deep").mkdir()
        Path("deep/mesh.txt").write_text(str(a))
        return {"mass": a, "nodes": [a, b]}
    assert (Path("deep/mesh.txt").read_text(), inputs["mesh.mass"], *inputs["mesh.nodes"]) == (str(a), a, a, b)
    if (HERE / f"{case} hangs").exists():
        (HERE / f"{case} has begun").touch()
        wait_for("go")
    if (HERE / f"{case} fails").exists():
        wait_for((HERE / f"{case} fails").read_text())
        raise ValueError("singular matrix")
    return {"stress": inputs["force"] * (1 - a), "deflection": inputs["load"] * (1 - a + b)}
"""
VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {mesh.mass: MINIMIZE, side.deflection: MINIMIZE}
  constraints: {worst: [LESS_THAN, 160]}
formulas:
  force: 2 * load
  worst: max(cases.stress)
"""


def case(name, load, **keys):
    return {"after": "mesh", "constants": {"case": name, "load": load}} | keys


def study_in(folder, side=(), **keys):
    cases = {
        "mesh": {"constants": {"case": "mesh"}},
        "down": case("down", 100),
        "side": case("side", 150, **dict(side)),
    }
    return write_study(folder, BODY, VOCS, cases=cases, **keys)


def waiting(folder, points, *overrides, **keys):
    return fabricate(study_in(folder, **{"budget": len(points)} | keys), [(x, None) for x in points], *overrides)


def simulated(folder):
    return [(call["a"], call["case"]) for call in calls(folder)]


def exported(cli, run):
    return list(csv.DictReader(io.StringIO(cli("export", run).out)))


@pytest.fixture(params=["processes", "ray", pytest.param("jobs", marks=pytest.mark.cluster)])
def cluster(request):
    if request.param == "ray":
        request.getfixturevalue("shared_ray")
    if request.param == "jobs":
        request.getfixturevalue("stand_in")("pbs")
    return {"processes": [], "ray": ["cluster=local"], "jobs": ["cluster=jobs", "cluster.poll=0.1"]}[request.param]


def test_a_design_is_one_row_and_its_cases_get_the_files_and_outputs_before_them(cli, tmp_path):
    run = waiting(tmp_path, [[0.5, 0.25], [0.75, 0]])
    cli("resume", run)
    assert simulated(tmp_path) == [(a, name) for a in (0.5, 0.75) for name in ("mesh", "down", "side")]
    assert cli("export", run).out.splitlines() == [
        "id,status,a,b,mesh.mass,side.deflection,worst,down.stress,down.deflection,side.stress",
        "0,ok,0.5,0.25,0.5,112.5,150.0,100.0,75.0,150.0",
        "1,ok,0.75,0.0,0.75,37.5,75.0,50.0,25.0,75.0",
    ]
    with h5py.File(run / "arrays" / "0.h5") as arrays:
        assert arrays["mesh.nodes"][:].tolist() == [0.5, 0.25]
    seconds = sum(row["finished"] - row["started"] for row in journalled(run, "case"))
    assert json.loads(cli("status", run, "--json").out)["core_hours"] == pytest.approx(seconds / 3600)
    assert list(run.glob("work/*")) == []


def test_the_first_failure_ends_the_other_cases_and_only_those_run_again(cluster, cli, tmp_path):
    run = waiting(tmp_path, [[0.5, 0.25]], *cluster, workers=2)
    (tmp_path / "down hangs").touch()
    (tmp_path / "side fails").write_text("down has begun")
    assert "Case 'side': ValueError: singular matrix" in cli("resume", run, code=1).err
    (row,) = journalled(run)
    assert (row["outputs"], row["workdir"]) == ({"mesh.mass": 0.5}, "000000.side")
    assert [each["status"] for each in row["cases"].values()] == ["ok", "cancelled", "failed"]
    (tmp_path / "side fails").unlink()
    (tmp_path / "go").touch()
    cli("resume", run, "--retry-failed", "cluster=processes")
    assert Counter(name for _, name in simulated(tmp_path)) == {"mesh": 1, "down": 2, "side": 2}
    assert archived(run)["outputs/worst"] == [150]


def test_a_case_has_its_own_timeout_cpus_and_retries(cli, tmp_path):
    run = waiting(tmp_path, [[0.5, 0]], retries=1, side={"timeout": 0.2, "simulator": {"cpus": 2}})
    (tmp_path / "side hangs").touch()
    cli("resume", run, code=1)
    (row,) = journalled(run)
    assert [name for _, name in simulated(tmp_path)] == ["mesh", "down", "side", "side"]
    assert (row["status"], row["attempts"], row["outputs"]["down.stress"]) == ("timeout", 2, 100)
    assert "worst" not in row["outputs"]
    tries = journalled(run, "case") + journalled(run, "try")
    seconds = sum((each["finished"] - each["started"]) * (1 + (each["case"] == "side")) for each in tries)
    assert orchestrator.Run(run).status().core_hours == pytest.approx(seconds / 3600)


def test_a_skipped_case_is_a_failure_only_if_the_design_is_feasible_without_it(cli, tmp_path):
    run = waiting(tmp_path, [[0, 0], [0.25, 0], [0.75, 0]], side={"when": "down.stress < 120"})
    cli("resume", run)
    assert [a for a, name in simulated(tmp_path) if name == "side"] == [0.75]
    infeasible, feasible, whole = journalled(run)
    assert (infeasible["status"], infeasible["outputs"]["worst"]) == ("ok", 200)
    assert (feasible["status"], whole["status"]) == ("failed", "ok")
    assert "Case 'side' was skipped, so 'side.deflection' has no value" in feasible["error"]
    assert orchestrator.Run(run).front()["id"].tolist() == [2]
    assert "● front" in cli("status", run, "--watch").out
    cli("resume", run, "vocs.constraints.worst=[LESS_THAN, 170]")
    assert "standing" not in exported(cli, run)[0]
    cli("resume", run, "vocs.constraints.worst=[LESS_THAN, 300]")
    assert exported(cli, run)[0]["standing"] == "incomplete"


def test_a_killed_driver_repeats_no_finished_case(cli, tmp_path):
    run = waiting(tmp_path, [[0.5, 0]])
    (tmp_path / "side hangs").touch()
    with start(tmp_path, "resume", run) as driver:
        wait_for((tmp_path / "side has begun").exists)
        os.kill(driver.pid, signal.SIGKILL)
        assert driver.strays() == []
    (tmp_path / "go").touch()
    cli("resume", run)
    assert [name for _, name in simulated(tmp_path)] == ["mesh", "down", "side", "side"]
    assert archived(run)["outputs/worst"] == [150]


def test_a_case_that_is_added_runs_for_the_front_alone(cli, tmp_path):
    run = waiting(tmp_path, [[0.5, 0], [0.625, 1], [0.75, 0]])
    cli("resume", run)
    twist = "cases.twist={after: mesh, constants: {case: twist, load: 200}}"
    cli("resume", run, twist)
    assert [(row["standing"], row["worst"]) for row in exported(cli, run)] == [("incomplete", "")] * 3
    checked = len(calls(tmp_path))
    cli("resume", run, "budget=5")
    # The files of `mesh` were not kept, so that runs again.
    assert simulated(tmp_path)[checked:] == [(0.5, "mesh"), (0.5, "twist"), (0.75, "mesh"), (0.75, "twist")]
    assert [(row["a"], row["side.stress"], row["worst"]) for row in exported(cli, run)[3:]] == [
        ("0.5", "150.0", "200.0"),
        ("0.75", "75.0", "100.0"),
    ]
    cli("resume", run, "cases.down.constants.load=101")
    assert {row["reason"] for row in exported(cli, run)} == {"has another value of 'load' in the case 'down' (100)"}


def test_levels_evaluate_and_a_warm_start_from_a_table(cli, tmp_path):
    levels = {"coarse": {"constants": {"cells": 4}, "cost": 1}, "fine": {"constants": {"cells": 9}, "cost": 2}}
    study = study_in(tmp_path, fidelity=levels)
    (tmp_path / "designs.csv").write_text("a,b,fidelity\n0.5,0,coarse\n0.75,0,fine\n")
    cli("evaluate", study, "--designs", "designs.csv", "run_dir=scan")
    assert sorted((call["a"], call["cells"]) for call in calls(tmp_path)) == [(0.5, 4)] * 3 + [(0.75, 9)] * 3
    assert [row["worst"] for row in exported(cli, "scan")] == ["150.0", "75.0"]
    # Without one case's value, the largest stress is not known.
    Path("table.csv").write_text(
        "a,b,mesh.mass,side.deflection,side.stress,down.stress\n0.1,0,1,1,,9\n0.2,0,1,1,8,\n0.3,0,1,1,8,9\n"
    )
    Path("whole.csv").write_text(cli("export", "scan").out)
    run = fabricate(study, [], "warm_start=[table.csv:fine,whole.csv]")
    assert [row["worst"] for row in exported(cli, run)] == ["", "", "9.0", "150.0", "75.0"]


def test_reparse_reads_each_cases_own_folder(cli, tmp_path):
    Path("sim.py").write_text(
        'import json\ninputs = json.load(open("inputs.json"))\nprint("f", inputs["a"], "g", inputs["load"])'
    )
    study = {
        "defaults": [{"simulator": "command"}, {"cluster": "processes"}],
        "simulator": {"command": "python sim.py", "outputs": {"f": r"f (\S+)"}, "keep": "all"},
        "cases": {"one": {"constants": {"load": 1}}, "two": {"constants": {"load": 2}, "after": "one"}},
        "vocs": {"variables": {"a": [0, 1]}, "objectives": {"two.f": "MINIMIZE"}},
    }
    Path("study.yaml").write_text(json.dumps(study))
    cli("evaluate", "study.yaml", "--scan", "a=1:1:1", "run_dir=run", "workers=1")
    cli("resume", "run", "--reparse", r"simulator.outputs.g=g (\S+)", "formulas.total=sum(cases.g)")
    assert [(row["one.g"], row["two.g"], row["total"]) for row in exported(cli, "run")] == [("1.0", "2.0", "3.0")]


def test_check_shows_all_cases_side_by_side_and_each_failure(cli, tmp_path):
    study = study_in(tmp_path)
    lines = [line.split() for line in cli("check", study).out.splitlines()]
    assert [line for line in lines if line[:1] in (["mesh"], ["stress"], ["worst"])] == [
        ["mesh", "down", "side"],
        ["stress", "-", "100", "150"],
        ["worst", "=", "150"],
    ]
    (tmp_path / "down fails").write_text("calls")
    shown = cli("check", study, code=1)
    assert "Case 'down': ValueError" in shown.err
    assert ["(status)", "ok", "failed", "ok"] in [line.split() for line in shown.out.splitlines()]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("cases.mesh.after=side", "waits for"),
        ("cases.mesh.when=down.stress < 1", "in a cycle"),
        ("cases.down.after=msh", "no case 'msh'. Did you mean 'mesh'?"),
        ("cases.down.when=sid.stress < 1", "cases.down.when uses 'sid.stress', but there is no case 'sid'"),
        ("cases.down.when=max(cases.stress) < 1", "Name each case"),
        ("cases.down.when=1 +", "cases.down.when: This is not a valid expression"),
        ("formulas.worst=stress", "as in side.stress, or as cases.stress"),
        ("vocs.objectives={force: MINIMIZE}", "a constant of some cases"),
        ("vocs.objectives={cases.stress: MINIMIZE}", "is an array"),
        ("cases.down.constants.a=1", "'a' is a variable"),
        ("cases.down.cpus=2", "goes under the case's `simulator`"),
        ("cases.down.backend=elegnt", "Did you mean 'elegant'?"),
        ("cases.down.backend=command", "In the case 'down': simulator.command is required"),
        ("cases.outputs={}", "cannot name a case"),
        ("cases={" + ",".join(f"c{n}: {{}}" for n in range(1001)) + "}", "the limit is 1,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_case_is_refused_at_once(cli, tmp_path, override, message):
    assert message in cli("run", study_in(tmp_path), override, code=2).err
    assert not (tmp_path / "run").exists()


def test_of_several_cases_only_the_files_on_which_they_agree_are_at_the_top(tmp_path):
    for name in ("down", "side"):
        (folder := tmp_path / name).mkdir()
        for file, text in {"mesh.inp": "shared", "result.dat": name, f"{name}.txt": "own"}.items():
            (folder / file).write_text(text)
        (folder / "mesh.inp").chmod(0o755)
    (tmp_path / "down" / "map").symlink_to(tmp_path / "study" / "map")
    packed = {name: parcels.as_bytes(tmp_path / name, tmp_path / "study") for name in ("down", "side")}
    parcels.unpack(packed, work := tmp_path / "work")
    assert sorted(path.name for path in work.iterdir()) == ["down", "down.txt", "mesh.inp", "side", "side.txt"]
    assert [(work / name / "result.dat").read_text() for name in packed] == ["down", "side"]
    assert os.access(work / "mesh.inp", os.X_OK) and not (work / "down" / "map").is_symlink()
