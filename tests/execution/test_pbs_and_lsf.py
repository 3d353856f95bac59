"""Where PBS, Torque and LSF differ from the other schedulers, on stand-ins."""

import pytest

import orchestrator
from orchestrator.execution.jobs import tracker
from orchestrator.execution.schedulers.base import Listed, Phase
from orchestrator.execution.schedulers.catalogue import SCHEDULERS
from tests.execution.machines import wait_for
from tests.execution.test_jobs import JOBS
from tests.support import calls, journalled, write_study

FAR = "pbs.a-cluster-with-a-long-name.example"  # qstat cuts its ids short
NEVER = "Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 8 T: 8)"


def queue_job(scheduler, folder, name, *lines):
    """Returns its id."""
    header = [f"{scheduler.prefix} {line}" for line in scheduler.identity(name, folder / "log")]
    (folder / name).write_text("\n".join([*header, *lines]))
    return scheduler.submit(scheduler.commands(), folder / name)


def test_a_job_of_another_pbs_server_shows_why_it_waits_and_runs_once_with_our_paths(
    stand_in, cli, tmp_path, monkeypatch
):
    folder, own = stand_in("pbs"), tmp_path / "my 'own' $builds"
    own.mkdir()
    for place in (folder, own):
        (place / "solver").touch(0o755)
    (folder / "hold").write_text(NEVER)
    monkeypatch.setenv("PATH", f"{own}:{folder}")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(own))
    monkeypatch.setattr(tracker, "LATE", 0)  # a job that is not listed would be given up at once
    body = """
        import shutil
        return {"f": a, "g": b, "solver": shutil.which("solver"), "libraries": os.environ["LD_LIBRARY_PATH"]}
    """

    def release(status):
        if [row.note for row in status.in_flight] == [f"Q {NEVER}"]:
            (folder / "hold").unlink(missing_ok=True)

    study = write_study(tmp_path, body, budget=1)
    run = orchestrator.run(study, *JOBS, f"cluster.partition=usual@{FAR}", progress=release).path
    (row,) = journalled(run)
    assert (row["outputs"]["solver"], row["outputs"]["libraries"]) == (str(own / "solver"), f"{own}:/site/lib")
    assert (len(calls(tmp_path)), len(list(folder.glob("*.job")))) == (1, 1)
    assert f"PBS job 100.{FAR} will not start until somebody intervenes: Q {NEVER}." in (run / "run.log").read_text()


def test_pbs_lists_the_owners_jobs_and_those_of_other_servers_by_their_whole_ids(stand_in, tmp_path, monkeypatch):
    folder, pbs = stand_in("pbs"), SCHEDULERS["pbs"]
    (folder / "hold").touch()
    monkeypatch.setenv("LOGNAME", "somebody-else")
    queue_job(pbs, tmp_path, "unheard")
    far = queue_job(pbs, tmp_path, "far", f"#PBS -q usual@{FAR}")
    rows = pbs.listing(pbs.commands(), ["", "1.head", far])  # the second has ended, for which qstat fails
    assert rows == [Listed("100.head", "unheard", Phase.WAITING, "Q"), Listed(far, "far", Phase.WAITING, "Q")]
    pbs.cancel(pbs.commands(), [row.id for row in rows])
    assert not list(folder.glob("*.pid"))


def test_torque_is_refused_before_any_job_is_submitted(stand_in, cli, tmp_path):
    folder = stand_in("pbs")
    (folder / "torque").touch()
    said = cli("run", write_study(tmp_path), *JOBS, code=2).err
    assert "Torque has the same commands, and is not supported. qstat: invalid option" in said
    assert not list(folder.glob("*.job")) and not (tmp_path / "run/journal.jsonl").exists()


def test_lsf_tells_why_a_job_waits_and_how_it_has_ended(stand_in, tmp_path):
    folder, lsf = stand_in("lsf"), SCHEDULERS["lsf"]
    assert lsf.listing(lsf.commands(), []) == []
    for name, line in {"done": "true", "late": "false", "large": "false"}.items():
        queue_job(lsf, tmp_path, name, line)
    wait_for(lambda: not list(folder.glob("*.pid")), "the jobs to end")
    (folder / "101.reason").write_text("TERM_RUNLIMIT: job killed after reaching LSF run time limit")
    (folder / "102.reason").write_text("TERM_MEMLIMIT: job killed after reaching LSF memory usage limit")
    (folder / "hold").write_text("Job slot limit reached;")
    queue_job(lsf, tmp_path, "waiting")
    done, late, large, waiting = lsf.listing(lsf.commands(), [])
    assert [done.phase, late.phase, large.phase] == [Phase.DONE, Phase.TIMED_OUT, Phase.KILLED]
    assert "EXIT TERM_MEMLIMIT" in large.words
    assert waiting == Listed("103", "waiting", Phase.WAITING, "PEND Job slot limit reached;")


@pytest.mark.parametrize("time", ["4:00", "04:30"])
def test_a_time_that_lsf_reads_otherwise_is_refused(stand_in, cli, tmp_path, time):
    stand_in("lsf")
    said = cli("run", write_study(tmp_path), *JOBS, f"cluster.time={time}", code=2).err
    assert f"cluster.time is '{time}', which is hours and minutes to LSF" in said
    assert not (tmp_path / "run/journal.jsonl").exists()
