"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RunDir = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The run directory.", show_default=False)]
RunDirs = Annotated[list[Path], typer.Argument(metavar="RUN_DIR...", help="Run directories, or the folder of a sweep.")]
Where = Annotated[
    str | None, typer.Option(metavar="FORMULA", help="Only the results for which this is true, such as 'mass < 2'.")
]
StudyAndOverrides = Annotated[
    list[str] | None, typer.Argument(metavar="[STUDY.yaml] [KEY=VALUE]...", show_default=False)
]
Overrides = Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", show_default=False)]

FixedStudy = Annotated[
    Path | None,
    typer.Option("--study", metavar="FILE", help="Take the study and its files anew from this study file."),
]
RetryFailed = Annotated[
    bool, typer.Option("--retry-failed", help="Simulate the failed designs again, at no further cost to the budget.")
]
AsRecorded = Annotated[
    bool,
    typer.Option("--as-recorded", help="Use the run's own copies of the files, even if the originals were edited."),
]


def split_study(arguments: list[str] | None) -> tuple[str | None, list[str]]:
    """The study file, if one is named, and the overrides."""
    rest = list(arguments or ())
    for argument in rest:
        is_override = "=" in argument or (argument.startswith("~") and "/" not in argument)
        if not is_override or (argument.endswith((".yaml", ".yml")) and Path(argument).is_file()):
            rest.remove(argument)
            return argument, rest
    return None, rest
