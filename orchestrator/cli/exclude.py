from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDir


def exclude(
    run_dir: RunDir,
    ids: Annotated[list[int], typer.Argument(metavar="ID...")],
    reason: Annotated[str, typer.Option(help="A note on why they are excluded. `export` shows it.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="Take excluded evaluations back in.")] = False,
) -> None:
    """Remove evaluations from the front and the model of a live or stopped run. A running one is ended."""
    from orchestrator.api.exclude import exclude

    exclude(run_dir.absolute(), ids, reason, undo=undo)
