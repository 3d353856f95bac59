"""Slurm as a `Scheduler`: for the job of an evaluation, and for the job that a whole run is submitted as."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import StudyError
from orchestrator.execution.schedulers.base import Listed, Phase, Request, Scheduler, given, job_id, seconds
from orchestrator.execution.schedulers.commands import Commands

_CLUSTERS = "SLURM_CLUSTERS"
_CONNECTION = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")
_VARIABLES = {"time": "TIMELIMIT", "mem": "MEM_PER_NODE", "requeue": "NO_REQUEUE"}
# With their widths in bytes, since some may hold any text. The script's path follows.
_COLUMNS = dict.fromkeys(["JobID", "State", "Name", "RestartCnt", "TimeLimit", "EndTime", "PreemptTime"], 24)
_COLUMNS |= {"Partition": 128, "Reason": 200}
_ENDS = dict.fromkeys(["BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"], Phase.KILLED)
_ENDS |= {"COMPLETED": Phase.DONE, "TIMEOUT": Phase.TIMED_OUT, "PREEMPTED": Phase.PREEMPTED}
_NEVER = re.compile(r"PartitionConfig|PartitionTimeLimit|BadConstraints|\w+PerJob")
_HELD = re.compile(r".*held|JobHold|PartitionNodeLimit|PartitionDown|PartitionInactive|QOSMin", re.IGNORECASE)


@dataclass(frozen=True)
class SlurmJob:
    """What Slurm says of a job."""

    state: str
    reason: str = ""
    script: str = ""
    requeues: int = 0
    limit: float | None = None
    """Seconds."""
    end: float | None = None
    """Unix seconds."""
    preempted: bool = False
    """Also in the grace time before a preemption."""
    id: str = ""
    name: str = ""
    partition: str = ""

    @property
    def phase(self) -> Phase:
        """Its `Phase`. A job that waits for several partitions shows the reason of only one, so it is never `UNFIT`."""
        if self.state in _ENDS:  # a job that ends by itself in the grace time of a preemption is not called PREEMPTED
            return Phase.PREEMPTED if self.preempted else _ENDS[self.state]
        if self.state != "PENDING":
            return Phase.HELD if self.state.endswith(("HOLD", "SPECIAL_EXIT")) else Phase.RUNNING
        if _NEVER.match(self.reason) and "," not in self.partition:
            return Phase.UNFIT
        return Phase.HELD if _HELD.match(self.reason) else Phase.WAITING

    def runs(self, script: Path) -> bool:
        """Whether the job runs this script. Its id is no proof: it may be from another cluster, or a copied run."""
        return os.path.realpath(self.script) == os.path.realpath(script)


class Slurm(Scheduler):
    """An id is `41`, or `41;NAME` on a cluster other than the local one."""

    title, prefix, unique_program, id_variable = "Slurm", "#SBATCH", "sbatch", "SLURM_JOB_ID"
    programs: Mapping[str, str] = {"submit": "sbatch", "status": "squeue", "cancel": "scancel"}
    try_later = r"Submit\w*Limit|MaxSubmit|Unable to contact|timed out|temporarily|Zero Bytes"

    def identity(self, name: str, log: Path) -> list[str]:
        output = directive("output", literal_pattern(log))  # of a bare name, Slurm would expand the folder too
        return [f"--job-name={name}", output, "--open-mode=append", "--export=ALL", "--requeue"]

    def request(self, request: Request) -> list[str]:
        """A task for each CPU, so that srun and mpirun need not be told."""
        optional = {
            f"--gres=gpu:{request.gpus}": request.gpus,
            f"--mem={request.memory}M": request.memory,
            f"--time={request.time}": request.minutes,
            f"--partition={request.partition}": request.partition,
            f"--account={request.account}": request.account,
        }
        tasks = [f"--ntasks={request.cpus}", f"--ntasks-per-node={request.cpus_per_node}"]
        return [f"--nodes={request.nodes}", *tasks, *given(optional)]

    def submit(self, call: Commands, script: Path) -> str:
        """Variables that would override the script's options are removed: the site's `SBATCH_*`, and our own job's."""
        options = re.findall(r"^#SBATCH --([\w-]+)", script.read_text(errors="replace"), re.MULTILINE)
        unset = [f"SBATCH_{_VARIABLES.get(name, name.upper().replace('-', '_'))}" for name in options]
        if self.id_variable in call.env:
            unset += [name for name in job_variables() if name not in ("SLURM_MPI_TYPE", _CLUSTERS)]
        said = call("submit", "--parsable", str(script), env=dict.fromkeys(unset))
        id = job_id(r"^(?:Submitted batch job )?(\d+(?:;\S+)?)\s*$", said.replace(" on cluster ", ";"))
        wanted = call.env.get(_CLUSTERS, "")
        return f"{id};{wanted}" if ";" not in id and wanted and "," not in wanted else id

    def listing(self, call: Commands, ids: Collection[str]) -> list[Listed]:
        clusters = {id.partition(";")[2] if id else call.env.get(_CLUSTERS, "") for id in ids or [""]}
        jobs = [job for cluster in clusters for job in self._squeue(call, cluster, f"--user={os.getuid()}")]
        return [Listed(job.id, job.name, job.phase, f"{job.state} {job.reason}".strip()) for job in jobs]

    def cancel(self, call: Commands, ids: Collection[str], *options: str) -> None:
        filters = dict.fromkeys(name for name in call.env if name.startswith("SCANCEL_"))
        jobs = [id.partition(";")[::2] for id in ids]
        for cluster in {cluster for _, cluster in jobs}:
            there = [id for id, own in jobs if own == cluster]
            call("cancel", *options, *there, env=filters | {_CLUSTERS: cluster or None})

    def hosts(self, env: Mapping[str, str]) -> list[str]:
        return self.scontrol("show", "hostnames", env["SLURM_JOB_NODELIST"]).split()

    def job(self, id: str, patience: float = 60) -> SlurmJob | None:
        """The job, or None once Slurm has forgotten it. The id is given twice, or squeue would fail in that case."""
        number, _, cluster = id.partition(";")
        return next(iter(self._squeue(self.commands(patience), cluster, f"--jobs={number},{number}")), None)

    def find(self, script: Path, patience: float = 60) -> SlurmJob | None:
        """This user's waiting or running job with this script. It finds a job whose id sbatch never returned."""
        jobs = self._squeue(self.commands(patience), os.environ.get(_CLUSTERS, ""), f"--user={os.getuid()}")
        return next((job for job in jobs if job.phase.queued and job.runs(script)), None)

    def scontrol(self, *arguments: str) -> str:
        """Run scontrol on the local cluster, and return its output."""
        return self.commands()("scontrol", *arguments, env={_CLUSTERS: None})

    def _squeue(self, call: Commands, cluster: str, selection: str) -> list[SlurmJob]:
        env: dict[str, str | None] = dict.fromkeys(name for name in call.env if name.startswith("SQUEUE_"))
        env |= {_CLUSTERS: cluster or None, "SLURM_TIME_FORMAT": "%s"}
        columns = "".join(f"{name}:{width}," for name, width in _COLUMNS.items()) + "Command:0"
        said = call("status", "--noheader", "--all", "--states=all", selection, f"--Format={columns}", env=env)
        jobs = []
        for line in said.split("\n"):
            if line.startswith("CLUSTER:"):
                cluster = line.split()[-1]
            elif line[:1].isdecimal():
                jobs.append(_parse(os.fsencode(line), cluster))
        return jobs


