"""The Slurm job that this process is in: its nodes, and what it was given on each."""

import contextlib
import os
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass

from orchestrator.errors import StudyError
from orchestrator.execution.schedulers.commands import SchedulerError
from orchestrator.execution.schedulers.slurm.adapter import SLURM, job_variables

_LOOPBACK = "127.0.0.2"  # Ray would swap 127.0.0.1 for an outward address, which there may not be


@dataclass(frozen=True)
class Allocation:
    """The nodes and CPUs that Slurm has granted to a job."""

    id: str
    cpus: dict[str, int]
    """The number of CPUs, by node name."""

    @classmethod
    def of_this_process(cls) -> "Allocation":
        """Read from the environment. Raises a `StudyError` outside a job, or among several tasks."""
        env = os.environ
        if not all(env.get(name) for name in ("SLURM_JOB_ID", "SLURM_JOB_NODELIST", "SLURM_JOB_CPUS_PER_NODE")):
            raise StudyError(
                "cluster=slurm works only inside a Slurm job. Use `orchestrate submit` with the same "
                "arguments, or get an allocation with salloc, or run on this machine with cluster=local."
            )
        if int(env.get("SLURM_STEP_NUM_TASKS") or 1) > 1:
            raise StudyError(
                "srun started several drivers. Call orchestrate without srun: it reaches the nodes itself."
            )
        names = SLURM.hosts(env)
        return cls(env["SLURM_JOB_ID"], dict(zip(names, expand_counts(env["SLURM_JOB_CPUS_PER_NODE"]), strict=True)))

    @property
    def memory(self) -> dict[str, int]:
        """The job's memory in bytes, by node name. It is 0 if the job has all of it, or Slurm does not count memory."""
        per_node, per_cpu = (int(os.environ.get(f"SLURM_MEM_PER_{unit}") or 0) for unit in ("NODE", "CPU"))
        return {name: (per_node or per_cpu * count) * 2**20 for name, count in self.cpus.items()}

    def own_address(self) -> str | None:
        """This machine's address on the network that leads to the nodes. Its default route may lead elsewhere."""
        sources = set()
        names = list(self.cpus)
        for name in dict.fromkeys([names[-1], names[0]]):  # one of two is another machine
            with contextlib.suppress(OSError, SchedulerError):
                listed = re.search(r"NodeAddr=(\S+)", SLURM.scontrol("show", "node", name))
                with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                    probe.connect((listed[1] if listed else name, 1))  # picks a route, and sends nothing
                    source: str = probe.getsockname()[0]
                if not source.startswith("127."):
                    return source
                sources.add(name)
        return _LOOPBACK if sources == {names[0], names[-1]} else None

    def on_every_node(self, *command: str) -> tuple[list[str], dict[str, str]]:
        """The arguments and environment of a step with one task on each node, which has all that the job has there.

        The step outlives the loss of a node, and leaves room for the steps of simulations.
        """
        count = len(self.cpus)
        step = [f"--jobid={self.id}", f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1", "--overlap"]
        manner = ["--job-name=ray", "--cpu-bind=none", "--mpi=none", "--export=ALL", "--input=all"]
        endurance = ["--no-kill", "--kill-on-bad-exit=0", "--wait=0"]
        inherited = job_variables()
        env = {name: value for name, value in os.environ.items() if name not in inherited}
        return ["srun", *step, *manner, *endurance, *command], env


def expand_counts(text: str) -> list[int]:
    """`72(x2),36` stands for 72, 72 and 36."""
    return [int(n) for n, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", text) for _ in range(int(times or 1))]


def gpus_of_step(env: Mapping[str, str]) -> int:
    """The number of GPUs on the node of a task with this environment."""
    if env.get("SLURM_GPUS_ON_NODE", "").isdecimal():
        return int(env["SLURM_GPUS_ON_NODE"])
    return len([id for id in env.get("SLURM_STEP_GPUS", "").split(",") if id])
