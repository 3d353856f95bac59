"""What is read from Slurm and decided from it. Formats are those of the manual pages and of Slurm 22.05's output."""

import pytest

from orchestrator.engine.driver import OUT_OF_TIME
from orchestrator.execution.events import Deadline
from orchestrator.execution.schedulers.base import Phase, seconds
from orchestrator.execution.schedulers.slurm.adapter import SLURM, SlurmJob
from orchestrator.execution.schedulers.slurm.allocation import Allocation, expand_counts, gpus_of_step
from orchestrator.execution.schedulers.slurm.clock import deadline, warning_time
from orchestrator.lifecycle.requeue import goes_on
from tests.execution.slurm import squeue_script


@pytest.fixture
def shown(tmp_path, monkeypatch):
    """What the adapter makes of a job with these fields."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def show(**fields):
        (tmp_path / "squeue").write_text(f"#!/bin/sh\n{squeue_script(**fields)}")
        (tmp_path / "squeue").chmod(0o755)
        return SLURM.job("7")

    return show


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *{"90": 5400, "4:30": 270, "04:00:00": 14400, "2-3": 183600, "2-3:04": 183840, "2-3:04:05": 183845}.items(),
        *dict.fromkeys(["4h", "", "1.5", "-5", "1:2:3:4", "UNLIMITED"]).items(),
    ],
)
def test_times(text, expected):
    assert seconds(text) == expected


def test_a_job_as_squeue_shows_it(shown):
    job = shown(
        Name="März PENDING " * 9, RestartCnt=2, TimeLimit="1-04:00:00", EndTime=101800, Command="/my run/job.sh"
    )
    assert (job.state, job.reason, job.script, job.requeues) == ("RUNNING", "", "/my run/job.sh", 2)
    assert (job.limit, job.end, job.preempted) == (100800, 101800, False)
    assert shown(PreemptTime=1200).preempted
    assert shown(State="SIGNALING") == shown()
    unlimited = shown(TimeLimit="UNLIMITED", EndTime="NONE")
    assert (unlimited.limit, unlimited.end) == (None, None)


@pytest.mark.parametrize(
    ("partition", "reason", "phase"),
    [
        ("a", "PartitionTimeLimit", Phase.UNFIT),
        ("a,b", "PartitionTimeLimit", Phase.WAITING),
        ("a,b", "QOSMaxCpuPerJobLimit", Phase.WAITING),
        ("a", "InvalidAccount", Phase.WAITING),
        ("a", "InvalidQOS", Phase.WAITING),
        ("a", "QOSMinCpuNotSatisfied", Phase.HELD),
        ("a", "launch failed requeued held", Phase.HELD),
    ],
)
def test_a_waiting_job_is_given_up_only_for_a_reason_that_is_certain(shown, partition, reason, phase):
    assert shown(State="PENDING", Partition=partition, Reason=reason).phase is phase


def test_the_cpus_and_gpus_are_the_allocations():
    assert expand_counts("72(x2),36") == [72, 72, 36]
    assert gpus_of_step({"CUDA_VISIBLE_DEVICES": "0,1"}) == 0
    assert gpus_of_step({"SLURM_STEP_GPUS": "2,3"}) == gpus_of_step({"SLURM_GPUS_ON_NODE": "2"}) == 2


def test_the_step_inherits_none_of_the_jobs_task_layout(monkeypatch):
    for name in ("SLURM_NTASKS", "SLURM_TRES_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_MEM_PER_CPU", "SLURM_CONF"):
        monkeypatch.setenv(name, "1")
    _, env = Allocation("7", {"n1": 4}).on_every_node("true")
    assert [name for name in env if name.startswith(("SLURM_", "SRUN_"))] == ["SLURM_CONF"]


def test_the_driver_hears_of_the_end_half_way_or_when_warned():
    job = SlurmJob("RUNNING", limit=14400, end=14400)
    assert deadline(job, 7000, warned=False) is None
    assert deadline(job, 7200, warned=False) == Deadline(14340)
    assert deadline(job, 14400 - warning_time(14400) - 30, warned=True) == Deadline(14340)
    assert deadline(job, 100, warned=True) == Deadline(14340, drain=True)
    assert deadline(None, 100, warned=False) is None
    assert deadline(None, 100, warned=True) == Deadline(160, drain=True)
    assert [warning_time(limit) for limit in (30, 60, 240, 14400, None)] == [15, 15, 60, 120, 120]


@pytest.mark.parametrize(
    ("state", "reason", "job", "progress", "expected"),
    [
        ("stopped", OUT_OF_TIME, SlurmJob("RUNNING"), False, True),
        ("stopped", OUT_OF_TIME, SlurmJob("COMPLETING"), True, False),  # cancelled while it drained
        ("stopped", "Stopped by SIGTERM.", SlurmJob("COMPLETING", "TimeLimit"), True, True),
        ("stopped", "Stopped by SIGTERM.", SlurmJob("RUNNING", preempted=True), False, True),
        ("stopped", "Stopped by SIGTERM.", SlurmJob("RUNNING"), True, False),
        ("failed", "Ray has died.", SlurmJob("RUNNING"), True, True),
        ("failed", "A worker could not start.", SlurmJob("RUNNING"), False, False),
        ("finished", "", SlurmJob("COMPLETING", "TimeLimit"), True, False),
    ],
)
def test_when_a_job_requeues_itself(state, reason, job, progress, expected):
    assert goes_on({"state": state, "reason": reason}, job, progress=progress) == expected


def test_the_end_of_an_allocation_is_known_by_its_flag_in_any_words():
    assert goes_on({"state": "stopped", "reason": "Fin.", "out_of_time": True}, SlurmJob("RUNNING"), progress=False)
