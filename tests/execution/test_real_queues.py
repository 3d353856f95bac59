"""`cluster=jobs` on a real Slurm and a real Grid Engine. No test names the scheduler: both have commands here."""

import json
import re
import sys
from pathlib import Path

import pytest

from tests.execution.machines import SEARCH_PATH, wait_for
from tests.execution.sge import running_sge
from tests.execution.studies import results
from tests.execution.test_launchers import LAUNCHERS, SITE
from tests.execution.test_launchers import write_study as write_command_study
from tests.support import calls, journalled, write_study

pytestmark = pytest.mark.cluster

JOBS = ("cluster=jobs", "cluster.poll=1")
_GATED = 'wait_for(f"go{call}")\nreturn {"f": a, "g": b}'


@pytest.fixture(scope="module")
def sge_daemons(shared_folder):
    with running_sge(shared_folder) as sge:
        yield sge


@pytest.fixture
def sge(sge_daemons):
    yield sge_daemons
    sge_daemons.clear()


@pytest.fixture(params=["slurm", "sge"])
def queue(request):
    return request.getfixturevalue(request.param)


def start(queue, folder, *arguments, env=None):
    """Returns the driver, and a function that gives its output."""
    driver = queue.login.start("orchestrate", *arguments, log=folder / "log", cwd=folder, env=env)
    return driver, (folder / "log").read_text


def status(queue, folder):
    return queue.login.run("orchestrate", "status", folder / "run").stdout


def ids(folder):
    return list(dict.fromkeys(record["job"] for record in journalled(folder / "run", "job") if record["job"]))


def test_no_point_starts_twice_however_the_driver_is_killed(queue, folder):
    said = queue.login.run("python", "-m", "tests.kit.job_kills", folder, 3, patience=600).stdout
    assert "kills {'random': 3, 'after': 1, 'before': 1}" in said


def test_no_case_starts_twice_however_the_driver_is_killed(slurm, folder):
    said = slurm.login.run("python", "-m", "tests.kit.case_kills", folder, 2, *JOBS, patience=600).stdout
    cases, starts = re.search(r"(\d+) cases, (\d+) starts", said).groups()
    assert cases == starts


def test_a_held_job_is_waited_for_and_stop_cancels_ours_and_no_other(queue, folder):
    other = queue.hold_a_job()
    study = write_study(folder, _GATED, workers=2, grace=0, timeout=1000, simulator={"cpus": 2, "memory": "200M"})
    driver, log = start(queue, folder, "run", study, *JOBS, f"cluster.options={queue.hold}")
    wait_for(lambda: "somebody intervenes" in log() and len(ids(folder)) == 2, "the held jobs", log)
    queue.login.run(*queue.release, ids(folder)[0])
    wait_for(lambda: calls(folder), "a simulation", log)
    queue.login.run("orchestrate", "stop", folder / "run")
    assert driver.wait(100) == 3, log()
    wait_for(lambda: queue.queued() == [other], "our jobs to go", queue.queued)
    wait_for(lambda: "simulators.process.host" not in str(queue.login.processes("cmdline")), "the simulation to end")
    assert (len(calls(folder)), results(folder / "run")) == (1, [])


def test_a_job_that_can_never_fit_is_refused(queue, folder):
    study = write_study(folder, simulator={"cpus": 64})
    said = queue.login.run("orchestrate", "run", study, *JOBS, code=2).stderr
    assert "refuses the job" in said
    assert not queue.queued()


def test_grid_engine_may_limit_the_queue_and_go_down(sge, folder):
    sge.limit_jobs(1)
    driver, log = start(sge, folder, "run", write_study(folder, _GATED, budget=2, workers=2), *JOBS)
    wait_for(lambda: calls(folder) and "jobs are allowed" in log(), "the limit", log)
    sge.login.run("qconf", "-km")
    wait_for(lambda: "does not answer" in log(), "the outage", log)
    (folder / "go1").touch()
    (folder / "go2").touch()
    wait_for(lambda: results(folder / "run"), "a result while it is down", log)
    sge.start_master()
    sge.limit_jobs(0)
    assert driver.wait(300) == 0, log()
    assert [(row["status"], row["attempts"]) for row in results(folder / "run")] == [("ok", 1)] * 2
    assert len(calls(folder)) == 2


