from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDirs
from orchestrator.cli.terminal import say


def report(
    run_dirs: RunDirs,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write it.")] = Path(
        "report.html"
    ),
) -> None:
    """Write one HTML page that works offline. Given several runs, it compares them."""
    from orchestrator.api import reader

    say(f"Wrote {reader.report(*run_dirs, file=output)}")
