"""Simulating given designs in a run of their own."""

from collections.abc import Callable, Sequence
from pathlib import Path

from orchestrator.archive.status import Status
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError, disk_errors
from orchestrator.lifecycle.designs import Selection
from orchestrator.lifecycle.evaluate import run_of_designs
from orchestrator.lifecycle.execute import execute


def evaluate_designs(
    source: Path, overrides: Sequence[str], selection: Selection, progress: Callable[[Status], None] | None = None
) -> Path:
    """Simulate the selected designs of a study file or a run, and return the directory of the new run."""
    with disk_errors(), run_of_designs(absolute(source), overrides, selection) as run, disk_errors(run.path):
        try:
            execute(run, show=progress)
        except StudyError:
            run.discard_if_unused()  # so that the same command works once the study is fixed
            raise
    return run.path
