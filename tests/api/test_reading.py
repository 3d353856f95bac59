"""front, export, status and archive.h5, on runs whose results are known."""

import csv
import io
import json
import math
import shutil

import h5py
import numpy as np
import pytest
from pymoo.indicators.hv import HV

import orchestrator
from orchestrator.analysis.indicators import hypervolume
from tests.support import archived, fabricate, write_study

MIXED = """
vocs:
  variables: {a: [0, 1]}
  objectives: {cost: MINIMIZE, gain: MAXIMIZE}
  constraints: {heat: [LESS_THAN, 5]}
"""


def mixed_run(folder, *overrides):
    outputs = [(1, 2, 0), (3, 6, 5), (2, 1, 0), (0, 9, 6), (math.nan, 9, 0)]
    results = [([i / 10], dict(zip(("cost", "gain", "heat"), row, strict=True))) for i, row in enumerate(outputs)]
    return fabricate(write_study(folder, vocs=MIXED), results, *overrides)


def test_maximised_whole_number_objectives(cli, tmp_path):
    run = mixed_run(tmp_path, "reference_point={cost:4,gain:0}")
    front = json.loads(cli("front", run, "--format", "json").out)
    assert [(row["id"], row["cost"], row["gain"]) for row in front] == [(0, 1, 2), (1, 3, 6)]
    status = json.loads(cli("status", run, "--json").out)
    assert status["hypervolume"] == pytest.approx(3 * 2 + 1 * 4)
    expected = {"state": "stopped", "budget": 6, "finished": 5, "ok": 4, "failed": 1, "running": 0}
    assert {key: status[key] for key in expected} == expected


def test_a_derived_reference_point_lies_beyond_the_worst_feasible_in_the_users_signs(tmp_path):
    reference = orchestrator.Run(mixed_run(tmp_path)).status().reference_point
    assert reference == pytest.approx({"cost": 3 + 0.2, "gain": 1 - 0.5})


def test_a_derived_reference_point_is_then_fixed(tmp_path):
    results = [([i / 20, 0], {"f": i, "g": -i}) for i in range(20)]
    run = fabricate(write_study(tmp_path, budget=20), results)
    assert orchestrator.Run(run).status().reference_point == pytest.approx({"f": 9.9, "g": 0.9})


@pytest.mark.parametrize(("n_obj", "tolerance"), [(2, 1e-9), (4, 1e-9), (7, 0.03)])
def test_hypervolume_against_pymoo(n_obj, tolerance):
    f = np.abs(np.random.default_rng(0).normal(size=(90, n_obj)))
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    units, reference = 10.0 ** -np.arange(0, 3 * n_obj, 3), np.full(n_obj, 1.1)
    found = hypervolume(f * units, reference * units) / units.prod()
    assert found == pytest.approx(HV(ref_point=reference)(f), rel=tolerance)


def test_one_objective_has_its_best_as_the_front(tmp_path):
    study = write_study(tmp_path, vocs="vocs: {variables: {a: [0, 1]}, objectives: {f: MAXIMIZE}}")
    run = orchestrator.Run(
        fabricate(study, [([i / 4], {"f": f}) for i, f in enumerate([1, 7, 3])], "reference_point.f=2")
    )
    assert (run.front()["id"].tolist(), run.status().hypervolume) == ([1], 5)


def test_front_says_that_no_point_is_feasible(cli, tmp_path):
    run = mixed_run(tmp_path, "vocs.constraints.heat=[LESS_THAN,-1]")
    called = cli("front", run)
    assert (called.out, "no feasible point" in called.err) == ("", True)
    assert json.loads(cli("front", run, "--format", "json").out) == []


