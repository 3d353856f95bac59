"""PBS Professional and OpenPBS as a `Scheduler`."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from orchestrator.execution.schedulers.base import Listed, Phase, Request, Scheduler, given, job_id
from orchestrator.execution.schedulers.commands import Commands, SchedulerError, owner

# Id, user, queue, name, five columns of sizes, state, time. A `*` ends what was too long for its column.
# The scheduler's comment follows, on an indented line.
_ROW = re.compile(r"^(\d\S*) +\S+ +\S+ +(\S+) .* ([A-Z]) +\S+ *$(?:\n {3}(\S.*))?", re.MULTILINE)
_PHASES = {"Q": Phase.WAITING, "W": Phase.WAITING, "T": Phase.WAITING, "H": Phase.HELD, "F": Phase.DONE}


class Pbs(Scheduler):
    """Written from the manuals of qsub, qstat and qdel, and from the source of OpenPBS."""

    title, prefix, unique_program, id_variable = "PBS", "#PBS", "pbsnodes", "PBS_JOBID"
    programs: Mapping[str, str] = {"submit": "qsub", "status": "qstat", "cancel": "qdel"}
    try_later = r"Maximum number of jobs|would exceed|cannot connect to server"
    resets = ("PATH", "LD_LIBRARY_PATH")
    limits = "Only PBS Professional and OpenPBS are supported. Torque has the same commands, and is not supported."

    def identity(self, name: str, log: Path) -> list[str]:
        return [f"-N {name}", f"-o {log.name}", "-j oe", "-V", "-r y", "-S /bin/bash"]

    def request(self, request: Request) -> list[str]:
        chunk = [str(request.nodes), f"ncpus={request.cpus_per_node}", f"mpiprocs={request.cpus_per_node}"]
        chunk += given({f"ngpus={request.gpus}": request.gpus, f"mem={request.memory}mb": request.memory})
        optional = {
            "-l place=scatter": request.nodes > 1,
            f"-l walltime={request.time}": request.minutes,
            f"-q {request.partition}": request.partition,
            f"-A {request.account}": request.account,
        }
        return [f"-l select={':'.join(chunk)}", *given(optional)]

    def submit(self, call: Commands, script: Path) -> str:
        return job_id(r"^(\d+(?:\.\S+)?)\s*$", call("submit", script.name, cwd=script.parent))

    def listing(self, call: Commands, ids: Collection[str]) -> list[Listed]:
        """qstat finds a job on another server only by its id. An ended id makes it fail, but it lists the others."""
        said = call("status", "-w", "-s", "-u", owner())
        if missing := set(ids) - {"", *(row.id for row in _rows(said, ids))}:
            try:
                said += call("status", "-w", "-s", *sorted(missing))
            except SchedulerError as error:
                if self.may_pass(error):
                    raise
                said += error.output
        return _rows(said, ids)

    def hosts(self, env: Mapping[str, str]) -> list[str]:
        return Path(env["PBS_NODEFILE"]).read_text().split()


def _rows(said: str, ids: Collection[str]) -> list[Listed]:
    """Parse qstat's table. A shortened id is completed from `ids`: its number alone would mean the default server."""
    rows = []
    for id, name, state, comment in _ROW.findall(said):
        if id.endswith("*"):
            id = next((whole for whole in ids if whole.startswith(id[:-1])), id.partition(".")[0])
        phase = Phase.HELD if comment.startswith("Can Never Run") else _PHASES.get(state, Phase.RUNNING)
        rows.append(Listed(id, name, phase, f"{state} {comment}".strip()))
    return rows
