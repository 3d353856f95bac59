"""The life of a job, step by step, with a queue and a clock that the test plays."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from orchestrator.archive.outcome import Outcome
from orchestrator.execution.events import Broken
from orchestrator.execution.files import ARRAYS, CLAIM, LOG, ORDER, TryFiles
from orchestrator.execution.jobs import tracker
from orchestrator.execution.jobs.settings import JobsCluster
from orchestrator.execution.jobs.task import Order
from orchestrator.execution.jobs.tracker import Job, Refused, Tracker
from orchestrator.execution.protocol import Ended, Progress, Started, Task
from orchestrator.execution.schedulers.base import Listed, Phase
from orchestrator.execution.schedulers.catalogue import SCHEDULERS
from orchestrator.execution.schedulers.commands import SchedulerError
from orchestrator.execution.schedulers.slurm.adapter import Slurm
from orchestrator.execution.worker import Assignment
from simulators import Context
from simulators.spec import Spec


def assignment(timeout=None, **resources):
    return Assignment("run", Spec("a:B", {}, Context("/", **resources)), None, timeout, "failed", None)


class Played(Slurm):
    def __init__(self, run_dir):
        self.run_dir, self.now, self.news = run_dir, 1.0, []
        self.rows, self.listings, self.submitted, self.cancelled = {}, 0, [], []
        self.down, self.refusal, self.takes_all_the_same = False, "", False
        self.tracker, self.jobs = None, []
        (run_dir / "jobs").mkdir()

    def submit(self, call, script):
        id = str(len(self.submitted))
        if not self.refusal or self.takes_all_the_same:
            self.submitted.append(script.stem)
            self.rows[id] = Listed(id, script.stem, Phase.WAITING, "PENDING")
        if self.refusal:
            raise SchedulerError(self.refusal)
        return id

    def listing(self, call, ids):
        self.listings += 1
        if self.down:
            raise SchedulerError("no answer")
        return list(self.rows.values())

    def cancel(self, call, ids):
        self.cancelled += [self.rows.pop(id).id for id in ids]

    def add(self):
        task = Task(len(self.jobs), {})
        files = TryFiles(self.run_dir, task.name)
        self.jobs.append(Job(files, {"id": task.id, "job": ""}, 0, Order("slurm", 0, assignment(), task), due=True))
        self.tracker.add(self.jobs[-1])
        return files

    def show(self, id, phase):
        self.rows[id] = Listed(id, self.rows[id].name, phase, phase.name)

    def wait(self, seconds):
        for _ in range(seconds):
            while self.tracker.step():
                pass
            self.now += 1

    def heard(self, kind):
        return [news for news in self.news if isinstance(news, kind)]

    def statuses(self):
        return [ended.status for ended in self.heard(Ended)]


@pytest.fixture
def queue(tmp_path, monkeypatch):
    played = Played(tmp_path)
    monkeypatch.setitem(SCHEDULERS, "slurm", played)
    monkeypatch.setattr(tracker, "time", SimpleNamespace(monotonic=lambda: played.now, time=lambda: played.now))
    played.tracker = Tracker(JobsCluster(scheduler="slurm").site(), tmp_path, [assignment()], played.news.append)
    return played


def test_one_status_call_serves_all_jobs_and_they_grow_rare(queue):
    for _ in range(20):
        queue.add()
    queue.wait(60)
    assert 10 <= queue.listings <= 12
    queue.wait(1800)
    before = queue.listings
    queue.wait(300)
    assert queue.listings - before == 10


def test_while_the_scheduler_is_down_results_come_in_and_nothing_is_lost(queue):
    first, _ = queue.add(), queue.add()
    queue.wait(1)
    queue.down, queue.refusal = True, "In words that nobody foresaw."
    queue.add()
    first.claim("0", 5.0)
    first.save_result({}, Ended(0, Outcome.OK))
    queue.wait(5000)
    assert queue.statuses() == ["ok"]
    queue.down, queue.refusal = False, ""
    queue.wait(60)
    assert (len(queue.submitted), queue.statuses(), queue.heard(Refused | Broken)) == (3, ["ok"], [])


@pytest.mark.parametrize(("said", "passes"), [("QOSMaxSubmitJobPerUserLimit", True), ("Invalid account", False)])
def test_a_limit_on_queued_jobs_is_waited_for_and_a_bad_request_is_not(queue, said, passes):
    queue.refusal = said
    queue.add()
    queue.wait(20)
    assert bool(queue.heard(Refused)) != passes
    queue.refusal = ""
    queue.wait(10)
    assert (len(queue.submitted), queue.statuses()) == (1, [])


def test_a_submission_that_went_through_unheard_is_found_by_its_name(queue):
    queue.refusal, queue.takes_all_the_same = "Socket timed out", True
    queue.add()
    queue.wait(30)
    assert (len(queue.submitted), [news.job["job"] for news in queue.heard(Progress) if news.job]) == (1, ["0"])


def test_only_one_of_two_jobs_with_one_name_may_simulate_and_again_when_requeued(tmp_path):
    (tmp_path / "jobs").mkdir()
    files = TryFiles(tmp_path, "twin")
    assert [files.claim(id, 1.0) for id in ("7", "8", "7", "")] == [True, False, True, False]


def test_a_result_that_shows_late_and_in_parts_is_waited_for(queue):
    files = queue.add()
    queue.wait(1)
    queue.rows.clear()
    queue.wait(60)
    files.claim("0", 5.0)
    files.save_result({}, Ended(0, Outcome.OK, arrays=["a"], image=b"arrays"))
    files[ARRAYS].write_bytes(b"arr")
    queue.wait(30)
    assert not queue.statuses()
    files[ARRAYS].write_bytes(b"arrays")
    queue.wait(5)
    assert [ended.image for ended in queue.heard(Ended)] == [b"arrays"]
    assert files[ORDER].exists()
    queue.tracker.release(queue.jobs[0])
    queue.wait(5)
    assert not list(files[ORDER].parent.iterdir())


def test_a_job_that_is_held_or_requeued_is_waited_for_and_its_clock_stands(queue, caplog):
    files = queue.add()
    queue.wait(1)
    queue.show("0", Phase.HELD)
    queue.wait(1000)
    assert "Slurm job 0 will not start until somebody intervenes: HELD" in caplog.text
    for start in (5.0, 9.0):
        files.claim("0", start)
        queue.show("0", Phase.RUNNING)
        queue.wait(60)
        files.save_result({}, Ended(0, Outcome.LOST))
        queue.show("0", Phase.WAITING)
        queue.wait(300)
    clock = [news.time if isinstance(news, Started) else news.note for news in queue.heard(Started | Progress)]
    assert clock == ["", "HELD", 5.0, "WAITING", 9.0, "WAITING"]
    assert (len(queue.submitted), queue.statuses()) == (1, [])


@pytest.mark.parametrize(
    ("phase", "status"),
    [
        (Phase.FAULTED, "failed"),
        (Phase.PREEMPTED, "cancelled"),
        (Phase.TIMED_OUT, "timeout"),
        (Phase.KILLED, "lost"),
        (Phase.DONE, "lost"),
    ],
)
def test_a_job_that_ends_without_a_result_is_judged_by_how(queue, phase, status):
    files = queue.add()
    queue.wait(1)
    files.claim("0", 5.0)
    files[LOG].write_text("its last words")
    queue.show("0", Phase.RUNNING)
    queue.wait(20)
    queue.show("0", phase)
    queue.wait(140)
    assert queue.statuses() == [status]
    outcome = queue.heard(Ended)[0]
    assert "its last words" in outcome.error
    assert (outcome.started, outcome.finished) == (5.0, 21.0)


def test_a_job_that_is_not_listed_lives_for_as_long_as_its_heartbeat(queue):
    files = queue.add()
    queue.wait(1)
    queue.rows.clear()
    files.claim("0", 5.0)
    for beat in range(20):
        os.utime(files[CLAIM], (beat, beat))  # the file server's clock is far from ours
        queue.wait(60)
    assert (queue.statuses(), len(queue.submitted), files.has(ORDER)) == ([], 1, True)
    queue.wait(120)
    assert queue.statuses() == ["lost"]
    assert queue.heard(Ended)[0].finished == pytest.approx(1 + 19 * 60, abs=30)


def test_files_that_cannot_be_read_are_not_taken_for_absent(queue, monkeypatch, caplog):
    def stale(path, *_, **__):
        raise OSError(errno.ESTALE, "Stale file handle", str(path))

    files = queue.add()
    queue.wait(1)
    files.claim("0", 5.0)
    queue.wait(5)
    files.save_result({}, Ended(0, Outcome.OK))
    queue.show("0", Phase.DONE)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", stale)
        queue.wait(1000)
    assert not queue.statuses() and "Stale file handle" in caplog.text
    queue.wait(30)
    assert (queue.statuses(), len(queue.submitted)) == (["ok"], 1)


def test_an_outage_of_the_file_system_is_no_silence_of_the_job(queue):
    files = queue.add()
    queue.wait(1)
    queue.rows.clear()
    files.claim("0", 5.0)
    queue.wait(10)
    queue.now += 1000  # both we and the job hang on the file server, and we come back first
    queue.wait(6)
    os.utime(files[CLAIM], (1, 1))
    queue.wait(100)
    assert not queue.statuses()


def test_nothing_is_submitted_to_a_scheduler_that_has_never_listed_its_jobs(queue, caplog):
    queue.down = True
    queue.add()
    queue.wait(20)
    assert "status command of Slurm fails" in queue.heard(Refused)[0].reason and not queue.submitted
    queue.tracker.cancel(queue.jobs)
    assert "could not be cancelled" not in caplog.text


def test_a_refusal_shows_the_header_of_the_job(queue):
    queue.refusal = "Invalid account"
    name = queue.add().name
    queue.wait(20)
    assert f"\n#SBATCH --job-name={name}\n" in queue.heard(Refused)[0].reason


def test_jobs_that_can_never_run_are_cancelled_and_end_the_run_in_the_third_round(queue):
    for round in range(3):
        assert not queue.heard(Broken)
        queue.add(), queue.add()
        queue.wait(1)
        for id in list(queue.rows):
            queue.show(id, Phase.STUCK)
        queue.wait(6)
        assert queue.statuses() == ["cancelled"] * 2 * (round + 1)
    assert "as STUCK, before its simulation began" in queue.heard(Broken)[0].reason


def test_stopping_cancels_our_waiting_jobs_and_no_others(queue):
    started, waiting = queue.add(), queue.add()
    queue.wait(1)
    queue.rows["9"] = Listed("9", "po0123456789ab", Phase.WAITING, "PENDING")
    started.claim("0", 5.0)  # which the tracker has yet to see
    queue.tracker.cancel_waiting()
    assert (queue.cancelled, queue.statuses(), waiting.claim("1", 6.0)) == (["1"], ["cancelled"], False)


@pytest.mark.parametrize(
    ("scheduler", "lines"),
    [
        ("slurm", ["#SBATCH --nodes=2", "#SBATCH --ntasks-per-node=4", "#SBATCH --gres=gpu:1", "#SBATCH --mem=1280M"]),
        ("sge", ["#$ -pe mpi 8", "#$ -l gpu=0.25", "#$ -l h_rt=1:05:00", "#$ -q long"]),
        ("pbs", ["#PBS -l select=2:ncpus=4:mpiprocs=4:ngpus=1:mem=1280mb", "#PBS -l place=scatter"]),
        ("lsf", ["#BSUB -n 8", '#BSUB -R "span[ptile=4] rusage[mem=1280MB/host]"', "#BSUB -W 65", "#BSUB -M 2560MB"]),
    ],
)
def test_a_job_asks_for_what_its_level_needs(tmp_path, scheduler, lines):
    site = JobsCluster(scheduler=scheduler, partition="long").site()
    script = site.script(TryFiles(tmp_path, "job"), assignment(3600, cpus=8, nodes=2, gpus=0.5, memory=2**30))
    assert set(lines) < set(script.splitlines())


def test_a_site_may_write_its_own_header(tmp_path):
    header = ["-pe openmp {cpus}", "-l ngpus={gpus}", "#$ -l s_rt={time}"]
    site = JobsCluster(scheduler="sge", time="2:00:00", header=header, options="-v A=${B}").site()
    lines = [
        line for line in site.script(TryFiles(tmp_path, "job"), assignment(cpus=4)).splitlines() if line[:2] == "#$"
    ]
    assert lines[-4:] == ["#$ -S /bin/bash", "#$ -pe openmp 4", "#$ -l s_rt=2:00:00", "#$ -v A=${B}"]
    assert [site.within_time(assignment(timeout)).timeout for timeout in (None, 9000, 60)] == [7140, 7140, 60]
