"""Earlier results, from a table or a run directory, as the first records of a new run."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.archive import journal
from orchestrator.archive.csv_in import Table, read_table
from orchestrator.archive.journal import Record
from orchestrator.archive.state import Evaluation, RunState
from orchestrator.archive.table import heading
from orchestrator.config import yaml12
from orchestrator.errors import StudyError
from orchestrator.study import Study, Variable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Row:
    inputs: dict[str, Any]
    outputs: dict[str, Any] | None
    """None for a design that is yet to be simulated."""
    status: str = "ok"
    error: str = ""
    origin: dict[str, Any] = field(default_factory=dict)


def read_warm_start(path: Path, study: Study) -> list[Record]:
    """Rows outside the study's ranges or choices are left out, and so are designs that repeat another row."""
    if not path.exists():
        raise StudyError(f"warm_start: there is no file or folder {path}.")
    folder = path.parent if path.name in (journal.NAME, "archive.h5") else path
    rows = list(_from_run(folder, study) if folder.is_dir() else _from_table(path, study))
    placed = [(x, row) for row in rows if (x := study.encode(row.inputs)) is not None]
    results: list[Evaluation] = []
    for x, row in placed:
        if row.outputs is not None:
            fault = study.fault(row.inputs, row.outputs) if row.status == "ok" else row.error
            status = "failed" if fault and row.status == "ok" else row.status
            results.append(
                Evaluation(len(results), x, row.inputs, row.outputs, status, fault, source="imported", **row.origin)
            )
    known = {tuple(result.x) for result in results}
    designs = {tuple(x): row.inputs | dict(study.constants) for x, row in placed if row.outputs is None}
    points = [(list(x), inputs) for x, inputs in designs.items() if x not in known]

    failed = sum(result.status != "ok" for result in results)
    log.info(
        "Warm start: %d results imported (%d of them failed), %d designs to simulate first.",
        len(results),
        failed,
        len(points),
    )
    if outside := len(rows) - len(placed):
        log.warning(
            "Warm start: %d of %d rows lie outside the study's bounds or choices, and are left out.", outside, len(rows)
        )
    if repeated := len(placed) - len(results) - len(points):
        log.warning("Warm start: %d designs repeat another row, and are left out.", repeated)
    for name, value in study.constants.items():
        if differing := sum(result.inputs[name] != value for result in results):
            log.warning("Warm start: %d results have another value of the constant '%s'.", differing, name)

    numbered = [{"id": id, "x": x, "inputs": inputs} for id, (x, inputs) in enumerate(points, len(results))]
    asks = [{"type": "ask", "told": 0, "asked": 0, "points": numbered}] if numbered else []
    return [*(result.record() for result in results), *asks]


def _from_run(folder: Path, study: Study) -> Iterator[_Row]:
    earlier = RunState.read(folder)
    for variable in study.variables:
        if variable.name not in earlier.study.input_names:
            raise StudyError(
                f"warm_start: the run in {folder} has no input '{variable.name}'. Export it, and add that column."
            )
    successes = [row for row in earlier.evaluations.values() if row.status == "ok"]
    for name in study.scored_names:
        if successes and name not in study.input_names and not any(name in row.outputs for row in successes):
            raise StudyError(f"warm_start: the run in {folder} has no output '{name}', which this study scores.")
    for row in earlier.evaluations.values():
        inputs = {name: row.inputs.get(name, study.constants.get(name)) for name in study.input_names}
        origin = {"started": row.started, "finished": row.finished, "host": row.host, "attempts": row.attempts}
        yield _Row(inputs, row.outputs, row.status, row.error, origin)


def _from_table(path: Path, study: Study) -> Iterator[_Row]:
    names = [*study.input_names, *study.scored_names]
    prefixed = [f"inputs.{name}" for name in study.input_names] + [f"outputs.{name}" for name in study.scored_names]
    texts = [choice for variable in study.variables for choice in variable.choices if isinstance(choice, str)]
    table = read_table(path, list(dict.fromkeys(names + prefixed)), texts)
    for warning in table.warnings:
        log.warning("%s", warning)

    column = partial(heading, table)
    inputs = {variable.name: _values(table, column("inputs", variable.name), variable) for variable in study.variables}
    for name, value in study.constants.items():
        numeric = name in table and type(value) in (int, float)
        found = table.numbers(column("inputs", name)).tolist() if numeric else [value] * len(table)
        inputs[name] = [value if not numeric or math.isnan(other) or other == value else other for other in found]
    needed = [name for name in study.scored_names if name not in study.input_names or f"inputs.{name}" in table]
    outputs = {
        name: table.numbers(column("outputs", name)).tolist() for name in needed if column("outputs", name) in table
    }
    if outputs and (absent := [name for name in needed if name not in outputs]):
        raise StudyError(
            f"{path} has results, but no column '{absent[0]}'. Add it, or remove all outputs to simulate the rows."
        )
    if not outputs and table.others:
        log.warning(
            "%s has no column for an objective, so its rows are designs. Ignored: %s.", path, ", ".join(table.others)
        )
    for row, status in enumerate(_statuses(table, names)):
        given = {name: values[row] for name, values in outputs.items() if not math.isnan(values[row])}
        error = "" if status == "ok" else f"Marked as {status} in {path.name}, line {table.lines[row]}"
        yield _Row(
            {name: values[row] for name, values in inputs.items()}, given if given or error else None, status, error
        )


def _statuses(table: Table, names: list[str]) -> list[str]:
    """Our export and Xopt's both mark their failures."""
    if "status" in table and ("status" not in names or "inputs.status" in table or "outputs.status" in table):
        words = [(text or "").lower() for text in table.texts("status")]
        return [word if word in ("failed", "timeout") else "ok" for word in words]
    if "xopt_error" in table:
        return ["failed" if flag == 1 else "ok" for flag in table.numbers("xopt_error")]
    return ["ok"] * len(table)


def _values(table: Table, name: str, variable: Variable) -> list[Any]:
    for row, text in enumerate(texts := table.texts(name)):
        if text is None:
            raise table.error(row, name, "the value of a variable is missing. Fill it in, or remove the row")
    if variable.choices:
        return [_choice(table, row, name, text or "", variable.choices) for row, text in enumerate(texts)]
    numbers = table.numbers(name).tolist()
    return [int(number) if variable.integer and number.is_integer() else number for number in numbers]


def _choice(table: Table, row: int, name: str, text: str, choices: tuple[Any, ...]) -> Any:
    """What matches no choice comes back as text, and its row then lies outside the study."""
    if text in choices:
        return text
    alike = [choice for choice in choices if yaml12.as_typed(choice).strip().casefold() == text.casefold()]
    if len(alike) > 1:
        raise table.error(row, name, f"it could be any of the choices {alike}. Spell it exactly")
    if alike or all(isinstance(choice, str) for choice in choices):
        return alike[0] if alike else text
    try:
        number = table.number(row, name)
    except StudyError:
        if any(isinstance(choice, str) for choice in choices):
            return text
        raise
    return next((choice for choice in choices if choice == number), text)
