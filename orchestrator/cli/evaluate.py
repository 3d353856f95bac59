from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import Overrides
from orchestrator.cli.ending import conclude
from orchestrator.cli.terminal import progress_bar


def evaluate(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A study file or a run directory.")],
    overrides: Overrides = None,
    designs: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Simulate the rows of this table.")] = None,
    front: Annotated[bool, typer.Option("--front", help="Simulate the front of the source run.")] = False,
    at: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="Simulate this design of the source run. May be repeated.")
    ] = None,
    scan: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH:N", help="Scan N evenly spaced values of an input. Several make a grid."),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="Simulate each design N times, with errors drawn from the tolerances."),
    ] = None,
) -> None:
    """Simulate given designs in a new run, with no optimizer and no budget. The source is left alone."""
    from orchestrator.api.evaluate import evaluate_designs
    from orchestrator.config.compose import absolute
    from orchestrator.lifecycle.designs import Selection

    selection = Selection(designs and absolute(designs), front, at or (), scan or (), samples)
    with progress_bar() as progress:
        path = evaluate_designs(source, overrides or (), selection, progress)
    raise typer.Exit(conclude(path))