def test_outputs_match_by_name_and_absent_ones_are_nan(cli, tmp_path):
    outputs = [{"f": 1, "g": 2, "early": 3}, {"note": "=1+1", "g": 5, "f": 4}, {"f": "text", "g": 6}]
    run = fabricate(write_study(tmp_path), [([i / 4, 0], row) for i, row in enumerate(outputs)])
    columns = archived(run)
    np.testing.assert_equal(columns["outputs/f"], [1, 4, math.nan])
    np.testing.assert_equal(columns["outputs/early"], [3, math.nan, math.nan])
    assert (columns["outputs/g"], columns["outputs/note"]) == ([2, 5, 6], ["", "=1+1", ""])
    rows = list(csv.DictReader(io.StringIO(cli("export", run).out)))
    assert list(rows[0]) == ["id", "status", "a", "b", "f", "g", "early", "note"]
    assert [row["note"] for row in rows] == ["", "'=1+1", ""]


def test_odd_and_shared_names(cli, tmp_path):
    vocs = """
    vocs:
      variables:
        solenoid:maxb(1): [0, 1]
        gun/phase: {range: [0, 4], type: int, unit: deg}
        σ x: {choices: [thin, "[bold]x"]}
        100%: [0, 1]
        id: [0, 1]
        charge: [0, 8]
      objectives: {charge: MAXIMIZE}
    """
    run = fabricate(
        write_study(tmp_path, vocs=vocs), [([0.5, 0.9, 0.75, 0, 1, 1], {"charge": 6, "status": "\x1b[2J\0"})]
    )
    columns = archived(run)
    assert [
        columns[f"inputs/{name}"][0] for name in ("solenoid:maxb(1)", "gun%2Fphase", "σ x", "100%25", "charge")
    ] == [*(0.5, 4, "[bold]x", 0, 8)]
    with h5py.File(run / "archive.h5") as archive:
        assert archive["evaluations/inputs/gun%2Fphase"].attrs["unit"] == "deg"
        assert (archive.attrs["format_version"], "σ x" in archive.attrs["study"]) == (3, True)
    header = "id,status,solenoid:maxb(1),gun/phase,σ x,100%,inputs.id,inputs.charge,charge,outputs.status"
    assert cli("export", run).out.splitlines()[0] == header
    table = cli("front", run).out
    assert ("[bold]x" in table, "\x1b" in table) == (True, False)


def test_reading_needs_only_the_journal_and_executes_nothing(cli, tmp_path):
    run = mixed_run(tmp_path)
    before = [cli(command, run).out for command in ("status", "front", "export")]
    (tmp_path / "bare").mkdir()
    shutil.copy(run / "journal.jsonl", tmp_path / "bare")
    (tmp_path / "model.py").write_text("raise SystemExit(9)")
    assert [cli(command, "bare").out for command in ("status", "front", "export")] == before


@pytest.mark.parametrize("command", ["status", "front", "export", "resume", "stop"])
def test_no_run_and_a_newer_format_are_refused(cli, tmp_path, command):
    assert "not a run directory" in cli(command, "nowhere", code=2).err
    journal = mixed_run(tmp_path) / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"format_version":3', '"format_version":4'))
    assert "format version 4" in cli(command, journal.parent, code=2).err


def test_status_of_a_large_killed_run_counts_its_last_results_without_reading_the_rest(tmp_path, monkeypatch):
    study = write_study(tmp_path, budget=9)
    results = [([i / 8, 0.5], {"f": i, "g": -i} if i % 3 else {}) for i in range(7)]
    run = fabricate(study, results)
    lines = (run / "journal.jsonl").read_bytes().splitlines(keepends=True)
    saved = json.loads((run / "status.json").read_text())
    saved["journal_size"] = len(b"".join(lines[:7]))  # the study, and three points with their results
    saved["status"] |= {"finished": 3, "spent": 3, "ok": 2, "failed": 1}
    (run / "status.json").write_text(json.dumps(saved))
    monkeypatch.setattr("orchestrator.archive.status._LARGE_JOURNAL", 100)
    monkeypatch.delattr("orchestrator.archive.state.RunState.read")
    status = orchestrator.Run(run).status()
    assert (status.state, status.finished, status.ok, status.failed) == ("stopped", 7, 4, 3)
