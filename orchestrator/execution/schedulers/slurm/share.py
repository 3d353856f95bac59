"""One evaluation's share of a Slurm job, as the variables from which srun and mpirun learn where to run.

Left alone they would read those of the step that started Ray: one task on each of the job's nodes.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

# What describes the tasks of a job or step, and what Slurm sets for the launchers inside one.
_LAYOUT = re.compile(
    r"(?:SLURM|SRUN)_(?:N(?:TASKS|PROCS|NODES|ODEID|ODELIST|CORES|SOCKETS)|TASKS|TASK_PID|STEP|CPUS|CPU_BIND|MEM_|GPU"
    r"|GRES|TRES|THREAD|HINT|DISTRIBUTION|HOSTFILE|ARBITRARY|PROCID|LOCALID|GTIDS|TOPOLOGY|SRUN|LAUNCH|PMI|PTY|DEBUG"
    r"|EXCLUSIVE|EXACT|OVERCOMMIT|EXPORT_ENV|CLUSTERS|JOB_(?:GPUS|CPUS|NUM_NODES|NODELIST))|PMIX?_(?!MCA_)"
)
# srun overwrites these with its own options and folder, so they are restored.
_OF_THE_JOB = ("SLURM_MPI_TYPE", "SLURM_SUBMIT_DIR", "SLURM_SUBMIT_HOST", "SLURM_JOB_NAME")
_PROLOG = Path(__file__).with_name("task_prolog.sh")


def site_variables(env: Mapping[str, str]) -> dict[str, str]:
    """Slurm's variables that hold for any step of the job, such as `SLURM_TMPDIR`."""
    return {name: env[name] for name in env if name.startswith(("SLURM_", "SRUN_")) and not _LAYOUT.match(name)}


def with_site_variables(site: Mapping[str, str], env: Mapping[str, str]) -> dict[str, str | None]:
    """The changes to `env` that restore the `site` variables. A variable that was set for this node stays."""
    missing = {name: value for name, value in site.items() if name not in env}
    return {**missing, **{name: site.get(name) for name in _OF_THE_JOB}}


def share(
    env: Mapping[str, str], hosts: Sequence[str], cpus_per_node: int, hostfile: str, gpus: Sequence[str]
) -> dict[str, str | None]:
    """The changes to `env` that confine launchers to these hosts. None removes a variable.

    `hostfile` names a host for each CPU. `gpus` has each host's `CUDA_VISIBLE_DEVICES`, or is empty to leave it.
    """
    count = len(hosts)
    changes: dict[str, str | None] = {name: None for name in env if _LAYOUT.match(name)}
    layout = {
        ("SLURM_JOB_NODELIST", "SLURM_NODELIST"): ",".join(hosts),
        ("SLURM_JOB_NUM_NODES", "SLURM_NNODES"): count,
        ("SLURM_JOB_CPUS_PER_NODE", "SLURM_TASKS_PER_NODE"): f"{cpus_per_node}{f'(x{count})' * (count > 1)}",
        ("SLURM_NTASKS", "SLURM_NPROCS"): count * cpus_per_node,
        ("SLURM_CPUS_ON_NODE",): cpus_per_node,
    }
    changes |= {name: str(value) for names, value in layout.items() for name in names}
    changes |= {
        "SLURM_HOSTFILE": hostfile,  # srun heeds no list of nodes but this
        "SLURM_OVERLAP": "1",  # Ray's step holds all the CPUs
        "SLURM_CPU_BIND": "none",  # steps that overlap would be bound to the same cores
        "SLURM_EXPORT_ENV": "ALL",
        "SLURM_KILL_BAD_EXIT": env.get("SLURM_KILL_BAD_EXIT", "1"),
    }
    if gpus:  # Slurm shows a step all the job's GPUs, and only a prolog runs after that
        own = " ".join(f"{host}={ids}" for host, ids in zip(hosts, gpus, strict=True))
        changes |= {"ORCHESTRATE_GPUS": own, "ORCHESTRATE_PROLOG": env.get("SLURM_TASK_PROLOG")}
        changes["SLURM_TASK_PROLOG"] = str(_PROLOG)
    if count == 1:  # mpirun needs no step, and its ranks stay under the sandbox's guardian
        changes |= {f"{prefix}_MCA_{part}": "^slurm" for prefix in ("OMPI", "PRTE") for part in ("ras", "plm")}
        changes |= dict.fromkeys(
            ["OMPI_MCA_orte_set_default_slots", "PRTE_MCA_prte_set_default_slots"], str(cpus_per_node)
        )
        for prefix in ("HYDRA", "I_MPI_HYDRA"):
            changes |= {f"{prefix}_RMK": "user", f"{prefix}_BOOTSTRAP": "fork"}
        changes |= dict.fromkeys(
            ["HYDRA_LAUNCHER", "HYDRA_LAUNCHER_EXTRA_ARGS", "I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS"]
        )
    return changes
