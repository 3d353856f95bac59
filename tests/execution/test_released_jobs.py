"""Resuming a run whose jobs an earlier version has submitted. Its records and files are spelt out as it wrote them."""

import json
import shlex
import sys

import orchestrator
from orchestrator.archive.directory import RunDirectory
from orchestrator.execution.schedulers.catalogue import SCHEDULERS
from tests.execution.machines import wait_for
from tests.execution.test_jobs import JOBS
from tests.execution.test_pbs_and_lsf import queue_job
from tests.support import calls, fabricate, journalled, write_study

_PACKAGE = "orchestrator.schedulers.evaluations"
FINISHED, RUNNING, QUEUED = NAMES = [f"po{id:012x}" for id in range(3)]


def simulation(id, go):
    """The shell lines of a job that has no heartbeat, and names neither its host nor its inputs."""
    outcome = {"id": id, "status": "ok", "error": "", "outputs": {"f": 7.0 + id, "g": 7.0}, "arrays": []}
    outcome |= {"started": 5.0, "finished": 6.0, "host": "n1", "worker": id, "workdir": f"{id:06d}", "kept": False}
    result = {"image_size": 0, "outcome": outcome | {"image": None, "logs": None}}
    return [
        f"echo '{json.dumps({'job': str(100 + id), 'time': 5.0})}' > {NAMES[id]}.claim",
        f"until [ -e {shlex.quote(str(go))} ]; do sleep 0.05; done",
        f"echo '{json.dumps(result)}' > {NAMES[id]}.result",
    ]


def test_its_results_count_and_a_job_whose_program_is_gone_is_submitted_again(stand_in, cli, tmp_path):
    folder, lsf = stand_in("lsf"), SCHEDULERS["lsf"]
    study = write_study(tmp_path, budget=3, workers=3)
    points = [([id / 4, 0.5], None) for id in range(3)]
    path = fabricate(study, points, *JOBS, f"cluster._target_={_PACKAGE}.settings:JobsCluster")
    (jobs := path / "jobs").mkdir()
    ids = [queue_job(lsf, jobs, FINISHED, *simulation(0, tmp_path))]
    ids += [queue_job(lsf, jobs, RUNNING, *simulation(1, tmp_path / "go"))]
    wait_for(lambda: (jobs / f"{RUNNING}.claim").exists() and not (folder / "100.pid").exists(), "the first two jobs")
    (folder / "hold").touch()
    ids += [queue_job(lsf, jobs, QUEUED, f"exec {sys.executable} -P -m {_PACKAGE}.task {path} {QUEUED}")]
    with RunDirectory.open(path) as run:
        for id, name in enumerate(NAMES):
            (jobs / f"{name}.order").write_bytes(f"c{_PACKAGE}.order\nOrder\n.".encode())
            record = {"type": "job", "id": id, "name": name, "job": ids[id], "scheduler": "lsf", "worker": id}
            run.add(record | {"run_dir": str(path), "study": run.copies.place})
        run.commit()

    def release(status):
        if [(row.id, row.queued) for row in status.in_flight] == [(1, False), (2, True)]:
            (folder / "hold").unlink(missing_ok=True)
            (tmp_path / "go").touch()

    orchestrator.resume(path, progress=release)
    results = {row["id"]: (row["status"], row["outputs"]["f"], row["attempts"]) for row in journalled(path)}
    assert results == {0: ("ok", 7, 1), 1: ("ok", 8, 1), 2: ("ok", 0.5, 1)}
    assert calls(tmp_path) == [{"a": 0.5, "b": 0.5}]
