"""What MPI launchers need in order to work beside other evaluations, wherever in a simulation they are called."""

import contextlib
import os
import re
import secrets
import socket
import tempfile
from collections.abc import Sequence
from pathlib import Path

from simulators.base import Context

_OPEN_MPI_OR_MPICH = re.compile(r"(?<![\w.-])(?:mpirun|mpiexec|orterun|prterun)(?:\.\w+)?(?![\w/-])")
_SRUN = re.compile(r"(?<![\w.-])srun\s(?![^\n]*(?:(?<!\S)(?:-n|--ntasks)[\s=]*1\b|(?<!\S)-c\s*\d|--cpus-per-task))")
_COMMENT = re.compile(r"(?<!\S)#.*")
_SCRIPT_SIZE = 1 << 16  # bytes that are searched


def placeholders(context: Context) -> dict[str, str]:
    """What a launcher may name in braces."""
    hosts = ",".join(context.hosts) or socket.gethostname()
    return {"{cpus}": str(context.cpus), "{nodes}": str(context.nodes), "{hosts}": hosts}


def mpi_defaults(context: Context) -> dict[str, str]:
    """Environment variables for Open MPI 4 and 5, which assume that each evaluation has its node to itself."""
    defaults = {
        # Without these, they would bind every evaluation to the same first cores,
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        # refuse more ranks than cores, where Ray and Slurm count hardware threads,
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": "slot:oversubscribe",  # by core, it would fill the first node
        # and, in version 4, remove a common folder while another mpirun is about to use it.
        "OMPI_MCA_orte_top_session_dir": f"{tempfile.gettempdir()}/ompi.{secrets.token_hex(4)}",
    }
    if context.nodes > 1:
        del defaults["OMPI_MCA_orte_top_session_dir"]  # this node's temporary folder may not exist on the others
        if "SLURM_JOB_ID" in os.environ:  # MPICH aborts if the srun that starts its daemons offers a site's PMIx too
            defaults["HYDRA_LAUNCHER_EXTRA_ARGS"] = "--mpi=none"
    return defaults


def starts_ranks(command: Sequence[str], workdir: Path) -> bool:
    """Whether this command, or a script that it runs, starts MPI ranks. Each rank must then use one thread."""
    texts = [" ".join(command), *(_script(workdir / argument) for argument in command[:2])]
    return any(_OPEN_MPI_OR_MPICH.search(text) or _SRUN.search(text) for text in texts)


def _script(path: Path) -> str:
    """The text of a shell script without its comments. Empty if the file is not a script."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):  # noqa: PTH113  (which takes a name of any length)
            with path.open("rb") as file:
                text = file.read(_SCRIPT_SIZE)
            if text.startswith(b"#!") or path.suffix in (".sh", ".bash"):
                return _COMMENT.sub("", text.decode(errors="replace").replace("\\\n", " "))
    return ""
