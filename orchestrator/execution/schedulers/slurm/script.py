"""The settings of `cluster=slurm`, and the job script that they make."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator.archive.job import SLURM_LOG
from orchestrator.errors import StudyError
from orchestrator.execution.resources import Resources
from orchestrator.execution.schedulers.base import seconds
from orchestrator.execution.schedulers.script import job_script
from orchestrator.execution.schedulers.slurm.adapter import directive, literal_pattern
from orchestrator.execution.schedulers.slurm.clock import warning_time

_UNFIT = {"array": "a run has one driver", "wrap": "it would replace the job script"}
_MEMORY = re.compile(r"(\d+)(?:\s*([KMGT])I?B?)?", re.IGNORECASE | re.ASCII)
_RAY_MEMORY = 2048  # MiB on each node, for Ray, the driver and the model


@dataclass(frozen=True, kw_only=True)
class JobSettings:
    """The settings of `cluster=slurm`. conf/cluster/slurm.yaml explains them."""

    nodes: int = 1
    time: str | None = None
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    constraint: str | None = None
    cpus: int | None = None
    memory: str | None = None
    gpus: str | None = None
    setup: list[str] | str | None = None
    sbatch: dict[str, str | None] | None = None

    def __post_init__(self) -> None:
        for name, count in {"nodes": self.nodes, "cpus": self.cpus}.items():
            if count is not None and count < 1:
                raise StudyError(f"cluster.{name} must be at least 1, and is {count}.")
        if self.time is not None and seconds(self.time) is None and self.time.upper() not in ("UNLIMITED", "INFINITE"):
            raise StudyError(f"cluster.time is '{self.time}'. Give it as 04:00:00, as 2-12:00:00, or in minutes.")
        if self.memory is not None and not _MEMORY.fullmatch(self.memory):
            raise StudyError(f"cluster.memory is '{self.memory}'. Give a whole number and a unit, as in 64G or 1500M.")
        if self.gpus is not None and not re.fullmatch(r"([\w.-]+:)?\d+", self.gpus):
            raise StudyError(f"cluster.gpus is '{self.gpus}'. Give a number, or a type and a number, as in a100:1.")
        for name in self._further():
            if not re.fullmatch(r"[a-z][a-z-]+", name):
                raise StudyError(f"cluster.sbatch: '{name}' is not the long name of an option, as in `mail-type: END`.")
            if name in _UNFIT:
                raise StudyError(f"cluster.sbatch: --{name} cannot be used, since {_UNFIT[name]}.")

    def script(self, run_dir: Path, workers: int | None, shapes: Sequence[Resources]) -> str:
        """The batch script that starts or resumes the run."""
        header = [f"#SBATCH {directive(*option)}" for option in self._options(run_dir, workers, shapes).items()]
        purpose = "Written afresh by each `orchestrate submit`. It starts Ray, carries on the run, and requeues itself."
        return job_script(header, self.setup, purpose, "-m", "orchestrator", "job", str(run_dir))

    def _options(self, run_dir: Path, workers: int | None, shapes: Sequence[Resources]) -> dict[str, str]:
        """sbatch's options by long name. A flag has the value `true`."""
        further = self._further()
        for shape in shapes:
            self._refuse_too_large(shape, further)
        # What the workers take of one node, if they are all of the largest kind.
        counts = {shape: math.ceil((workers or 1) * shape.nodes / self.nodes) for shape in shapes}
        cpus = self.cpus or (workers and max(count * shape.cpus_per_node for shape, count in counts.items()))
        gpus = self.gpus or str(max(_gpus_for(count, shape.gpus) for shape, count in counts.items()))
        if not self.gpus and any(name.startswith("gpus") for name in further):
            gpus = "0"
        if given := _MEMORY.fullmatch(self.memory or ""):
            memory = given[1] + (given[2] or "").upper()
        elif further.keys() & {"mem-per-cpu", "mem-per-gpu"}:
            memory = None
        elif not cpus:
            memory = "0"  # all of it, which --exclusive alone does not give
        else:
            needed = max(
                counts[shape] * shape.memory if workers else cpus // shape.cpus_per_node * shape.memory
                for shape in shapes
            )
            memory = f"{math.ceil(needed / 2**20) + _RAY_MEMORY}M" if needed else None
        options = {
            "job-name": re.sub(r"[^\w.-]", "_", run_dir.name),
            "nodes": str(self.nodes),
            "ntasks-per-node": "1",
            "cpus-per-task": str(cpus) if cpus else None,
            "exclusive": None if cpus else "true",
            "time": self.time,
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "constraint": self.constraint,
            "mem": memory,
            "gres": f"gpu:{gpus}" if gpus != "0" else None,
            "output": literal_pattern(run_dir / SLURM_LOG),
            "open-mode": "append",
            "requeue": "true",
            "signal": f"B:USR1@{warning_time(seconds(self.time or ''))}",
        } | further
        return {name: value for name, value in options.items() if value is not None and value != "false"}

    def _refuse_too_large(self, shape: Resources, further: Mapping[str, str | None]) -> None:
        memory = _MEMORY.fullmatch(self.memory or "")
        size = memory and int(memory[1]) * 1024 ** "_KMGT".index((memory[2] or "M").upper())
        short = {
            "nodes": "nodes" not in further and self.nodes < shape.nodes,
            "cpus": self.cpus and self.cpus < shape.cpus_per_node,
            "gpus": self.gpus and int(self.gpus.rpartition(":")[2]) < shape.gpus,
            "memory": size and size < shape.memory,
        }
        for key in filter(short.get, short):
            raise StudyError(f"One evaluation needs {shape}, but the job gets only cluster.{key}={getattr(self, key)}.")

    def _further(self) -> dict[str, str | None]:
        return {name.removeprefix("--").replace("_", "-"): value for name, value in (self.sbatch or {}).items()}


def _gpus_for(workers: int, each: float) -> int:
    """The whole GPUs that `workers` workers need if each takes `each`. A fraction never spans two GPUs."""
    return math.ceil(workers / math.floor(1 / each + 1e-6)) if 0 < each < 1 else int(workers * each)
