"""Changing a study, excluding results and importing them. The front must stay what today's study gives."""

import csv
import io
import json
import shutil
from pathlib import Path

import h5py
import pytest

import orchestrator
from orchestrator.archive.state import RunState
from tests.support import archived, calls, fabricate, journalled, write_study

VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {f: MINIMIZE, misfit: MINIMIZE}
  constants: {load: 2, target: 1}
formulas:
  misfit: abs(g - target)
"""
BODY = 'return {"f": inputs["load"] * a, "g": 2 - a + b, "h": a * b, "wave": [a, b, 3.0], "clock": time.time()}'


def rows(cli, run="run", command="export"):
    text = cli(command, run, "--format", "csv").out
    return {int(row["id"]): row for row in csv.DictReader(io.StringIO(text))}


def standings(cli, run="run"):
    return [row.get("standing", "counts") for _, row in sorted(rows(cli, run).items())]


@pytest.fixture
def run(cli, tmp_path):
    cli("run", write_study(tmp_path, BODY, VOCS))
    return tmp_path / "run"


def test_a_dry_run_says_what_an_edit_and_a_freed_constant_will_do(cli, tmp_path):
    study = write_study(tmp_path, BODY, VOCS)
    run = fabricate(study, [([a, 0.5], {"f": 2 * a, "g": 2.5 - a, "misfit": 1.5 - a}) for a in (0.25, 0.5, 1.0)])
    freed = VOCS.replace("load: 2, ", "").replace("a: [0, 1]", "load: [1, 3], a: [0, 0.5]")
    write_study(tmp_path, f"# a comment\n{BODY}", freed)
    said = cli("resume", run, "--study", study, "--dry-run").out
    assert "load was a constant (2), and is now a variable ([1, 3])." in said and "not set" not in said
    assert "2 of 3 results will count if a check" in said and "Otherwise 0 will." in said
    write_study(
        tmp_path,
        BODY,
        VOCS.replace("  constants: {load: 2, target: 1}\n", "").replace(
            "b: [0, 1]", "b: [0, 1], load: [1, 3], target: [0, 2]"
        ),
    )
    said = cli("resume", run, "--study", study, "--dry-run").out
    assert "target was a constant (1), and is now a variable ([0, 2])." in said and "not set" not in said


def test_check_says_what_it_leaves_out(cli, tmp_path):
    study = write_study(tmp_path, BODY, VOCS)
    assert "warm_start is not checked" in cli("check", study, "warm_start=old.csv").err
    run = fabricate(study, [([0.5, 0.5], {"f": 1.0, "g": 2.0, "misfit": 1.0})])
    cli("resume", run, "vocs.constants.load=3", "budget=1")
    assert "is a prior: it " in cli("check", "--at", f"{run}:0").err


def test_ranges_targets_and_goals_change_without_a_simulation(cli, tmp_path, run):
    first, before = rows(cli), (run / "journal.jsonl").read_bytes()
    outside = [id for id, row in first.items() if float(row["a"]) > 0.5]
    said = cli("resume", run, "vocs.variables.a=[0,0.5]", "--dry-run").out
    assert (
        "vocs.variables.a was [0, 1], and is now [0, 0.5]" in said and f"{6 - len(outside)} of 6 results count" in said
    )
    assert (run / "journal.jsonl").read_bytes() == before and 0 < len(outside) < 6
    assert said in cli("resume", run, "vocs.variables.a=[0,0.5]").err
    assert [id for id, row in rows(cli).items() if row["standing"] == "outside"] == outside
    assert rows(cli, command="front").keys().isdisjoint(outside)
    assert "outside the range of 'a'" in cli("status", run).out

    cli("resume", run, "vocs.variables.a=[0,2]", "vocs.constants.target=3", "formulas.top=max(wave) + h")
    for id, row in rows(cli).items():
        assert float(row["misfit"]) == pytest.approx(3 - float(first[id]["g"]))
        assert (float(row["top"]), row["target"]) == (pytest.approx(3 + float(row["h"])), "3")
    cli("resume", run, "vocs.objectives={top: MAXIMIZE}")
    assert list(rows(cli, command="front")) == [max(first, key=lambda id: float(first[id]["h"]))]
    cli("resume", run, "vocs.objectives.unheard=MINIMIZE")
    assert (standings(cli), rows(cli, command="front")) == (["incomplete"] * 6, {})
    cli("resume", run, "~vocs.objectives.unheard")
    assert (standings(cli), len(calls(tmp_path))) == (["counts"] * 6, 6)


def test_another_constant_makes_priors_whose_front_is_simulated_first(cli, tmp_path, run):
    front = [(row["a"], row["b"]) for row in rows(cli, command="front").values()]
    cli("resume", run, "vocs.constants.load=5", "budget=14", "optimizer=nsga2")
    now = rows(cli)
    assert [(row["standing"], row["load"]) for row in now.values()] == [("prior", "2")] * 6 + [("counts", "5")] * 8
    assert (now[6]["a"], now[6]["b"]) in front and len(calls(tmp_path)) == 14
    assert min(rows(cli, command="front")) >= 6
    cli("resume", run, "vocs.constants.load=2")
    assert standings(cli) == ["counts"] * 6 + ["prior"] * 8


def test_a_variable_is_fixed_and_a_constant_or_a_new_input_is_varied(cli, tmp_path, run):
    first = rows(cli)
    cli("resume", run, f"vocs.constants.b={first[2]['b']}", "vocs.variables.load=[1,3]")
    assert standings(cli) == ["prior", "prior", "counts", "prior", "prior", "prior"]
    assert [row["b"] for row in rows(cli).values()] == [row["b"] for row in first.values()]
    before = (run / "journal.jsonl").read_bytes()
    assert "vocs.variables.c.previous" in cli("resume", run, "vocs.variables.c=[0,1]", code=2).err
    assert (run / "journal.jsonl").read_bytes() == before
    cli("resume", run, "vocs.variables.c={range: [0, 1], previous: 0.25}")
    assert (rows(cli)[2]["c"], list(rows(cli, command="front"))) == ("0.25", [2])


def test_one_free_simulation_tells_whether_an_edit_changes_the_answers(cli, tmp_path, run):
    study = write_study(tmp_path, BODY.replace("a * b", "a + b") + "  # tidied", VOCS)
    assert "earlier_results=prior" in cli("resume", run, "--study", study).err
    assert (standings(cli), len(calls(tmp_path))) == (["counts"] * 6, 7)
    cli("resume", run, "vocs.objectives.h=MINIMIZE")
    assert standings(cli) == ["incomplete"] * 6, "the check has seen that h is no longer the same"

    write_study(tmp_path, BODY.replace("2 - a", "7 - a"), VOCS)
    assert "now gives g = " in cli("resume", run, "--study", study).err
    assert (standings(cli), len(calls(tmp_path)), len(archived(run)["id"])) == (["prior"] * 6, 8, 6)
    for word, standing in [("keep", "counts"), ("ignore", "excluded"), ("prior", "prior")]:
        cli("resume", run, f"earlier_results={word}")
        assert standings(cli) == [standing] * 6
    cli("resume", run, "budget=8")

    write_study(tmp_path, BODY.replace("2 - a", "7 - a") + "  # again", VOCS)
    cli("resume", run, "--study", study, "earlier_results=keep")
    assert standings(cli) == ["prior"] * 6 + ["counts"] * 2
    write_study(tmp_path, BODY, VOCS)
    cli("resume", run, "--study", study, "earlier_results=prior")
    assert (standings(cli), len(calls(tmp_path))) == (["counts"] * 6 + ["prior"] * 2, 10)


def test_a_constant_that_both_a_formula_and_the_simulator_use_is_an_input(cli, tmp_path):
    cli("run", write_study(tmp_path, BODY.replace("2 - a", "inputs['target'] - a"), VOCS, budget=3))
    cli("resume", "run", "vocs.constants.target=3")
    assert [(row["standing"], row["target"]) for row in rows(cli).values()] == [("prior", "1")] * 3


def test_an_excluded_result_keeps_its_row_and_a_running_one_is_ended(cli, tmp_path, run):
    first, best = rows(cli), next(iter(rows(cli, command="front")))
    assert "no evaluation 77" in cli("exclude", run, best, 77, code=2).err
    cli("exclude", run, best, "--reason", "=bad mesh")
    assert rows(cli)[best].items() > (first[best] | {"standing": "excluded"}).items()
    assert best not in rows(cli, command="front") and "bad mesh" in cli("status", run).out
    cli("exclude", run, best, "--undo")
    assert rows(cli) == first

    def end_the_hung(status):
        if len(calls(tmp_path)) == 7 and not journalled(run, "add")[2:] and not list(run.glob("inbox/*")):
            cli("exclude", run, 6, best)

    study = write_study(tmp_path, 'if call == 7:\n    wait_for("never")\n' + BODY, VOCS)
    orchestrator.resume(run, "budget=8", "earlier_results=keep", study=study, progress=end_the_hung)
    assert list(rows(cli)) == [0, 1, 2, 3, 4, 5, 7, 8] and best not in rows(cli, command="front")


def test_warm_starts_keep_ids_outputs_and_arrays_and_check_the_simulator(cli, tmp_path, run):
    cli("exclude", run, 1)
    first = rows(cli)
    fabricate(tmp_path / "study.yaml", [], "warm_start=run", "run_dir=second")
    third = fabricate(tmp_path / "study.yaml", [], "warm_start=second", "run_dir=third", "formulas.top=max(wave)")
    shutil.rmtree(run)
    for id, row in rows(cli, third).items():
        assert row.items() > first[id].items() and (row["top"], row["origin"]) == ("3.0", f"{tmp_path}/second:{id}")
    with h5py.File(third / "archive.h5") as archive:
        assert archive["arrays/4/wave"][:].tolist() == [float(first[4]["a"]), float(first[4]["b"]), 3]
    assert "excluded" in (third / "run.log").read_text()

    (tmp_path / "old.csv").write_text("a,b,f,g\n0.5,0.5,1,2\n1.5,0.5,3,1\n")
    study = write_study(tmp_path, BODY.replace('* a, "g"', '* a + 1, "g"'), VOCS, budget=2)
    cli("run", study, "warm_start=[second,third,old.csv]", "run_dir=fourth")
    expected = ["prior", "excluded", *["prior"] * 4, "counts", "outside", "counts", "counts"]
    assert (standings(cli, "fourth"), len(calls(tmp_path))) == (expected, 6 + 1 + 2)

    (tmp_path / "all.csv").write_text(cli("export", "fourth").out)
    fifth = fabricate(study, [], "warm_start=all.csv", "run_dir=fifth")
    assert standings(cli, fifth) == expected
    assert [row["h"] for row in rows(cli, fifth).values()] == [row["h"] for row in rows(cli, "fourth").values()]
    cli("add", sixth := fabricate(study, [], "run_dir=sixth"), "fourth")
    assert (standings(cli, sixth), len(list(sixth.glob("arrays/*")))) == (expected, 8)


def test_fidelity_levels_come_change_and_go(cli, tmp_path):
    levels = {"coarse": {"constants": {"load": 1}, "cost": 1}, "fine": {"constants": {"load": 2}, "cost": 4}}
    cli("run", study := write_study(tmp_path, BODY, VOCS, budget=2))
    write_study(tmp_path, BODY, VOCS, budget=7, fidelity=levels)
    cli("resume", "run", "--study", study)
    before = rows(cli)
    assert {row["fidelity"] for row in before.values()} == {"coarse", "fine"} and before[0]["fidelity"] == "fine"
    spent = json.loads(cli("status", "run", "--json").out)["spent"]
    cli("resume", "run", "fidelity.coarse.constants.load=1.5")
    cli("resume", "run", "fidelity=null")
    assert standings(cli) == ["counts" if row["fidelity"] == "fine" else "prior" for _, row in sorted(before.items())]
    assert json.loads(cli("status", "run", "--json").out)["spent"] == spent
    cli("report", "run")


@pytest.mark.parametrize("fixture", ["format-1", "format-2"])
def test_a_released_run_can_be_changed(cli, tmp_path, fixture):
    run = shutil.copytree(Path(__file__).parents[1] / "runs" / fixture / "run", tmp_path / "run")
    before, state = rows(cli), RunState.read(run)
    name = next(variable.name for variable in state.study.variables if not variable.choices)
    values = sorted(float(row[name]) for row in before.values())
    changes = [f"vocs.variables.{name}=[{values[0]},{values[8]}]", "formulas.top=max(profile)", "cluster=processes"]
    cli("resume", run, *changes, "optimizer=random", f"budget={state.budget + 1}")
    now = rows(cli)
    assert len(now) > len(before) and float(now[1]["top"]) > 0
    for id, row in before.items():
        assert now[id].items() > row.items()
        assert now[id]["standing"] == ("outside" if float(row[name]) > values[8] else "counts")


def test_retry_failed_leaves_the_failures_outside_the_ranges_as_they_are(cli, tmp_path):
    cli("run", write_study(tmp_path, "assert b < 0.3 or b > 0.7\n" + BODY, VOCS), "budget=12")
    first, made = rows(cli), len(calls(tmp_path))
    failed = {id: float(row["a"]) for id, row in first.items() if row["status"] == "failed"}
    assert len(failed) > 1
    cli("resume", "run", f"vocs.variables.a=[0,{min(failed.values()) + 1e-9}]", "--retry-failed")
    assert rows(cli).keys() == first.keys() and len(calls(tmp_path)) == made + 1


def test_a_failure_counts_under_a_new_study_only_if_its_simulation_ran_to_the_end(cli, tmp_path):
    """The array `wave` cannot be scored, but its mean can. The message of such a failure must not decide this."""
    vocs = VOCS.replace("f: MINIMIZE", "wave: MINIMIZE")
    cli("run", write_study(tmp_path, BODY, vocs), "budget=2", code=1)
    (tmp_path / "old.csv").write_text("a,b,wave,g,status\n0.1,0.2,,1,ok\n0.3,0.4,,1,crashed\n")
    cli("add", "run", "old.csv")
    assert [row["status"] for row in rows(cli).values()] == ["failed"] * 4

    cli("resume", "run", "formulas.level=mean(wave)", "vocs.objectives={level: MINIMIZE}")
    assert [row["status"] for row in rows(cli).values()] == ["ok", "ok", "failed", "failed"]
    assert len(calls(tmp_path)) == 2
    for row in list(rows(cli).values())[:2]:
        assert float(row["level"]) == pytest.approx((float(row["a"]) + float(row["b"]) + 3) / 3)
    cli("resume", "run", "vocs.objectives={misfit: MINIMIZE}")
    assert [row["status"] for row in rows(cli).values()] == ["ok", "ok", "ok", "failed"]
