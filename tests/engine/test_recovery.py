"""Things die while a run goes on, and it recovers."""

import json
import shutil
import subprocess
import threading

import h5py
import numpy as np
import pytest

import orchestrator
from orchestrator.archive import workdirs
from orchestrator.engine.model import Model, OptimizerLog, OptimizerSpec
from orchestrator.engine.results import Results
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.space import Space
from simulators import Context
from tests.kit.watched import wait_for
from tests.support import archived, calls, fabricate, journalled, write_study

OPTIMIZER = """
import os
from pathlib import Path
from orchestrator.optimizers.base import Optimizer

class Fragile(Optimizer):
    def __init__(self, setup):
        super().__init__(setup, n_initial=2, batch_size=1)

    def propose(self, n):
        with open({steps!r}, "a+") as steps:
            steps.write(".")
            step = steps.tell()
        if step == 2:
            raise ArithmeticError("singular matrix")
        if step == 4:
            os.kill(os.getpid(), 9)
        return self.rng.random((n, 2)) / 100
"""


def test_a_model_that_throws_is_bypassed_and_one_that_dies_is_rebuilt(cli, tmp_path):
    (tmp_path / "conf/optimizer").mkdir(parents=True)
    (tmp_path / "conf/optimizer/fragile.yaml").write_text("_target_: fragile.py:Fragile")
    (tmp_path / "fragile.py").write_text(OPTIMIZER.format(steps=str(tmp_path / "steps")))
    error = cli("run", write_study(tmp_path, budget=8, mode="sync", optimizer="fragile")).err
    assert ("singular matrix" in error, "optimizer's process died" in error) == (True, True)
    columns = archived(tmp_path / "run")
    assert columns["id"] == list(range(8))
    assert [a < 0.01 for a in columns["inputs/a"][2:5]] == [True, False, True]
    assert max(columns["inputs/a"][5:]) < 0.01


def test_a_batch_that_a_crash_cut_in_two_is_told_in_the_order_of_its_ids(tmp_path):
    x = np.array([[0.25], [0.75]])
    early, late = (
        Results(np.array([id]), x[[id]], x[[id]], np.empty((1, 0)), np.zeros(1), np.full(1, None), np.empty((1, 0)))
        for id in (1, 0)
    )
    spec = OptimizerSpec("orchestrator.optimizers.random:RandomSearch", {})
    past = OptimizerLog("run", early, x, [(0, 0, 2, {})], None, exact=True)
    model = Model(spec, Setup(Space.continuous(1, 1), 0, 10), Context(tmp_path), past)
    model.step(late, 1)
    np.testing.assert_array_equal(model.optimizer.history.x, x)


def test_a_lost_point_runs_again_and_one_that_keeps_killing_its_worker_fails(cli, tmp_path):
    body = """
        if call in (1, 3, 4, 5, 6):
            os.kill(os.getpid(), signal.SIGKILL)
        return {"f": a, "g": b}
    """
    cli("run", write_study(tmp_path, body, budget=3))
    columns = archived(tmp_path / "run")
    assert (columns["id"], columns["status"], columns["attempts"]) == ([0, 1, 2], ["ok", "failed", "ok"], [2, 4, 1])
    assert "died 4 times" in columns["error"][1]
    assert [path.name for path in (tmp_path / "run/work").iterdir()] == ["000001.4"]
    assert calls(tmp_path)[0] == calls(tmp_path)[1]


def test_a_result_that_a_released_run_left_in_its_working_directory_is_collected_if_whole(cli, tmp_path):
    run = fabricate(write_study(tmp_path, budget=2), [([0.25, 0.0], None), ([0.75, 0.0], None)])
    for id, a in enumerate((0.25, 0.75)):
        outcome = {"id": id, "status": "ok", "outputs": {"f": 42, "g": 0}, "image": None, "logs": None}
        mark = {"inputs": {"a": a, "b": 0.0}, "image_size": 0, "outcome": outcome}
        (workdirs.create([run / "work"], id) / ".done.json").write_text(json.dumps(mark))
    mark = run / "work/000001/.done.json"
    mark.write_bytes(mark.read_bytes()[:-1])
    cli("resume", run)
    assert (archived(run)["outputs/f"], calls(tmp_path)) == ([42, 0.75], [{"a": 0.75, "b": 0.0}])


def test_a_live_run_can_be_read_held_open_and_stopped_but_not_driven_twice(cli, tmp_path):
    body = """
        if call == 3:
            wait_for("go")
        return {"f": a, "g": b}
    """
    study, run = write_study(tmp_path, body, budget=20), tmp_path / "run"
    driver = threading.Thread(target=orchestrator.run, args=[study])
    driver.start()
    try:
        wait_for(lambda: len(calls(tmp_path)) == 3 and len(archived(run)["id"]) == 2)
        with h5py.File(run / "archive.h5") as held:
            wait_for(lambda: orchestrator.Run(run).status().finished == 2)
            status = json.loads(cli("status", run, "--json").out)
            assert (status["state"], status["running"]) == ("running", 1)
            assert "in use" in cli("resume", run, code=2).err
            shutil.copytree(run, tmp_path / "copy")
            assert orchestrator.Run(tmp_path / "copy").status().state == "stopped"
            assert f"orchestrate resume {run}" in cli("stop", run).err
            wait_for(lambda: "Stopping" in (run / "run.log").read_text())
            (tmp_path / "go").touch()
            driver.join()
            assert len(held["evaluations/id"][:]) == 2
    finally:
        (tmp_path / "go").touch()
        driver.join()
    assert (len(archived(run)["id"]), orchestrator.Run(run).status().state) == (3, "stopped")


def test_an_edit_during_a_run_changes_nothing_even_in_a_restarted_worker(cli, tmp_path):
    body = """
        if call == 1:
            (HERE / "model.py").write_text("def evaluate(inputs): return {'f': -1, 'g': -1}")
            os.kill(os.getpid(), signal.SIGKILL)
        return {"f": a, "g": b}
    """
    cli("run", write_study(tmp_path, body, budget=2))
    assert min(archived(tmp_path / "run")["outputs/f"]) >= 0


def test_a_really_full_disk_stops_the_run_cleanly(cli, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400k", "none", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        study = write_study(tmp_path, budget=700, workers=2, run_dir="disk/run")
        error = cli("run", study, code=1).err
        assert ("full" in error, "orchestrate resume" in error) == (True, True)
        saved = {record["id"]: record["outputs"] for record in journalled(disk / "run")}
        assert 0 < len(saved) < 700
        assert set(archived(disk / "run")["id"]) <= set(saved)
        subprocess.run(["mount", "-o", "remount,size=20m", disk], check=True)
        cli("resume", "disk/run")
        columns = archived(disk / "run")
        assert (sorted(columns["id"]), set(columns["status"])) == (list(range(700)), {"ok"})
        assert all(columns["outputs/f"][columns["id"].index(id)] == outputs["f"] for id, outputs in saved.items())
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
