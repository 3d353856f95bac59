"""What becomes of an evaluation that fails, is killed or finds the disk full. Nothing here starts Ray."""

import contextlib
import subprocess
from dataclasses import replace

import pytest

from orchestrator.archive import workdirs
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.outcome import Outcome
from orchestrator.config.compose import Source
from orchestrator.engine.false_start import all_failing
from orchestrator.execution.protocol import Ended, Task
from orchestrator.execution.recorder import MAX_LOSSES, Recorder
from orchestrator.execution.recovery import recover
from orchestrator.execution.worker import Worker
from orchestrator.lifecycle.plan import assignments, make_plan
from tests.support import fabricate, write_study

INPUTS = {"a": 0.5, "b": 0.5}


def evaluate(study, work, scratch=None):
    plan = make_plan(Source(str(study)))
    (assignment,) = assignments("test", plan.config, plan.study, plan.context)
    worker = Worker(0, replace(assignment, scratch=scratch), work)
    try:
        worker.start()
        return worker.evaluate(Task(0, INPUTS))
    finally:
        worker.close(journalled=True)


@contextlib.contextmanager
def recording(study, results=(([0.5, 0.5], None),)):
    with RunDirectory.open(fabricate(study, results)) as run:
        yield run, Recorder(run)


def test_a_simulator_that_speaks_of_a_full_disk_has_merely_failed(tmp_path):
    study = write_study(tmp_path, 'raise OSError(28, "No space left on device; Disk quota exceeded")')
    assert evaluate(study, tmp_path / "work").status == "failed"


@pytest.mark.parametrize("limit", ["size=200k", "nr_inodes=20"])
def test_a_full_disk_is_known_whatever_the_simulator_says(tmp_path, limit):
    body = """
        try:
            for n in range(100):
                Path(str(n)).write_bytes(bytes(10_000))
        except OSError:
            raise RuntimeError("Schreibfehler") from None
    """
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", limit, "none", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        assert evaluate(write_study(tmp_path, body), disk).status == "no space"
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_killed_simulation_keeps_the_working_directory_of_its_last_try(tmp_path):
    study = write_study(tmp_path, 'Path("clue").touch()\nos.kill(os.getpid(), signal.SIGKILL)')
    with recording(study) as (run, recorder):
        outcome = evaluate(study, run.path / "work", str(tmp_path / "scratch"))
        assert [bool(recorder.record(outcome)) for _ in range(MAX_LOSSES)][-2:] == [False, True]
        recover(recorder)
        assert (run.path / "work" / run.state.evaluations[0].workdir / "clue").exists()


@pytest.mark.parametrize(("keep", "scratch"), [("failed", False), ("failed", True), ("none", False)])
def test_so_does_one_whose_worker_is_killed_with_it(tmp_path, keep, scratch):
    settings = {"keep": keep, "scratch": scratch and str(tmp_path / "scratch")}
    with recording(write_study(tmp_path, simulator=settings)) as (run, recorder):
        root = workdirs.scratch_root(settings["scratch"], run.state.header["run"]) or run.path / "work"
        for attempt in range(MAX_LOSSES):
            (workdirs.create([root], 0) / "clue").write_text(str(attempt))
            recorder.record(Ended(0, Outcome.LOST, "ActorDiedError"))
        recover(recorder)
        assert [path.read_text() for path in run.path.glob("work/*/clue")] == ["3"] * (keep == "failed")
        assert run.state.evaluations[0].kept == (keep == "failed")


@pytest.mark.parametrize(
    ("outputs", "error", "stops"),
    [({"f": 1, "gg": 2}, "In other words", True), ({}, "The simulator returned no output 'g'", False)],
)
def test_a_misspelt_objective_is_known_by_the_outputs(tmp_path, outputs, error, stops):
    with recording(write_study(tmp_path), [([a, 0], None) for a in (0, 0.5, 1)]) as (run, recorder):
        for id in range(3):
            recorder.record(Ended(id, Outcome.FAILED, error, outputs))
        assert all_failing(run.state) == stops
