from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDir
from orchestrator.cli.terminal import progress_bar


def add(run_dir: RunDir, file: Annotated[Path, typer.Argument(metavar="FILE.csv")]) -> None:
    """Add the rows of a table to a live or stopped run. Designs are simulated next, and results are imported."""
    from orchestrator.api.reader import Run

    with progress_bar(transient=True):
        Run(run_dir).add(file)
