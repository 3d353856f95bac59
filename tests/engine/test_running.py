"""Whole runs."""

import json
import math
import os

import h5py
import numpy as np
import psutil
import pytest

import orchestrator
from tests.support import archived, by_id, calls, fabricate, journalled, write_study


def test_an_asynchronous_budget_is_met_exactly_while_one_simulation_is_far_slower(cli, tmp_path):
    body = """
        if call == 1:
            wait_for("all the others")
        if call == 120:
            (HERE / "all the others").touch()
        return {"f": a, "g": 1 - a + b}
    """
    called = cli("run", write_study(tmp_path, body, budget=120, workers=3, optimizer="nsga2"))
    columns = archived(tmp_path / "run")
    assert sorted(columns["id"]) == list(range(120))
    assert sorted(columns["inputs/a"]) == sorted(inputs["a"] for inputs in calls(tmp_path))
    assert columns["outputs/f"] == columns["inputs/a"]
    assert all(start <= end for start, end in zip(columns["started"], columns["finished"], strict=True))
    assert (called.out.split()[:3], str(tmp_path / "run") in called.err) == (["id", "f", "g"], True)
    assert not list((tmp_path / "run/work").iterdir())
    assert "120/120 evaluations" in (tmp_path / "run/run.log").read_text()
    assert "resume" in cli("run", "study.yaml", code=2).err


def test_every_way_to_fail_costs_one_evaluation_and_leaves_no_process(cli, tmp_path):
    body = """
        if call == 2:
            import subprocess
            daemon = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (HERE / "pid").write_text(str(daemon.pid))
            time.sleep(600)
        if call == 3:
            os.kill(os.getpid(), signal.SIGSEGV)
        if call == 4:
            raise ValueError("no beam")
        bad = {5: float("nan"), 6: float("inf"), 7: "high"}
        return {"g": b} if call == 8 else {"f": bad.get(call, a), "g": b}
    """
    cli("run", write_study(tmp_path, body, budget=9, timeout=3))
    columns = archived(tmp_path / "run")
    assert columns["status"] == ["ok", "timeout", *["failed"] * 6, "ok"]
    causes = ["timeout", "SIGSEGV", "no beam", "'f' is nan", "'f' is inf", "'f' is 'high'", "no output 'f'"]
    assert all(cause in error for cause, error in zip(causes, columns["error"][1:8], strict=True)), columns["error"]
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert sorted(path.name for path in (tmp_path / "run/work").iterdir()) == [f"00000{i}" for i in range(1, 8)]


def test_random_failures_are_retried_and_retry_failed_mends_the_rest(cli, tmp_path):
    body = """
        assert call not in (2, 4, 5), "flaky"
        return {"f": a, "g": b}
    """
    cli("run", write_study(tmp_path, body, budget=4, retries=1, simulator={"keep": "none"}))
    columns = archived(tmp_path / "run")
    assert (columns["status"], columns["attempts"]) == (["ok", "ok", "failed", "ok"], [1, 2, 2, 1])
    assert math.isnan(columns["outputs/f"][2])
    assert not list((tmp_path / "run/work").iterdir())
    cli("resume", "run", "--retry-failed")
    again = archived(tmp_path / "run")
    assert (again["id"], set(again["status"])) == ([0, 1, 3, 2], {"ok"})
    assert (len(calls(tmp_path)), again["inputs/a"][3]) == (7, columns["inputs/a"][2])


def test_a_run_whose_every_evaluation_fails_stops_and_resumes_with_its_budget_whole(cli, tmp_path):
    study = write_study(tmp_path, 'raise OSError(f"no licence, call {call}")', budget=30)
    error = cli("run", study, code=1).err
    assert ("The first, number 0:\nOSError: no licence, call 1" in error, "orchestrate resume" in error) == (True, True)
    assert len(calls(tmp_path)) == 8
    assert orchestrator.Run("run").status().state == "failed"
    write_study(tmp_path, budget=30)
    assert all(word in cli("resume", "run", code=2).err for word in ("model.py", "--study"))
    cli("resume", "run", "--study", study)
    assert archived(tmp_path / "run")["status"] == ["ok"] * 30
    assert len(journalled(tmp_path / "run", "change")) == 1


def test_an_objective_that_is_never_returned_stops_the_run_and_lists_the_outputs(cli, tmp_path):
    error = cli("run", write_study(tmp_path, 'return {"F": a, "g": b}', budget=50), code=1).err
    assert "no output 'f'. The outputs are: F, g" in error
    assert len(calls(tmp_path)) == len(archived(tmp_path / "run")["id"]) == 3


