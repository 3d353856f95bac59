import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDir
from orchestrator.cli.terminal import say

MoreOutputs = Annotated[
    list[str] | None, typer.Option("--output", metavar="NAME", help="Also model this numeric output. May be repeated.")
]


def predict(
    run_dir: RunDir,
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="One design in each row.", show_default=False)],
    output: MoreOutputs = None,
) -> None:
    """Print the model's predictions for a table of designs, with 90% intervals, as CSV."""
    from orchestrator.archive.state import RunState
    from orchestrator.explanation import predict as predicting
    from orchestrator.explanation.models import Models
    from orchestrator.explanation.verdict import verdict
    from orchestrator.tables.csv_in import listed_numbers
    from orchestrator.tables.csv_out import write_csv
    from orchestrator.tables.results import read_designs

    models = Models(RunState.read(run_dir))
    rows, names = read_designs(file, models.study), models.names(output or ())
    found = predicting.predict(models, rows, names)
    write_csv(sys.stdout, list(found.columns), zip(*found.columns.values(), strict=True))
    for name in names:
        say(f"{name}: {verdict(models[name].quality)}")
    lines: dict[str, list[int]] = {}
    for row, texts in zip(rows, found.warnings, strict=True):
        for text in texts:
            lines.setdefault(text, []).append(row.number)
    for text, numbers in lines.items():
        say(f"Warning: {file}, {listed_numbers('line', numbers)}: {text}.")
