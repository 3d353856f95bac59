"""Fidelity levels in whole runs, and in all that reads or feeds one."""

import json
import shutil
from collections import Counter

import pytest

import orchestrator
from orchestrator.engine.pacing import Pacing
from tests.support import archived, by_id, calls, journalled, write_study

BODY = """
bias = {8: 1.0, 16: 0.25, 32: 0.0}[inputs["mesh"]]
return {"f": a - bias, "g": 1 - a + b - bias * (1 + a / 4)}
"""
TWO = {"coarse": {"constants": {"mesh": 8}, "cost": 1}, "fine": {"constants": {"mesh": 32}, "cost": 4}}
THREE = [("coarse", 8, 0.4), ("medium", 16, 1), ("fine", 32, 4)]
MEASURED = {name: {"constants": level["constants"]} for name, level in TWO.items()}


def status(cli, run="run"):
    return json.loads(cli("status", run, "--json").out)


@pytest.mark.parametrize("optimizer", ["auto", "nsga2"])
@pytest.mark.usefixtures("brief_models")
def test_three_levels_keep_to_the_budget_and_only_the_last_makes_the_front(cli, tmp_path, optimizer):
    levels = {name: {"constants": {"mesh": mesh}, "cost": cost} for name, mesh, cost in THREE}
    study = write_study(tmp_path, BODY, fidelity=levels, budget=12, optimizer=optimizer, workers=2)
    assert "units of budget" in cli("run", study).err
    counts = Counter(call["mesh"] for call in calls(tmp_path))
    spent = counts[8] / 10 + counts[16] / 4 + counts[32]
    assert min(counts[mesh] for mesh in (8, 16, 32)) >= 4 and 11 < spent <= 12
    assert status(cli)["spent"] == pytest.approx(spent)
    assert status(cli)["levels"]["medium"]["finished"] == counts[16]

    run = orchestrator.Run("run")
    rows, front = run.evaluations(), run.front()
    assert rows["mesh"].tolist() == rows["fidelity"].map({"coarse": 8, "medium": 16, "fine": 32}).tolist()
    assert archived("run")["fidelity"] == rows["fidelity"].tolist()
    assert set(front["fidelity"]) == {"fine"} and (front["f"] == front["a"]).all()
    assert min(run.status().reference_point.values()) > 0, "the cheap results lie below 0"
    assert "fidelity" in run.figures()
    assert "coarse level took" in orchestrator.report(run, file=tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("brief_models")
def test_a_synchronous_run_repeats_its_steps_from_the_costs_that_it_measured(cli, tmp_path):
    body = 'time.sleep(0.02 * inputs["mesh"] / 8)' + BODY
    study = write_study(tmp_path, body, fidelity=MEASURED, budget=8, optimizer="auto", mode="sync")
    cli("run", study, "stop.core_hours=1")
    cost = status(cli)["levels"]["coarse"]["cost"]
    seconds = {level: [] for level in (0, 1)}
    for result in journalled("run"):
        seconds[result.get("level", 0)].append(result["finished"] - result["started"])
    assert cost == pytest.approx(sum(seconds[0]) / len(seconds[0]) / sum(seconds[1]) * len(seconds[1]))
    assert len({ask["guidance"]["account"]["costs"][0] for ask in journalled("run", "ask")}) > 1
    before = by_id("run")
    shutil.rmtree("run/checkpoints")
    said = cli("resume", "run", "budget=10").err
    assert "did not repeat" not in said and "model failed" not in said
    assert by_id("run").items() > before.items()


def test_a_last_level_that_always_fails_ends_the_run(cli, tmp_path):
    body = 'assert inputs["mesh"] == 8, "too fine"' + BODY
    said = cli("run", write_study(tmp_path, body, fidelity=TWO, budget=20), code=1).err
    assert "All 8 evaluations at the level 'fine' failed" in said and "too fine" in said


def test_each_level_has_its_own_settings_and_timeout(cli, tmp_path):
    (tmp_path / "other.py").write_text("def evaluate(inputs, scale):\n    return {'f': scale, 'g': 2}\n")
    levels = {
        "guess": {"simulator": {"function": "other.py:evaluate", "kwargs": {"scale": 7}}},
        "slow": {"timeout": 0.2},
    }
    said = cli("check", write_study(tmp_path, "time.sleep(60)", fidelity=levels), code=1)
    table = [line.split() for line in said.out.splitlines()[4:7]]
    assert table == [
        ["guess", "slow"],
        ["f", "7", "-"],
        ["g", "2", "-"],
    ]
    assert "Status of guess: ok" in said.out and "Status of slow: timeout" in said.out


def test_rows_say_their_level_or_are_refused(cli, tmp_path):
    study = write_study(tmp_path, BODY, fidelity=TWO, budget=2)
    (tmp_path / "plain.csv").write_text("a,b,f,g\n0.5,0.5,-9,-9\n")
    (tmp_path / "rows.csv").write_text("a,b,fidelity,f,g\n0.1,0.9,Fine,1,1\n0.1,0.1,coarse,,\n0.1,0.1,,,\n")
    (tmp_path / "bad.csv").write_text("a,b,fidelity,f,g\n0.5,0.5,medium,1,1\n")
    assert "plain.csv:fine" in cli("run", study, "warm_start=plain.csv", code=2).err
    assert "coarse, fine" in cli("run", study, "warm_start=bad.csv", code=2).err
    cli("run", study, "warm_start=plain.csv:coarse")
    cli("add", "run", "rows.csv")
    cli("resume", "run", "budget=4")
    rows = orchestrator.Run("run").evaluations()
    given = rows[rows["a"] == 0.1].sort_values("id")
    expected = [[0.1, "fine", 32], [0.1, "coarse", 8], [0.1, "fine", 32]]
    assert given[["a", "fidelity", "mesh"]].to_numpy().tolist() == expected
    assert rows.loc[rows["f"] == -9, "fidelity"].tolist() == ["coarse"]
    assert -9 not in orchestrator.Run("run").front()["f"].tolist()

    (tmp_path / "all.csv").write_text(cli("export", "run").out)
    for name, source in (("table", "all.csv"), ("folder", "run")):
        cli("run", study, f"warm_start={source}", f"run_dir={name}", "budget=1")
        assert orchestrator.Run(name).evaluations()["fidelity"][: len(rows)].tolist() == rows["fidelity"].tolist()
    plain = ["fidelity=null", "vocs.constants.mesh=32", "budget=1", "run_dir=plain"]
    assert "several fidelity levels" in cli("run", study, "warm_start=all.csv", *plain, code=2).err
    assert "as priors" in cli("run", study, "warm_start=run", *plain).err
    kinds = set(zip(archived("plain")["inputs/mesh"], archived("plain")["standing"], strict=True))
    assert kinds == {(8, "prior"), (32, "counts")} and "fidelity" not in archived("plain")
    cli("run", study, "warm_start=plain:fine", "run_dir=back", "budget=1")
    assert set(zip(archived("back")["inputs/mesh"], archived("back")["fidelity"], strict=True)) == {
        (8, "coarse"),
        (32, "fine"),
    }

    cli("resume", "run", "fidelity.fine.timeout=50", "fidelity.fine.simulator.cpus=2")
    for edit in ({"cost": 2}, {"constants": {"mesh": 16}}, {"simulator": {"kwargs": {"x": 1}}}):
        write_study(tmp_path, BODY, fidelity=TWO | {"coarse": TWO["coarse"] | edit}, budget=2)
        assert "fidelity.coarse" in cli("resume", "run", "budget=5", code=2).err


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["coarse", "fine"], "named levels"),
        ({"coarse": {"cost": 1}, "fine": {}}, "'fine' has none"),
        ({"fine": {"cost": 1}, "coarse": {"cost": 0.1}}, "cheapest level first"),
        ({"coarse": {"cost": 0}, "fine": {"cost": 1}}, "fidelity.coarse.cost must be a number above 0"),
        ({"coarse": {"mesh": 8}, "fine": {}}, "fidelity.coarse.mesh"),
        ({"coarse": {"constants": {"mesh": 8}}, "fine": {}}, "none at 'fine'"),
        ({"coarse": {"constants": {"a": 8}}, "fine": {"constants": {"a": 9}}}, "is a variable"),
        ({"coarse": {"simulator": {"mesh": 8}}, "fine": {}}, "level 'coarse': Unknown key 'simulator.mesh'"),
        ({"a.b": {}, "fine": {}}, "cannot name a level"),
    ],
)
def test_bad_levels_are_refused_with_their_cause(cli, tmp_path, levels, message):
    assert message in cli("check", write_study(tmp_path, fidelity=levels), code=2).err


def test_a_known_constraint_may_not_depend_on_the_level(cli, tmp_path):
    study = write_study(tmp_path, BODY, fidelity=TWO, formulas={"cells": "a * mesh"})
    assert "differs between" in cli("check", study, "vocs.constraints.cells=[GREATER_THAN,2]", code=2).err


def test_quick_points_count_as_one_turn_while_the_model_works():
    pacing = Pacing(2)
    pacing.simulated(1.0, level=0)
    pacing.simulated(20.0, level=1)
    pacing.asked(3.0, next_batch=4)
    assert pacing.per_turn() == [6, 1]
    assert pacing.wanted(16, [60, 6]) == pacing.wanted(16, [0, 16]) > 0
