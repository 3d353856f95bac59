from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDir


def exclude(
    run_dir: RunDir,
    ids: Annotated[list[int], typer.Argument(metavar="ID...")],
    reason: Annotated[str, typer.Option(help="Why. `export` shows it.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="Take them back in.")] = False,
) -> None:
    """Keep these evaluations from the front and the model, in a live or stopped run. One that runs is ended."""
    from orchestrator.api.exclude import exclude

    exclude(run_dir.absolute(), ids, reason, undo=undo)
