"""File systems that go stale, fill up, or have no locks."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import orchestrator
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.hdf5 import encode_arrays
from orchestrator.execution.events import in_thread
from orchestrator.execution.files import CLAIM, ORDER, RESULT, TryFiles
from orchestrator.execution.jobs import task
from orchestrator.execution.protocol import Task
from orchestrator.execution.worker import Worker
from orchestrator.lifecycle.plan import assignments
from tests.execution.machines import ROOT, wait_for
from tests.execution.test_jobs import JOBS
from tests.support import calls, fabricate, journalled, write_study


@pytest.fixture
def job(tmp_path, monkeypatch):
    """The files of a job that this process may run. Its simulation waits for the file `go`."""
    monkeypatch.setattr(task, "_HEARTBEAT", 0.01)
    monkeypatch.setattr(task, "_SIGNALS", ())
    study = write_study(tmp_path, 'wait_for("go")\nreturn {"f": a, "g": b}')
    with RunDirectory.open(fabricate(study, [])) as run:
        header, context = run.state.header, run.copies.context(run.path, 1)
        (assignment,) = assignments(header["run"], header["config"], run.state.study, context)
    (run.path / "jobs").mkdir()
    files = TryFiles(run.path, "job")
    task.Order("pbs", 0, assignment, Task(0, {"a": 0.5, "b": 0.25})).write(files)
    return files


def test_a_job_keeps_its_heartbeat_its_simulation_and_its_result_through_stale_handles(job, tmp_path, monkeypatch):
    errors = {job[ORDER]: 0, job[RESULT]: 0}

    def going_stale(function, path, times):
        def call(*arguments, **options):
            if str(path) in map(str, arguments) and errors[path] < times:
                errors[path] += 1
                raise OSError(errno.ESTALE, "Stale file handle", str(path))
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(Path, "exists", lambda path: os.path.exists(path))  # noqa: PTH110  # as from Python 3.14 on
    monkeypatch.setattr(os, "stat", going_stale(os.stat, job[ORDER], np.inf))
    monkeypatch.setattr(os, "replace", going_stale(os.replace, job[RESULT], 1))

    def watch():
        try:
            wait_for(lambda: calls(tmp_path), "the simulation")
            os.utime(job[CLAIM], (0, 0))
            wait_for(job.heartbeat, "a heartbeat")
        finally:
            (tmp_path / "go").touch()

    watcher = in_thread(watch)
    assert task.main(job) == 0
    watcher.result()
    assert (job.result().status, job.result().outputs) == ("ok", {"f": 0.5, "g": 0.25})
    assert errors[job[ORDER]] > 2 and errors[job[RESULT]] == 1


def test_a_job_that_is_given_up_while_it_starts_does_not_simulate(job, tmp_path, monkeypatch):
    monkeypatch.setattr(Worker, "start", lambda _: job.remove())
    assert task.main(job) == 0
    assert (calls(tmp_path), list(job[ORDER].parent.iterdir())) == ([], [])


def test_a_scratch_disk_that_fills_while_no_driver_is_there_is_charged_once(stand_in, cli, tmp_path):
    folder, disk = stand_in("lsf"), tmp_path / "disk"
    disk.mkdir()
    body = """
        if call <= 2:
            wait_for("go")
            (Path.cwd().parents[1] / "dump").write_bytes(bytes(10**6))
        return {"f": a, "g": b}
    """
    study = write_study(tmp_path, body, budget=2, workers=2, simulator={"scratch": str(disk)})

    def terminate(status):
        if len(calls(tmp_path)) == 2 and status.state == "running":
            os.kill(os.getpid(), signal.SIGTERM)

    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200k", "none", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        run = orchestrator.run(study, *JOBS, progress=terminate).path
        (tmp_path / "go").touch()
        wait_for(lambda: not list(folder.glob("*.pid")), "the jobs to end")
        (disk / "dump").unlink()
        cli("resume", run)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
    assert [(row["status"], row["attempts"]) for row in journalled(run)] == [("ok", 1)] * 2
    assert (len(journalled(run, "interrupted")), len(calls(tmp_path))) == (2, 4)


_READ = """
from pathlib import Path
import h5py
from orchestrator.archive.hdf5 import read_arrays
from simulators.inspection import inspect_file
try:
    h5py.File("arrays.h5")
except OSError as error:
    print(error.errno)
print(read_arrays(Path("arrays.h5"), ["wave"])["wave"].tolist())
print(inspect_file(Path("bunch.h5")).beam.x.tolist())
"""


def test_hdf5_files_are_read_where_there_are_no_locks(tmp_path):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    (tmp_path / "arrays.h5").write_bytes(encode_arrays({"wave": np.arange(3)}))
    with h5py.File(tmp_path / "bunch.h5", "w") as bunch:
        bunch.attrs["speciesType"] = "electron"
        vectors = [f"{record}/{axis}" for record in ("position", "momentum") for axis in "xyz"]
        for name in [*vectors, "time", "weight"]:
            bunch[name] = [1.0, 2.0]
        bunch["particleStatus"] = [1, 1]
    without_locks = ["strace", "--follow-forks", "--seccomp-bpf", "--trace=flock", "--inject=flock:error=524"]
    command = [*without_locks, sys.executable, "-c", _READ]
    done = subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["524", "[0, 1, 2]", "[1.0, 2.0]"], done.stderr
