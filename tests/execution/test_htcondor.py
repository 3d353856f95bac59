"""`cluster=jobs` on a real HTCondor."""

import pytest

from tests.execution.htcondor import running_htcondor
from tests.execution.machines import wait_for
from tests.execution.test_real_queues import JOBS, ids, start
from tests.support import calls, journalled, write_study

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def pool(shared_folder):
    with running_htcondor(shared_folder) as htcondor:
        yield htcondor


@pytest.fixture
def htcondor(pool):
    yield pool
    pool.clear()


def test_a_job_without_memory_gets_enough_and_one_that_is_held_for_more_is_a_failed_try(htcondor, folder):
    body = """
        taken = b"x" * 300 * 2**20
        wait_for(f"go{call}")
        return {"f": a, "g": b}
    """
    study = write_study(folder, body, budget=1, retries=1)
    driver, log = start(htcondor, folder, "run", study, *JOBS, "cluster.scheduler=htcondor", "run_dir=ample")

    def is_seen_to_take_it():
        return any(usage.isdecimal() and int(usage) > 300 for usage in htcondor.attribute("MemoryUsage"))

    wait_for(is_seen_to_take_it, "the job to take its memory", log)
    (folder / "go1").touch()
    assert driver.wait(100) == 0, log()
    assert [(row["status"], row["attempts"]) for row in journalled(folder / "ample")] == [("ok", 1)]

    little = "cluster.options=request_memory = 256MB"
    driver, log = start(htcondor, folder, "run", study, *JOBS, "cluster.scheduler=htcondor", little)
    assert driver.wait(150) == 1, log()
    (first,) = journalled(folder / "run", "try")
    assert (first["status"], journalled(folder / "run")[0]["attempts"], len(calls(folder))) == ("failed", 2, 3)
    assert "ended as held" in first["error"] and "memory usage exceeded request_memory" in first["error"]
    assert "memory usage exceeded request_memory" in (folder / "run/run.log").read_text()
    wait_for(lambda: not htcondor.queued(), "the held job to be removed")


def test_a_job_that_a_person_holds_is_waited_for(htcondor, folder):
    study = write_study(folder, budget=1)
    held = "cluster.options=hold = true"
    driver, log = start(htcondor, folder, "run", study, *JOBS, "cluster.scheduler=htcondor", held)
    wait_for(lambda: "somebody intervenes: held: submitted on hold" in log() and ids(folder), "the hold", log)
    htcondor.login.run("condor_release", *ids(folder))
    assert driver.wait(100) == 0, log()
    assert [(row["status"], row["attempts"]) for row in journalled(folder / "run")] == [("ok", 1)]
