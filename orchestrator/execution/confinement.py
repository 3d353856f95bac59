"""Confines the processes of a simulation to the nodes and GPUs of its worker."""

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
    """The changes to a simulation's environment that confine it to `places`. None removes a variable.

    If the worker claims GPUs, the backend has already set them. If the study never mentions GPUs, all stay visible.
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
    """An MPI host file that lasts as long as this process. The hosts alternate, so that a few ranks reach them all."""
    with tempfile.TemporaryFile("w") as file:
        file.writelines(f"{host}\n" for host in hosts)
        return f"/proc/{os.getpid()}/fd/{os.dup(file.fileno())}"
