"""Grid Engine as a `Scheduler`."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from xml.etree import ElementTree

from orchestrator.execution.schedulers.base import Listed, Phase, Request, Scheduler, given, job_id
from orchestrator.execution.schedulers.commands import Commands, SchedulerError, owner


class GridEngine(Scheduler):
    """Each site names its own parallel environments and resources. This adapter uses the usual names."""

    title, prefix, unique_program, id_variable = "Grid Engine", "#$", "qconf", "JOB_ID"
    programs: Mapping[str, str] = {"submit": "qsub", "status": "qstat", "cancel": "qdel"}
    try_later = r"jobs are allowed|commlib error|unable to (?:send|contact)|failed receiving gdi"
    resets = ("PATH", "LD_LIBRARY_PATH")

    def identity(self, name: str, log: Path) -> list[str]:
        return [f"-N {name}", f"-o {log.name}", "-j y", "-cwd", "-V", "-r y", "-S /bin/bash"]

    def request(self, request: Request) -> list[str]:
        """Grid Engine counts resources for each slot.

        `-w e` refuses a job that no queue can ever take. That check ignores load values, so memory is a soft request.
        """
        options = {
            "-w e": True,
            f"-pe {'mpi' if request.nodes > 1 else 'smp'} {request.cpus}": request.cpus > 1,
            f"-l gpu={request.gpus / request.cpus_per_node:g}": request.gpus,
            f"-soft -l mem_free={math.ceil(request.memory / request.cpus_per_node)}M -hard": request.memory,
            f"-l h_rt={request.time}": request.minutes,
            f"-q {request.partition}": request.partition,
            f"-P {request.account}": request.account,
        }
        return given(options)

    def submit(self, call: Commands, script: Path) -> str:
        return job_id(r"^(\d+)\s*$", call("submit", "-terse", script.name, cwd=script.parent))

    def listing(self, call: Commands, ids: Collection[str]) -> list[Listed]:
        """Read the XML listing, since the table cuts names short."""
        said = call("status", "-u", owner(), "-xml")
        try:
            root = ElementTree.fromstring(said[said.index("<") :])
        except (ValueError, ElementTree.ParseError):
            root = None
        if root is None or root.tag != "job_info":
            raise SchedulerError(f"qstat listed no jobs, and said: {' '.join(said.split())[:300]}")
        rows = (
            [job.findtext(tag, "") for tag in ("JB_job_number", "JB_name", "state")] for job in root.iter("job_list")
        )
        return [Listed(id, name, _phase(state), state) for id, name, state in rows]

    def hosts(self, env: Mapping[str, str]) -> list[str]:
        return [line.split()[0] for line in Path(env["PE_HOSTFILE"]).read_text().splitlines() if line.strip()]


def _phase(state: str) -> Phase:
    if "E" in state:
        return Phase.STUCK
    return Phase.RUNNING if "q" not in state else Phase.HELD if "h" in state else Phase.WAITING
