"""Keeping what a simulation starts to the nodes and GPUs that its worker was given."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.execution.schedulers.slurm.share import share
from simulators import Context

_HOSTFILES = ("OMPI_MCA_orte_default_hostfile", "PRTE_MCA_prte_default_hostfile", "HYDRA_HOST_FILE")


@dataclass(frozen=True)
class Place:
    """One node of a worker."""

    node: str
    host: str
    gpus: str
    """As in `CUDA_VISIBLE_DEVICES`."""


def confinement(places: Sequence[Place], context: Context) -> dict[str, str | None]:
    """The changes to a simulation's environment. None removes a variable.

    The backend has set the GPUs of a worker that claims any. A study that never mentions GPUs sees them all.
    """
    hosts, cpus = [place.host for place in places], context.cpus // context.nodes
    changes: dict[str, str | None] = {}
    if context.gpus == 0:
        changes |= dict.fromkeys(["CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"], "")
    if "SLURM_JOB_ID" in os.environ and "SLURMD_NODENAME" in os.environ:
        gpus = [] if context.gpus is None else [place.gpus for place in places]
        changes |= share(os.environ, hosts, cpus, _hostfile(hosts * cpus), gpus)
    elif len(hosts) > 1:
        changes |= dict.fromkeys(_HOSTFILES, _hostfile(hosts * cpus))
    return changes


def _hostfile(hosts: Sequence[str]) -> str:
    """A file that lasts just as long as this process. Its hosts take turns, so that a few ranks reach them all."""
    with tempfile.TemporaryFile("w") as file:
        file.writelines(f"{host}\n" for host in hosts)
        return f"/proc/{os.getpid()}/fd/{os.dup(file.fileno())}"
