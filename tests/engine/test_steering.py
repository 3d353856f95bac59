"""Formulas, added rows and stopping rules in whole runs."""

import json
import shutil
import threading

import pandas as pd
import pytest

import orchestrator
from orchestrator.archive import inbox
from tests.support import by_id, calls, fabricate, journalled, write_study

VOCS = """
vocs:
  variables: {a: {range: [0, 1], step: 0.01}, b: [0, 1]}
  objectives: {f: MINIMIZE, loss: MINIMIZE}
  constraints: {gap: [GREATER_THAN, 0.1]}
formulas:
  loss: mean(outputs.loss) + 1 / 2
  gap: b - a
  ratio: f / (a - a)
"""
BODY = 'return {"f": a, "loss": [inputs["gap"], 1 - a]}'


def frame(run="run"):
    return orchestrator.Run(run).evaluations().set_index("id").sort_index()


def test_a_synchronous_run_with_formulas_and_added_rows_resumes_exactly(cli, tmp_path):
    study = write_study(tmp_path, BODY, VOCS, mode="sync", optimizer="nsga2", budget=8)
    (tmp_path / "rows.csv").write_text("a,b,f,loss\n0.25,0.5,,\n0.5,0.55,,\n0.1,0.9,0.1,1.35\n0.9,0.1,0,0\n")
    cli("run", study, "optimizer.population=4")
    assert "break the known constraint on 'gap'" in cli("add", "run", "rows.csv").err
    shutil.copytree("run", "cut")
    cli("resume", "run", "budget=21")
    cli("resume", "cut", "budget=14")
    shutil.rmtree("cut/checkpoints")
    assert "did not repeat" not in cli("resume", "cut", "budget=21").err
    assert repr(sorted(by_id("cut").items())) == repr(sorted(by_id("run").items()))

    rows = frame()
    assert len(rows) == 23 and (rows["status"] == "ok").all() and rows["ratio"].isna().all()
    assert rows.loc[10, ["a", "b", "gap", "loss"]].tolist() == [0.25, 0.5, 0.25, 1.0]
    assert all(call["b"] - call["a"] >= 0.1 and call["a"] == round(call["a"], 2) for call in calls(tmp_path))
    assert 9 not in orchestrator.Run("run").front()["id"].tolist(), "it is imported, and breaks the constraint"


def test_a_design_added_to_a_live_run_goes_before_those_that_wait(tmp_path):
    study = write_study(tmp_path, 'wait_for("go")\nreturn {"f": a, "g": b}', mode="sync", budget=4)

    def add(status):
        if calls(tmp_path) and not added.is_set():
            added.set()
            orchestrator.Run(tmp_path / "run").add(pd.DataFrame({"a": [0.125], "b": [0.75]}))
        if journalled(tmp_path / "run", "add"):
            (tmp_path / "go").touch()

    added = threading.Event()
    assert orchestrator.run(study, progress=add).status().finished == 4
    assert calls(tmp_path)[1] == {"a": 0.125, "b": 0.75}


def test_rows_are_applied_once_and_a_bad_file_changes_nothing(cli, tmp_path, monkeypatch):
    run = fabricate(write_study(tmp_path), [([0.5, 0.5], {"f": 1, "g": 1})])
    before = (run / "journal.jsonl").read_bytes()
    for text in ("a,b,f,g\n0.1,0.2,1,2\n0.3,oops,1,2\n", "a,b\n7,7\n", "a\n0.1\n"):
        (tmp_path / "bad.csv").write_text(text)
        cli("add", run, "bad.csv", code=2)
    assert (run / "journal.jsonl").read_bytes() == before and not inbox.files(run)

    (tmp_path / "good.csv").write_text("a,b,f,g\n0.1,0.2,1,2\n0.3,0.4,,\n")
    with monkeypatch.context() as patch:  # as if it died between the journal and the inbox
        patch.setattr("pathlib.Path.unlink", lambda *_, **__: None)
        cli("add", run, "good.csv")
    assert "2 rows are in the run already" in cli("add", run, "good.csv").err
    orchestrator.Run(run).add(pd.DataFrame({"a": [0.6], "b": [0.6], "f": [0.0], "g": [3.0]}))
    assert frame(run)["a"].tolist() == [0.5, 0.1, 0.6] and not inbox.files(run)
    assert len(journalled(run, "add")) == 2


def test_a_warm_start_computes_formulas_afresh_also_from_arrays(cli, tmp_path):
    cli("run", write_study(tmp_path, BODY, VOCS, budget=3))
    edited = write_study(tmp_path, BODY, VOCS.replace("mean(outputs.loss) + 1 / 2", "max(outputs.loss)"), budget=3)
    assert "formulas.loss was mean" in cli("resume", "run", code=2).err
    rows = frame(fabricate(edited, [], "warm_start=run", "run_dir=next"))
    assert rows["loss"].tolist() == pytest.approx([max(row.b - row.a, 1 - row.a) for row in frame().itertuples()])


def test_check_evaluates_an_allowed_design_and_a_conflict_is_refused_first(cli, tmp_path):
    study = write_study(tmp_path, BODY, VOCS)
    assert "Status: ok" in cli("check", study).out
    assert calls(tmp_path)[0]["gap"] >= 0.1
    assert "gap = b - a must be at least 2" in cli("run", study, "vocs.constraints.gap=[GREATER_THAN,2]", code=2).err
    assert len(calls(tmp_path)) == 1 and not (tmp_path / "run").exists()


def test_core_hours_are_not_passed_and_a_resume_may_raise_them(cli, tmp_path):
    def spent():
        status = json.loads(cli("status", "run", "--json").out)
        assert status["state"] == "finished" and "stop.core_hours" in status["reason"]
        seconds = 2 * sum(row["finished"] - row["started"] for row in journalled("run"))
        assert seconds <= 3600 * status["core_hours"] * (1 + 1e-9)
        return 3600 * status["core_hours"]

    study = write_study(tmp_path, 'time.sleep(0.05)\nreturn {"f": a, "g": b}', budget=9999, simulator={"cpus": 2})
    cli("run", study, f"stop.core_hours={3 / 3600}")
    first = spent()
    cli("resume", "run", f"stop.core_hours={5 / 3600}")
    assert 0 < first <= 3 and first < spent() <= 5


def test_hours_count_over_resumes_and_end_a_simulation_that_overruns(cli, tmp_path):
    study = write_study(tmp_path, 'wait_for("never")')
    assert "stop.hours" in cli("run", study, f"stop.hours={2 / 3600}").err
    begun = len(calls(tmp_path))
    assert "stop.hours" in cli("resume", "run", f"stop.hours={1 / 3600}").err
    assert len(calls(tmp_path)) == begun and not journalled("run")


def test_a_run_ends_once_it_has_stalled(cli, tmp_path):
    body = 'return {"f": -min(call, 12), "g": -min(call, 12)}'
    study = write_study(tmp_path, body, budget=99, mode="sync", batch_size=1, reference_point={"f": 0, "g": 0})
    assert "stop.stalled" in cli("run", study, "stop.stalled=5").err
    assert len(calls(tmp_path)) == 17
    cli("resume", "run", "stop.stalled=null", "budget=20")
    assert len(calls(tmp_path)) == 20
