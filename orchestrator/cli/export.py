import enum
import json
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.arguments import RunDir, Where
from orchestrator.cli.terminal import print_table

if TYPE_CHECKING:
    from orchestrator.archive.state import RunState


class Format(enum.StrEnum):
    """The formats in which evaluations can be written."""

    table = "table"
    csv = "csv"
    json = "json"


def export(run_dir: RunDir, format: Annotated[Format, typer.Option()] = Format.csv, where: Where = None) -> None:
    """Print every evaluation: id, status, inputs and outputs."""
    from orchestrator.api.reader import all_columns
    from orchestrator.archive.state import RunState

    state = RunState.read(run_dir)
    print_columns(run_dir, state, all_columns(state, run_dir, where), format)


def print_columns(run_dir: Path, state: "RunState", columns: Mapping[str, Sequence[Any]], format: Format) -> None:
    """Print columns in this format. CSV and JSON have every digit and the study's units; a table is rounded."""
    from orchestrator.tables.csv_out import write_csv

    rows = zip(*columns.values(), strict=True)
    if format == Format.csv:
        write_csv(sys.stdout, list(columns), rows)
    elif format == Format.json:
        print(json.dumps([dict(zip(columns, map(_finite, row), strict=True)) for row in rows], indent=1))
    else:
        print_table(for_people(run_dir, state, columns))


def for_people(run_dir: Path, state: "RunState", columns: Mapping[str, Sequence[Any]]) -> dict[str, list[str | None]]:
    """The columns as rounded text, in the units of the report. Each heading names its unit."""
    from orchestrator.archive.summary import Summary
    from orchestrator.reporting.snapshot import Snapshot

    shown: dict[str, list[str | None]] = {}
    for name, quantity in Snapshot(run_dir, state, Summary(state).status()).quantities(columns).items():
        label = quantity.label if quantity.label == name or quantity.label not in columns else f"{quantity.label} "
        shown[label] = [
            None if value is None else str(value) if quantity.scaled(value) is None else quantity.digits(value)
            for value in columns[name]
        ]
    return shown


def explain_empty(state: "RunState") -> str:
    """Why the run has no Pareto front yet, in a sentence."""
    study = state.study
    at = f" at the level '{study.levels[-1].name}'" if study.levels else ""
    if succeeded := sum(row.counts and row.level == study.truth for row in state.evaluations.values()):
        return f"There is no feasible point yet: none of the {succeeded} results{at} meets every constraint."
    if any(row.status == "ok" and row.level == study.truth for row in state.evaluations.values()):
        return f"There is no front yet: no result{at} counts under the study as it is now."
    return f"There is no front yet: no evaluation{at} has succeeded."


def _finite(value: Any) -> Any:
    """The value, or None for NaN and infinity, which JSON does not have."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
