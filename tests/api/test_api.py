"""Running, resuming and reading from Python."""

import logging
import threading

import numpy as np
import pytest

import orchestrator
from orchestrator.archive.directory import RunDirectory
from tests.reporting.cases import known_run
from tests.support import archived, fabricate, write_study

NOTEBOOK_CELL = """
import math

OFFSET = 3

def lift(value):
    return math.sqrt(value) + OFFSET

def evaluate(inputs):
    return {"f": lift(inputs["a"]), "g": -inputs["a"]}
"""


def study_in(folder):
    vocs = {"variables": {"a": (0, 4)}, "objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}
    return {"vocs": vocs, "optimizer": "random", "workers": 1, "budget": 3, "run_dir": folder / "run"}


def test_a_notebooks_function_runs_and_resumes_in_the_callers_ray(shared_ray, tmp_path):
    import ray

    notebook, seen, mine = {"__name__": "__main__"}, [], ray.put("the caller's")
    exec(NOTEBOOK_CELL, notebook)
    job = ray.get_runtime_context().get_job_id()
    run = orchestrator.run(study_in(tmp_path), "budget=4", simulator=notebook["evaluate"], progress=seen.append)
    first = run.evaluations()
    assert (len(first), seen[-1].finished, run.status().state) == (4, 4, "finished")

    with pytest.raises(orchestrator.StudyError, match="Python callable"):
        orchestrator.resume(run.path, "budget=6")
    orchestrator.resume(run.path, "budget=6", simulator=notebook["evaluate"])
    rows = run.evaluations()
    assert rows.head(4).equals(first)
    assert rows["f"].tolist() == archived(run.path)["outputs/f"] == pytest.approx(np.sqrt(rows["a"]) + 3)
    assert run.front()["a"].tolist() == sorted(rows["a"]) and len(rows) == 6
    assert (ray.get_runtime_context().get_job_id(), ray.get(mine)) == (job, "the caller's")


def test_a_script_without_logging_hears_why_its_run_failed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger("orchestrator"), "propagate", False)
    monkeypatch.setattr(logging.getLogger("orchestrator"), "handlers", [])
    run = orchestrator.run(study_in(tmp_path), "cluster=processes", simulator=lambda inputs: inputs["misspelt"])
    assert run.status().state == "failed"
    assert "KeyError: 'misspelt'" in capsys.readouterr().err


def test_a_function_that_cannot_travel_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(orchestrator.StudyError, match="cannot be sent to another process"):
        orchestrator.run(study_in(tmp_path), simulator=lambda inputs: {"f": lock.locked()})
    assert not (tmp_path / "run").exists()


def test_a_function_cannot_replace_a_files_simulator_off_the_record(tmp_path):
    run = fabricate(write_study(tmp_path), [])
    with pytest.raises(orchestrator.StudyError, match="cannot replace it"):
        orchestrator.resume(run, simulator=dict)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: orchestrator.run(dict), "A function goes in `simulator=`"),
        (lambda: orchestrator.run(None, {"budget": 3}), "An override is text"),
        (lambda: orchestrator.run(simulator="astra"), "takes a function"),
        (lambda: orchestrator.run({"budgte": 3}), "budget"),
        (lambda: orchestrator.Run("nowhere"), "not a run directory"),
    ],
)
def test_bad_calls(call, expected):
    with pytest.raises(orchestrator.StudyError, match=expected):
        call()


def test_frames_have_the_users_units_and_nan_for_what_is_missing(tmp_path):
    run = orchestrator.Run(known_run(tmp_path / "run"))
    rows = run.evaluations()
    assert list(rows) == ["id", "status", "n", "gap", "size", "gain", "heat"]
    assert rows["status"].tolist() == ["ok", "ok", "failed", "ok", "ok", "failed", "timeout", "ok"]
    np.testing.assert_equal(rows["gain"].to_numpy(), [2, 1, np.nan, 5, 9, np.nan, np.nan, 6])
    assert run.front()["size"].tolist() == [1e-9, 2e-9, 4e-9]


def test_an_open_run_shows_what_has_happened_since(tmp_path):
    run = orchestrator.Run(known_run(tmp_path / "run"))
    assert len(run.evaluations()) == 8
    with RunDirectory.open(run.path) as directory:
        directory.add({"type": "reopen", "ids": [2, 5]})
        directory.commit()
    assert len(run.evaluations()) == run.status().finished == 6
