"""HTCondor as a `Scheduler`, for a pool whose nodes share the run directory."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from orchestrator.errors import StudyError
from orchestrator.execution.schedulers.base import Listed, Phase, Request, Scheduler, given, job_id
from orchestrator.execution.schedulers.commands import Commands

_STATES = {
    "1": (Phase.WAITING, "idle"),
    "3": (Phase.KILLED, "removed"),
    "4": (Phase.DONE, "completed"),
    "5": (Phase.FAULTED, "held"),
}
_HELD_ON_PURPOSE = "1", "15", "16"  # HoldReasonCode: by condor_hold, by `hold = true`, while its input is spooled
_MEMORY = 1024  # MiB for each CPU and once more, where the study does not say. HTCondor would hold a job at 128.


class HtCondor(Scheduler):
    """HTCondor reads no header from a script, so `submit` sends it the `#CONDOR` lines as the submit description."""

    title, prefix, unique_program, id_variable = "HTCondor", "#CONDOR", "condor_submit", "CONDOR_JOB_ID"
    programs: Mapping[str, str] = {"submit": "condor_submit", "status": "condor_q", "cancel": "condor_rm"}
    try_later = r"MAX_JOBS_|Failed to connect|Can't find address"

    def identity(self, name: str, log: Path) -> list[str]:
        files = [
            f"output = {log.name}",
            f"error = {log.name}",
            "should_transfer_files = NO",
            "transfer_executable = false",
        ]
        return [f"batch_name = {name}", *files, "getenv = true", f"environment = {self.id_variable}=$(Cluster)"]

    def request(self, request: Request) -> list[str]:
        """HTCondor has no time limit to ask for. The job enforces its own."""
        if request.nodes > 1:
            raise StudyError("Under HTCondor an evaluation has one node. Remove simulator.nodes.")
        if request.partition:
            raise StudyError("HTCondor has no partitions. Remove cluster.partition, and use cluster.options instead.")
        optional = {
            f"request_gpus = {request.gpus}": request.gpus,
            f"accounting_group = {request.account}": request.account,
        }
        memory = request.memory or _MEMORY * (request.cpus + 1)
        return [f"request_cpus = {request.cpus}", f"request_memory = {memory}MB", *given(optional)]

    def submit(self, call: Commands, script: Path) -> str:
        header = re.findall(rb"^#CONDOR (.*)$", script.read_bytes(), re.MULTILINE)
        description = b"\n".join(
            [b"executable = /bin/bash", f"arguments = {script.name}".encode(), *header, b"queue\n"]
        )
        return job_id(r"^(\d+)\.0\b", call("submit", "-terse", "-", stdin=description, cwd=script.parent))

    def listing(self, call: Commands, ids: Collection[str]) -> list[Listed]:
        """A job that a person holds is `HELD`, and is waited for. Any other hold is a fault of the job."""
        said = call("status", "-af", "ClusterId", "JobStatus", "HoldReasonCode", "JobBatchName", "HoldReason")
        found = []
        for id, state, code, name, reason in re.findall(r"^(\d+) (\d) (\S+) (\S+) (.*)$", said, re.MULTILINE):
            phase, words = _STATES.get(state, (Phase.RUNNING, "running"))
            if phase is Phase.FAULTED and code in _HELD_ON_PURPOSE:
                phase = Phase.HELD
            found.append(Listed(id, name, phase, words if reason == "undefined" else f"{words}: {reason}"))
        return found
