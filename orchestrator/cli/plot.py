import enum
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDirs, Where
from orchestrator.cli.terminal import say


class Kind(enum.StrEnum):
    """The figures that can be drawn."""

    front = "front"
    progress = "progress"
    variables = "variables"
    scan = "scan"
    curve = "curve"


def plot(
    run_dirs: RunDirs,
    file: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="A name that ends in .pdf, .svg or .png.")
    ],
    kind: Annotated[Kind, typer.Option(help="What to draw.")] = Kind.front,
    where: Where = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="A run's name in the legend. Give one for each run.")
    ] = None,
    at: Annotated[
        int | None, typer.Option(metavar="ID", help="The design whose curves are drawn. Default: the best compromise.")
    ] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An output for a scan or a curve. May be repeated.")
    ] = None,
    width: Annotated[
        float, typer.Option(metavar="MM", help="The figure's width. The default fits one column of a journal.")
    ] = 85,
) -> None:
    """Write one figure for a paper, by default the front. It needs no browser."""
    from orchestrator.api import plot as api

    api.plot(
        *run_dirs, file=file, kind=kind.value, where=where, labels=label or (), at=at, show=show or (), width=width
    )
    say(f"Wrote {file.absolute()}")
