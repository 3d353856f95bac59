"""IBM Spectrum LSF as a `Scheduler`."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from orchestrator.execution.schedulers.base import Listed, Phase, Request, Scheduler, given, job_id
from orchestrator.execution.schedulers.commands import Commands, SchedulerError

_PHASES = {"PEND": Phase.WAITING, "PSUSP": Phase.HELD, "DONE": Phase.DONE, "EXIT": Phase.KILLED, "ZOMBI": Phase.KILLED}
_EXITS = {"TERM_RUNLIMIT": Phase.TIMED_OUT, "TERM_PREEMPT": Phase.PREEMPTED}
_ONCE = {"LSB_NTRIES": "1"}  # or a command would wait for ever while LSF is down or the queue is full


class Lsf(Scheduler):
    """Written from the manual, for version 10.1."""

    title, prefix, unique_program, id_variable = "LSF", "#BSUB", "bsub", "LSB_JOBID"
    programs: Mapping[str, str] = {"submit": "bsub", "status": "bjobs", "cancel": "bkill"}
    try_later = r"threshold reached|LSF is down|not responding"

    def identity(self, name: str, log: Path) -> list[str]:
        return [f"-J {name}", f"-o {log.name}", "-r"]

    def request(self, request: Request) -> list[str]:
        memory = f" rusage[mem={request.memory}MB/host]" if request.memory else ""
        optional = {
            f"-M {request.memory * request.nodes}MB": request.memory,  # `rusage` reserves, and the queue would limit
            f'-gpu "num={request.gpus}"': request.gpus,
            f"-W {request.minutes}": request.minutes,
            f"-q {request.partition}": request.partition,
            f"-P {request.account}": request.account,
        }
        return [f"-n {request.cpus}", f'-R "span[ptile={request.cpus_per_node}]{memory}"', *given(optional)]

    def submit(self, call: Commands, script: Path) -> str:
        """bsub reads a header only from its standard input."""
        return job_id(r"^Job <(\d+)>", call("submit", stdin=script.read_bytes(), cwd=script.parent, env=_ONCE))

    def listing(self, call: Commands, ids: Collection[str]) -> list[Listed]:
        """Without `-a`, a job that was killed would look like one whose result is late."""
        try:
            said = call("status", "-a", "-noheader", "-o", "jobid stat job_name:32 pend_reason exit_reason", env=_ONCE)
        except SchedulerError as error:
            if not re.search("No (unfinished )?job found", str(error)):
                raise
            said = ""
        found = []
        for id, state, name, reasons in re.findall(r"^(\d+) +([A-Z]+) +(\S+)(.*)", said, re.MULTILINE):
            words = " ".join(word for word in [state, *reasons.split()] if word != "-")
            ends = (phase for reason, phase in _EXITS.items() if state == "EXIT" and reason in words)
            found.append(Listed(id, name, next(ends, _PHASES.get(state, Phase.RUNNING)), words))
        return found

    def hosts(self, env: Mapping[str, str]) -> list[str]:
        return env["LSB_MCPU_HOSTS"].split()[::2]
