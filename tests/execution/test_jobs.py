"""Whole runs with `cluster=jobs`, on stand-ins for PBS and LSF. test_real_queues.py has Slurm and Grid Engine."""

import json
import os
import shutil
import signal

import psutil
import pytest

import orchestrator
from tests.execution.machines import wait_for
from tests.support import archived, calls, journalled, write_study

JOBS = ("cluster=jobs", "cluster.poll=0.2")


class DeathError(Exception):
    """Ends a driver on the spot."""


def ids_heard(run_dir):
    return {record["id"]: record["job"] for record in journalled(run_dir, "job") if record["job"]}


def test_results_arrays_failures_and_the_simulations_own_time_come_back(stand_in, cli, tmp_path):
    folder = stand_in("pbs")
    (folder / "hold").touch()
    body = """
        import numpy
        if call == 1:
            raise ValueError("the deck is wrong")
        return {"f": a, "g": b, "wave": numpy.arange(3), "note": os.environ["NOTE"]}
    """
    keys = {"budget": 2, "workers": 2, "timeout": 100, "formulas": {"top": "max(wave) + a"}}
    study = write_study(tmp_path, body, run_dir="März 50%j $HOME's", simulator={"cpus": 2, "memory": "1G"}, **keys)
    released = []

    def release(status):
        if len(list(folder.glob("*.pid"))) == 2 and not released:
            (folder / "hold").rename(folder / "released")
            (folder / "released").touch()
            released.append((folder / "released").stat().st_mtime)

    setup = 'cluster.setup=export NOTE="${PBS_JOBID} in $PWD"'
    run = orchestrator.run(study, *JOBS, setup, progress=release).path
    good, bad = sorted(journalled(run), key=lambda row: row["status"] != "ok")
    assert (good["status"], bad["status"], good["arrays"]) == ("ok", "failed", ["wave"])
    assert good["outputs"]["top"] == 2 + good["inputs"]["a"]
    assert good["outputs"]["note"] == f"{ids_heard(run)[good['id']]} in {tmp_path}"
    assert "the deck is wrong" in bad["error"]
    assert min(archived(run)["started"]) > released[0]
    assert [path.name for path in (run / "work").iterdir()] == [bad["workdir"]]
    assert not list((run / "jobs").iterdir())
    header = (folder / "100.job").read_text()
    assert "#PBS -l select=1:ncpus=2:mpiprocs=2:mem=1280mb\n#PBS -l walltime=0:07:00\n" in header


def test_jobs_outlive_their_driver_and_are_taken_over_collected_or_cancelled(stand_in, cli, tmp_path):
    folder, run = stand_in("lsf"), tmp_path / "run"
    study = write_study(tmp_path, 'wait_for(f"go{call}")\nreturn {"f": a, "g": b}', budget=3, workers=3)

    def terminate(status):
        if len(calls(tmp_path)) == 3 and status.state == "running":
            os.kill(os.getpid(), signal.SIGTERM)

    status = orchestrator.run(study, *JOBS, progress=terminate).status()
    assert (status.state, status.core_hours) == ("stopped", 0)
    assert "3 batch jobs may still wait or run" in json.loads(cli("status", "run", "--json").out)["reason"]

    shutil.copytree(run, tmp_path / "copy")
    assert "0 jobs are cancelled" in cli("stop", "copy").err
    assert len(list(folder.glob("*.pid"))) == 3

    (tmp_path / "go1").touch()
    wait_for(lambda: len(list(folder.glob("*.pid"))) == 2, "a job to end")

    def die(status):
        (tmp_path / "go2").touch()
        if status.finished == 2:
            raise DeathError

    with pytest.raises(DeathError):
        orchestrator.resume(run, "workers=1", progress=die)
    assert "and 1 jobs are cancelled" in cli("stop", "run").err
    assert ([row["status"] for row in journalled(run)], len(calls(tmp_path))) == (["ok"] * 2, 3)
    assert (len(list(folder.glob("*.job"))), list(folder.glob("*.pid"))) == (3, [])


@pytest.mark.fresh_interpreters
def test_a_dead_model_is_rebuilt_the_queue_is_not_charged_and_stop_cancels_what_waits(stand_in, cli, tmp_path):
    folder = stand_in("lsf")
    (folder / "hold").touch()
    study = write_study(tmp_path, workers=2, grace=1000, stop={"core_hours": 1e-3}, simulator={"cpus": 1000})
    models, others = [], psutil.Process().children()

    def stop(status):
        found = [child for child in psutil.Process().children() if child not in others]
        if not models:
            found[0].kill()
            models.append(found[0])
        if len(ids_heard(tmp_path / "run")) == 2:
            models.extend(found)
            (tmp_path / "run/stop").touch()

    status = orchestrator.run(study, *JOBS, progress=stop).status()
    assert (status.reason, status.core_hours, status.finished) == ("Stopped by orchestrate stop.", 0, 0)
    assert (len(list(folder.glob("*.job"))), list(folder.glob("*.pid"))) == (2, [])
    assert not any(model.is_running() for model in models)
    assert "died and is rebuilt" in (tmp_path / "run/run.log").read_text()


def test_a_job_that_is_refused_leaves_no_run_and_one_that_cannot_start_spends_no_budget(stand_in, cli, tmp_path):
    stand_in("pbs")
    study = write_study(tmp_path)
    assert "Unknown queue" in cli("run", study, *JOBS, "cluster.partition=nowhere", code=2).err
    assert not (tmp_path / "run/journal.jsonl").exists()
    said = cli("run", study, *JOBS, "cluster.setup=modul load mpi", code=1).err
    assert "The jobs do not start" in said
    assert "status 127 from: modul load mpi" in said
    assert not journalled(tmp_path / "run")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "finds no scheduler's commands"),
        (["cluster.scheduler=sge"], "There is no qsub on this machine"),
        (["cluster.scheduler=torque"], "cluster.scheduler: it should be"),
        (["cluster.time=4h"], "cluster.time is '4h'"),
        (["cluster.account=a\nreboot"], "cluster.account is"),
        (["cluster.header=-n {cores}"], "unknown name {cores}"),
        (["cluster.commands.sumbit=a"], "submit"),
        (["cluster.commands.submit=a 'b"], "cluster.commands.submit is"),
    ],
)
def test_bad_settings_are_named_and_leave_no_run(stand_in, cli, tmp_path, arguments, message):
    assert message in cli("run", write_study(tmp_path), *JOBS, *arguments, code=2).err
    assert not (tmp_path / "run/journal.jsonl").exists()
