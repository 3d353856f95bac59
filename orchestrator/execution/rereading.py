"""Outputs read again from kept working directories, without simulating."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from orchestrator.archive import workdirs
from orchestrator.errors import StudyError
from orchestrator.execution.worker import Assignment
from simulators import SettingsError, SimulationError
from simulators.process import Sandbox


def reread(assignment: Assignment, rows: Iterable[tuple[dict[str, Any], Path]]) -> Iterator[dict[str, Any] | str]:
    """For each row of inputs and a working directory, the simulator's own outputs, or why there are none.

    Outputs that the kept files do not hold are left out, such as a beam code's crests. A directory does not tell how
    its program ended, so give only those of simulations that ran to their end.
    Raises `StudyError` if the simulator cannot reread at all.
    """
    try:
        with Sandbox(assignment.simulator, rereading=True) as sandbox:
            sandbox.start()
            for inputs, workdir in rows:
                try:
                    yield _reread(sandbox, inputs, workdir.absolute(), assignment.timeout)
                except SimulationError as error:
                    yield str(error)
                except OSError as error:
                    yield f"cannot copy {workdir} in order to read it: {error}"
    except SettingsError as error:
        raise StudyError(str(error)) from None


def _reread(sandbox: Sandbox, inputs: dict[str, Any], workdir: Path, timeout: float | None) -> dict[str, Any] | str:
    """Read the outputs from a copy of the directory, since a user's parser may write files, and prints to a log."""
    if not workdir.is_dir():
        return f"there is no working directory {workdir}"
    if cut := workdirs.cut_files(workdir):
        return f"{', '.join(cut)} did not come back whole from a node that could not see the run directory"
    with tempfile.TemporaryDirectory(prefix="orchestrate-reread-", ignore_cleanup_errors=True) as folder:
        copy = shutil.copytree(workdir, Path(folder, workdir.name), symlinks=True)
        outputs = sandbox.evaluate(inputs, copy, timeout)
    moved = str(copy), str(workdir)
    return {name: value.replace(*moved) if isinstance(value, str) else value for name, value in outputs.items()}
