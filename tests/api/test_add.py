"""What `add` takes for new, for a repeat and for a prediction. Nothing here starts Ray."""

import io
import logging

import pandas as pd
import pytest

import orchestrator
from orchestrator.archive import inbox
from orchestrator.archive.state import RunState
from orchestrator.cli.terminal import progress_bar
from orchestrator.tables import progress
from tests.support import calls, fabricate, write_study

VOCS = """
vocs:
  variables: {a: [1299999000, 1300001000], b: {range: [1e-9, 1], scale: log}, n: {range: [1, 9], type: int}}
  objectives: {f: MINIMIZE, count: MAXIMIZE}
  constraints: {stable: [GREATER_THAN, 0.5], is_te: [GREATER_THAN, 0.5]}
formulas:
  excess: f - 1 / 3
  undefined: f / (n - n)
  is_te: mode == "TE"
"""
LEVELS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {f: MINIMIZE, g: MINIMIZE}
fidelity:
  coarse: {constants: {mesh: 4}, cost: 0.25}
  fine: {constants: {mesh: 64}, cost: 1}
"""


def mixed_run(folder):
    outputs = {"stable": True, "mode": "TE", "is_te": True, "note": "x", "extra": 0.1, "undefined": float("nan")}
    results = [
        ([i / 7, 1 / (i + 2), 0.5], outputs | {"f": (f := 1 / 3 + i * 1e-7 / 3), "count": i, "excess": f - 1 / 3})
        for i in range(6)
    ]
    return fabricate(write_study(folder, vocs=VOCS), [*results, ([0.9, 0.9, 0.5], {"count": 3})])


@pytest.mark.parametrize("digits", [None, "%.15g"])
def test_a_runs_own_export_adds_only_its_new_row(cli, tmp_path, digits):
    run = mixed_run(tmp_path)
    (tmp_path / "same.csv").write_text(export := cli("export", run).out)
    for source in ("same.csv", run):
        assert "0 results imported" in cli("add", run, source).err
    table = pd.read_csv(io.StringIO(export))
    pd.concat([table, *[table[:1].assign(count=9)] * 2]).to_csv("more.csv", index=False, float_format=digits)
    said = cli("add", run, "more.csv").err
    assert "add: 1 result imported (0 of" in said and "8 rows are in the run already" in said
    assert orchestrator.Run(run).evaluations()["count"].tolist() == [0, 1, 2, 3, 4, 5, 3, 9]


def test_a_small_real_difference_is_a_new_result(cli, tmp_path):
    run = fabricate(write_study(tmp_path), [([0.5, 0.5], {"f": 1.3e9, "g": 1e-20})])
    (tmp_path / "rows.csv").write_text("a,b,f,g\n0.5,0.5,1300000001,1e-20\n0.5,0.5,1.3e9,2e-20\n0.5,0.5,1.3e9,1e-20\n")
    assert "2 results imported" in cli("add", run, "rows.csv").err


def test_rows_that_wait_for_a_live_driver_are_not_counted_again(cli, tmp_path, monkeypatch):
    run = fabricate(write_study(tmp_path), [])
    monkeypatch.setattr("orchestrator.archive.lock.is_live", lambda _: True)
    (tmp_path / "rows.csv").write_text("a,b,f,g\n0.1,0.2,1,2\n0.3,0.4,,\n")
    assert "1 result imported (0 of them failed), 1 design " in cli("add", run, "rows.csv").err
    assert "0 results imported (0 of them failed), 0 designs" in cli("add", run, "rows.csv").err
    assert len(inbox.files(run)) == 1


@pytest.mark.parametrize("way", ["file", "frame", "warm start"])
def test_predictions_come_back_as_designs(cli, tmp_path, way):
    study = write_study(tmp_path)
    run = fabricate(study, [([i / 8, 0.5], {"f": 1.0, "g": 2.0}) for i in range(8)])
    (tmp_path / "designs.csv").write_text("a,b\n0.3,0.1\n0.62,0.9\n")
    (tmp_path / "promising.csv").write_text(cli("predict", run, "designs.csv").out)
    assert pd.read_csv("promising.csv")["g"].tolist() == [2, 2]
    if way == "file":
        assert "line 2 to line 3: predictions" in cli("add", run, "promising.csv").err
    elif way == "frame":
        orchestrator.Run(run).add(orchestrator.Run(run).surrogate().predict("designs.csv"))
    else:
        run = fabricate(study, [], "warm_start=promising.csv", "run_dir=next")
    state = RunState.read(run)
    assert not state.counts["imported"]
    assert [point.inputs for point in state.waiting.values()] == [{"a": 0.3, "b": 0.1}, {"a": 0.62, "b": 0.9}]


def test_a_simulators_own_intervals_come_back_as_results(cli, tmp_path):
    study = write_study(tmp_path)
    old = fabricate(study, [([0.5, 0.5], {"f": 1.0, "f.low": 0.5, "f.high": 1.5, "g": 2.0})])
    (tmp_path / "export.csv").write_text(cli("export", old).out)
    assert RunState.read(fabricate(study, [], "warm_start=export.csv", "run_dir=next")).counts["imported"] == 1


def test_predict_heeds_the_fidelity_column_and_add_keeps_it(cli, tmp_path):
    (tmp_path / "old.csv").write_text("a,b,f,g,fidelity\n" + "".join(f"{i / 8},0.5,1,2,fine\n" for i in range(8)))
    run = fabricate(write_study(tmp_path, vocs=LEVELS, warm_start="old.csv"), [])
    (tmp_path / "designs.csv").write_text("a,b,Fidelity\n0.1,0.1,Coarse\n0.2,0.2,fine\n0.3,0.3,\n")
    called = cli("predict", run, "designs.csv")
    assert "line 2: the model is of the fidelity level 'fine' and not of 'coarse'" in called.err
    assert pd.read_csv(io.StringIO(called.out))["g"].fillna(0).tolist() == [0, 2, 2]
    (tmp_path / "promising.csv").write_text(called.out)
    cli("add", run, "promising.csv")
    assert [point.inputs["mesh"] for point in RunState.read(run).waiting.values()] == [4, 64, 64]
    (tmp_path / "designs.csv").write_text("a,b,fidelity\n0.1,0.1,medium\n")
    assert "not one of the study's levels" in cli("predict", run, "designs.csv", code=2).err


def test_predict_says_that_a_study_without_levels_ignores_the_fidelity_column(cli, tmp_path):
    (tmp_path / "designs.csv").write_text("a,b,fidelity\n0.1,0.1,coarse\n")
    assert "'fidelity' is ignored" in cli("predict", fabricate(write_study(tmp_path), []), "designs.csv").err


def test_a_long_import_shows_its_progress_as_lines_or_in_a_terminal_as_a_bar(cli, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_PAUSE", 0.0)
    (tmp_path / "rows.csv").write_text("a,b,f,g\n" + "".join(f"{i / 50},0.5,1,2\n" for i in range(50)))
    said = cli("add", fabricate(write_study(tmp_path), []), "rows.csv").err
    assert "Reading results: 50%" in said and "Importing: 100%" in said

    monkeypatch.setattr("sys.stderr", terminal := io.StringIO())
    monkeypatch.setattr(terminal, "isatty", lambda: True, raising=False)
    caplog.clear()
    with caplog.at_level(logging.INFO, "orchestrator"), progress_bar():
        assert list(progress.tracked("abc", 3, "Importing")) == ["a", "b", "c"]
    assert "━" in terminal.getvalue() and "Importing: 100%" in terminal.getvalue() and not caplog.records


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_waiting_design_is_mentioned_and_is_not_simulated_once_its_result_is_added(cli, tmp_path, mode):
    cli("run", write_study(tmp_path, budget=2, mode=mode, batch_size=1))
    (tmp_path / "designs.csv").write_text("a,b\n0.1,0.2\n0.3,0.4\n0.5,0.6\n")
    (tmp_path / "results.csv").write_text("a,b,f,g\n0.3,0.4,7,7\n0.7,0.8,,\n0.7,0.8,8,8\n")
    cli("add", "run", "designs.csv")
    assert "3 added designs still wait to be simulated. To go on, resume with a larger" in cli("status", "run").out
    cli("add", "run", "results.csv")
    assert "1 added design still waits" in cli("resume", "run", "budget=3").err
    said = cli("resume", "run", "budget=5").err
    assert "still wait" not in said and "did not repeat" not in said
    assert [call["a"] for call in calls(tmp_path)[2:4]] == [0.1, 0.5] and calls(tmp_path)[4]["a"] not in (0.3, 0.7)