def test_grid_engine_runs_our_build_and_lists_our_jobs_whatever_logname_says(sge, folder):
    (own := folder / "my 'own' $builds").mkdir()
    (own / "true").touch(0o755)  # the node has another
    body = """
        import shutil
        return {"f": a, "g": b, "solver": shutil.which("true"), "libraries": os.environ.get("LD_LIBRARY_PATH", "")}
    """
    env = {"PATH": f"{own}:{SEARCH_PATH}", "LD_LIBRARY_PATH": str(own), "LOGNAME": "nobody", "USER": "nobody"}
    study = write_study(folder, body, budget=1)
    driver, log = start(sge, folder, "run", study, *JOBS, f"cluster.options={sge.hold}", env=env)
    wait_for(lambda: "somebody intervenes: hqw" in log() and ids(folder), "the job to be listed", log)
    sge.login.run(*sge.release, *ids(folder))
    assert driver.wait(100) == 0, log()
    (row,) = results(folder / "run")
    assert (row["outputs"]["solver"], row["outputs"]["libraries"].split(":")[0]) == (str(own / "true"), str(own))


def test_a_job_that_one_of_its_partitions_can_never_run_waits_for_the_other_and_says_why(slurm, folder):
    everything = ["--nodes=2", "--exclusive", "--output=/dev/null", "--wrap=sleep 600"]
    # One takes the nodes. The other is first in line, where Slurm gives no reason but Resources.
    others = [slurm.login.run("sbatch", "--parsable", *everything).stdout.strip() for _ in range(2)]
    study = write_study(folder, budget=1, timeout=600)
    driver, log = start(slurm, folder, "run", study, *JOBS, "cluster.partition=usual,brief")
    wait_for(lambda: "waits: PENDING PartitionTimeLimit" in log(), "the reason", log)
    wait_for(lambda: "(PENDING PartitionTimeLimit)" in status(slurm, folder), "the reason in the status", log)
    slurm.login.run("scancel", *others)
    assert driver.wait(100) == 0, log()
    assert ([row["status"] for row in results(folder / "run")], len(ids(folder))) == (["ok"], 1)
    assert f"Slurm job {ids(folder)[0]} waits: PENDING PartitionTimeLimit." in (folder / "run/run.log").read_text()

    said = slurm.login.run("orchestrate", "run", study, *JOBS, "cluster.partition=brief", "run_dir=alone", code=2)
    assert "it can never start. PENDING PartitionTimeLimit" in said.stderr
    assert not slurm.queued()


@pytest.mark.parametrize("partition", ["usual", "graceful"])
def test_a_preempted_job_is_no_failure(slurm, folder, partition):
    study = write_study(folder, _GATED, budget=1, timeout=600)
    (folder / "go2").touch()
    driver, log = start(slurm, folder, "run", study, *JOBS, f"cluster.partition={partition}")
    wait_for(lambda: calls(folder), "the simulation", log)
    slurm.login.run("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--output=/dev/null", "--wrap=true")
    if partition == "graceful":  # as at a site that cancels what it preempts
        wait_for(lambda: slurm.job(ids(folder)[0]).get("PreemptTime", "None") != "None", "the preemption", log)
        slurm.login.run("scancel", ids(folder)[0])

    def has_ended():
        job = slurm.job(ids(folder)[0])
        if (job["JobState"], job["Reason"]) == ("PENDING", "BeginTime") and not hurried:
            hurried.append(slurm.start_again(ids(folder)[0]))
        return driver.poll() is not None

    hurried = []
    wait_for(has_ended, "the end", log)
    assert [(row["status"], row["attempts"]) for row in results(folder / "run")] == [("ok", 1)], log()
    assert len(calls(folder)) == 2


def test_launchers_span_the_nodes_of_their_job(slurm, shared_folder):
    folder, rank = shared_folder / "spanning", f"{sys.executable} -S {Path(__file__).with_name('rank.py')}"
    steps = [{"launcher": line, "command": f"{rank} {library} {name}"} for name, (line, library) in LAUNCHERS.items()]
    steps += [{"command": ["sh", "-c", """printf '{"f": 1, "g": 1, "hosts": "%s"}' $0 > outputs.json""", "{hosts}"]}]
    study = write_command_study(folder, {"steps": steps, "cpus": 2, "nodes": 2, "gpus": 1}, budget=1)
    slurm.login.run("orchestrate", "run", study, *JOBS, env=SITE)
    (row,) = results(folder / "run")
    assert row["outputs"]["hosts"] == "n1,n2"
    for name in LAUNCHERS:
        ranks = map(json.loads, (folder / "run/work" / row["workdir"] / name).read_text().splitlines())
        assert sorted(rank[:2] for rank in ranks) == [[2, "n1"], [2, "n2"]], name
