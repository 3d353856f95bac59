"""Constants that are a column of a table: `{file: profile.csv, column: sigma_x}`.

The column is read when a study is planned, and its numbers are put into the config. So the journal holds them once for
each state of the study, and a reader of the run needs no file.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.config import yaml12
from orchestrator.config.compose import absolute
from orchestrator.config.overrides import Override
from orchestrator.errors import StudyError
from orchestrator.study import Study
from orchestrator.tables.csv_in import Table, read_table
from orchestrator.tables.units import without_unit
from simulators import Context

log = logging.getLogger(__name__)

MAX_NUMBERS = 100_000


def read_curves(config: dict[str, Any], context: Context) -> None:
    """Read the file of each constant that is a column of a table, and store its `numbers` in `config`."""
    for key, entry in _entries(config):
        for field in ("file", "column"):
            entry[field] = yaml12.as_typed(entry[field])
            if not isinstance(entry[field], str | Path) or not entry[field]:
                raise StudyError(f"{key}.{field} must be a name, and is {entry[field]!r:.200}.")
            entry[field] = str(entry[field])
        try:
            entry["numbers"] = " ".join(map(repr, _column(context.path(entry["file"]), entry["column"])))
        except StudyError as error:
            raise StudyError(f"{key}: {error}") from None


def curve_sources(config: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The file and the column of each constant that is read from a table."""
    return [(entry["file"], entry["column"]) for _, entry in _entries(config)]


def anchored(override: Override, folder: Path) -> Override:
    """The override, with the `file` of a constant taken from the current `folder` if it exists there."""
    if re.fullmatch(r"(.+\.)?constants\..+\.file", override.key) and isinstance(override.value, str):
        in_folder = absolute(override.value, folder)
        return replace(override, value=str(in_folder)) if in_folder.is_file() else override
    if isinstance(override.value, dict):
        parts = {key: anchored(Override(f"{override.key}.{key}", v), folder) for key, v in override.value.items()}
        return replace(override, value={key: part.value for key, part in parts.items()})
    return override


def refuse_mappings_in_formulas(study: Study) -> None:
    """Raise a `StudyError` if a formula uses a mapping, as after a misspelt `file` or `column`."""
    for formula in study.parsed.by_name.values():
        for name in (name for name in formula.names if isinstance(study.constants.get(name), dict)):
            form = "{file: profile.csv, column: sigma_x}"
            formula.refuse(name, f"The constant '{name}' is a mapping. For an array from a file, write {form}.")


def _entries(config: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The key and the entry of each constant from a table. Malformed ones are left for `read_study` to refuse."""
    blocks = {"vocs": config.get("vocs")}
    for group in ("fidelity", "cases"):
        if isinstance(config.get(group), dict):
            blocks |= {f"{group}.{name}": block for name, block in config[group].items()}
    for key, block in blocks.items():
        constants = block.get("constants") if isinstance(block, dict) else None
        for name, entry in constants.items() if isinstance(constants, dict) else ():
            if isinstance(entry, dict) and entry.keys() - {"numbers"} == {"file", "column"}:
                yield f"{key}.constants.{name}", entry


def _column(path: Path, name: str) -> list[float]:
    """The numbers in one column. Empty cells may follow the last one, since columns may differ in length."""
    table = read_table(path, [name], keep_empty=True)
    for warning in table.warnings:
        log.warning("%s", warning)
    _refuse_gap(table)
    table = without_unit(table, name)
    size = max((row + 1 for row, cell in enumerate(table.cells(name)) if cell.strip()), default=0)
    if not 0 < size <= MAX_NUMBERS:
        raise StudyError(f"The column '{name}' of {path} has {size:,} numbers. It must have 1 to {MAX_NUMBERS:,}.")
    numbers = table.numbers(name)[:size]
    for row in np.flatnonzero(~np.isfinite(numbers)).tolist():
        raise table.error(row, name, "a finite number is needed here")
    return list(map(float, numbers))


def _refuse_gap(table: Table) -> None:
    """In a table of one column, an empty cell is an empty line. Skipping it would shift all the later numbers."""
    steps = np.diff([table.header_line, *table.lines])
    if len(table.header) == 1 and len(set(steps)) > 1:  # equal steps are those of a double-spaced file
        line = table.lines[int(np.argmax(steps > steps.min()))] - 1
        raise StudyError(f"{table.path}, line {line}: a number is missing. Fill it in, or delete the line.")