SLURM = Slurm()


def _parse(line: bytes, cluster: str) -> SlurmJob:
    row = {}
    for name, width in _COLUMNS.items():
        row[name], line = os.fsdecode(line[:width]).strip(), line[width:]
    return SlurmJob(
        state=row["State"].replace("SIGNALING", "RUNNING"),  # shown while a warning is on its way
        reason=row["Reason"].removeprefix("None"),
        script=os.fsdecode(line).rstrip(),
        requeues=int(row["RestartCnt"]) if row["RestartCnt"].isdecimal() else 0,
        limit=seconds(row["TimeLimit"]),
        end=float(row["EndTime"]) if row["EndTime"].isdecimal() else None,
        preempted=row["PreemptTime"].isdecimal(),
        id=f"{row['JobID']};{cluster}".rstrip(";"),
        name=row["Name"],
        partition=row["Partition"],
    )


def job_variables() -> list[str]:
    """The variables that describe this process's own job. Slurm's commands would take many of them as options."""
    return [name for name in os.environ if name.startswith(("SLURM_", "SRUN_")) and name not in _CONNECTION]


def directive(name: str, value: str) -> str:
    """One option, quoted as a line of a script needs it."""
    if not value.replace(" ", "").isprintable():
        raise StudyError(f"The sbatch option --{name} cannot hold a line break or control code, and is {value!r}.")
    if value in ("true", ""):
        return f"--{name}"
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f"--{name}={value}" if re.fullmatch(r"[\w@%:,./+=-]+", value) else f'--{name}="{escaped}"'


def literal_pattern(path: Path) -> str:
    """Escape a path for sbatch, which expands patterns such as `%j` unless the path has a backslash."""
    return str(path).replace("\\", "\\\\") if "\\" in str(path) else str(path).replace("%", "%%")