def test_a_small_discrete_space_is_tried_once_through(cli, tmp_path):
    vocs = """
    vocs:
      variables: {a: {range: [1, 3], type: int}, b: {choices: [on, off]}}
      objectives: {f: MINIMIZE, a: MAXIMIZE}
      constants: {mesh: [4, 4]}
    """
    study = write_study(tmp_path, 'return {"f": a + len(b)}', vocs, budget=50, workers=2, optimizer="nsga2")
    assert "All 6 points" in cli("run", study).err
    assert sorted(map(json.dumps, calls(tmp_path))) == [
        json.dumps({"a": a, "b": b, "mesh": [4, 4]}) for a in (1, 2, 3) for b in ("off", "on")
    ]
    assert orchestrator.Run("run").status().state == "finished"


def test_the_search_heads_for_feasibility_from_none(cli, tmp_path):
    vocs = """
    vocs:
      variables: {a: [0, 1], b: [0, 1]}
      objectives: {a: MINIMIZE, b: MINIMIZE}
      constraints: {sum: [GREATER_THAN, 2.5]}
    """
    study = write_study(tmp_path, 'return {"sum": a + b}', vocs, budget=160, mode="sync", optimizer="nsga2")
    assert "no feasible point" in cli("run", study).err
    assert np.median(archived(tmp_path / "run")["outputs/sum"][-20:]) > 1.7


def test_arrays_scratch_and_kept_directories(cli, tmp_path):
    body = """
        Path("where").write_text(os.getcwd())
        threads = int(os.environ["OMP_NUM_THREADS"])
        return {"f": a, "g": b, "x/y": [[a, b]] * 3, "threads": threads, "home": str(Path.home())}
    """
    simulator = {"keep": "all", "scratch": str(tmp_path / "fast"), "cpus": 2}
    cli("run", write_study(tmp_path, body, budget=2, simulator=simulator))
    (tmp_path / "run").rename(tmp_path / "moved")
    columns = archived(tmp_path / "moved")
    assert (columns["outputs/threads"], columns["outputs/home"]) == ([2, 2], [os.environ["HOME"]] * 2)
    with h5py.File(tmp_path / "moved/archive.h5") as archive:
        assert archive["arrays/1/x%2Fy"][:].tolist() == [[columns["inputs/a"][1], columns["inputs/b"][1]]] * 3
    assert (tmp_path / "moved/work/000001/where").read_text().startswith(str(tmp_path / "fast"))
    assert not list((tmp_path / "fast").iterdir())


def test_a_synchronous_run_is_the_same_with_any_workers_and_when_extended(cli, tmp_path):
    body = """
        time.sleep(0.02 * b)
        assert a < 0.9
        return {"f": a, "g": 1 - a + b}
    """
    study = write_study(tmp_path, body, mode="sync", optimizer="nsga2")
    small = "optimizer.population=2", "optimizer.n_initial=6"
    assert "idle" in cli("run", study, *small, "budget=25", "workers=3", "run_dir=whole").err
    cli("run", study, *small, "budget=9")
    (tmp_path / "run/checkpoints/optimizer.npz").write_bytes(b"damaged")
    (tmp_path / "run/archive.h5").unlink()
    (tmp_path / "run").rename(tmp_path / "moved")
    (tmp_path / "model.py").unlink()
    assert "checkpoint is damaged" in cli("resume", "moved", "budget=25", "workers=2").err
    np.testing.assert_equal(by_id(tmp_path / "moved"), by_id(tmp_path / "whole"))


def test_multirun(cli, tmp_path):
    cli("run", "--multirun", write_study(tmp_path), "budget=1,2")
    assert [len(archived(tmp_path / "run" / number)["id"]) for number in "01"] == [1, 2]


@pytest.mark.slow
def test_cuda_without_a_gpu_is_refused_and_leaves_no_run(cli, tmp_path):
    assert "no GPU" in cli("run", write_study(tmp_path, cluster="local"), "model.device=cuda", code=2).err
    assert not (tmp_path / "run/journal.jsonl").exists()


def test_check_shows_one_evaluation_and_repeats_a_design(cli, tmp_path):
    study = write_study(tmp_path, 'Path("deck.in").write_text(f"a is {a}")\nreturn {"f": 4 * a, "g": b}')
    out = cli("check", study).out
    assert all(text in out for text in ("a is 0.5", "f = 2", "Status: ok"))
    assert not (tmp_path / "run").exists()
    fabricate(study, [([0.25, 0], {"f": 1, "g": 0})])
    write_study(tmp_path, 'return {"g": b}')
    assert "f = 1\n" in cli("check", "--at", "run:0").out
    assert "no output 'f'" in cli("check", study, "--at", "run:0", code=1).err
    assert "no evaluation 5" in cli("check", "--at", "run:5", code=2).err
