"""The schedulers, by their names in `cluster.scheduler`."""

from orchestrator.execution.schedulers.base import Scheduler
from orchestrator.execution.schedulers.htcondor import HtCondor
from orchestrator.execution.schedulers.lsf import Lsf
from orchestrator.execution.schedulers.pbs import Pbs
from orchestrator.execution.schedulers.sge import GridEngine
from orchestrator.execution.schedulers.slurm.adapter import SLURM

# Slurm can imitate the commands of PBS and LSF, so it comes before them.
SCHEDULERS: dict[str, Scheduler] = {
    "slurm": SLURM,
    "sge": GridEngine(),
    "pbs": Pbs(),
    "lsf": Lsf(),
    "htcondor": HtCondor(),
}
