"""The rows of a table as a study's inputs and outputs."""

import ast
import contextlib
import json
import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.config import yaml12
from orchestrator.errors import StudyError
from orchestrator.study import Study, Variable, is_number
from orchestrator.study.cases import case_of
from orchestrator.tables.columns import LEVEL, Headings, aliases, find_headings, input_names, result_names
from orchestrator.tables.csv_in import Table, listed_numbers, read_table
from orchestrator.tables.numbers import is_missing
from orchestrator.tables.progress import tracked
from orchestrator.tables.status import Mark, failure_word, is_mark_column, read_marks
from orchestrator.tables.text import fold
from orchestrator.tables.units import without_units

log = logging.getLogger(__name__)

_OUR_STATUSES = {"ok", "failed", "timeout", "aborted"}

_BOOKKEEPING = re.compile(
    r"|id|index|unnamed: \d+|xopt_.*|number|values?(_\d+)?|datetime_.*|duration|system_attrs_.*|trial_index|arm_name|"
    r"generation_.*|is_feasible|(status_)?reason|standing|origin|eval_id|interface"
)
_TREATMENTS = {"predicted": "left out, since a surrogate gave the values", "unfinished": "taken as designs to simulate"}
_STANDINGS = ("prior", "incomplete", "excluded")
_INTERVAL_ENDS = (".low", ".high")  # as `predict` heads them
_FIXED_POINT = re.compile(r"[-+]?\d+[.,](\d{2,})")


@dataclass(frozen=True)
class Row:
    """An earlier result or a design."""

    number: int
    """Its line in the table."""
    inputs: dict[str, Any]
    """The variables and constants. None stands for a missing value."""
    outputs: dict[str, Any] | None
    """None for a design that is yet to be simulated."""
    status: str = "ok"
    error: str = ""
    level: str | None = None
    """The name of its fidelity level, where the source gives one."""
    standing: str = ""
    """The `standing` that a file from `export` gives the row. Empty if the row counted."""


def read_rows(
    path: Path, study: Study, output_units: Mapping[str, str], default_level: str | None = None
) -> Iterator[Row]:
    """Yield the results and designs in a table. What is unclear raises `StudyError`, and what is left out is logged.

    `default_level` is the fidelity level of rows that name none.
    """
    table, headings = _open(path, study, output_units)
    levels = _levels(table, study, headings)
    rest = [
        (name, cells) for name, cells in _other_columns(table, headings) if not (any(levels) and fold(name) == LEVEL)
    ]
    ends = {fold(heading + end) for heading in headings.outputs.values() for end in _INTERVAL_ENDS}
    intervals = [cells for name, cells in rest if fold(name) in ends]
    rest = [(name, cells) for name, cells in rest if fold(name) not in ends]
    marks = read_marks(table, rest)
    further, standings = _of_our_export(table, study, headings)
    _warn_of_other_columns(table, headings, rest)

    read = {name: heading for name, heading in headings.outputs.items() if name not in study.known_names}
    texts = study.parsed.text_outputs().difference(study.scored_names)
    outputs = {
        name: _texts_or_numbers(table, heading) if name in texts else _outputs(table, heading, marks)
        for name, heading in tracked(read.items(), len(read), "Reading the columns")
    }
    predictions = _predictions(table, intervals, marks)
    inputs = _inputs(table, study, headings, marks, [level or default_level for level in levels])
    for name, heading in read.items():
        if 0 in outputs[name]:
            _warn_of_rounded_zeros(table, heading, marks)
    _report_marks(table, marks)
    if outputs:
        _report_assumed_constants(path, study, headings)

    # An empty cell must not pass for a case that has no such output, or `max(cases.NAME)` would leave it out.
    gathered = [name for names in study.parsed.over_cases.values() for name in names if name in outputs]
    evaluated = bool(outputs) and table.header[0] == "eval_id"  # Dakota lists no designs: its NaN is a failure
    for row, (line, mark) in enumerate(tracked(zip(table.lines, marks, strict=True), len(table), "Reading results")):
        design = {name: values[row] for name, values in inputs.items()}
        given = {name: values[row] for name, values in outputs.items() if values[row] == values[row]}  # not NaN
        given |= {name: values[row] for name, values in further.items() if given and values[row] == values[row]}
        present = set(map(case_of, given)) if gathered else ()
        given |= {name: math.nan for name in gathered if name not in given and case_of(name) in present}
        if mark.status in ("failed", "timeout"):
            error = f"Marked as {mark.status} in {path.name}, line {line} ({mark.column}: {mark.text[:200]})"
            yield Row(line, design, given, mark.status, error, levels[row] or default_level, standings[row])
        elif mark.status != "predicted":
            found = given if mark.status == "ok" and (given or evaluated) and row not in predictions else None
            yield Row(line, design, found, level=levels[row] or default_level, standing=standings[row])


def read_designs(path: Path, study: Study) -> list[Row]:
    """The variables, constants and fidelity level of every row, read as by `read_rows`. Other columns are ignored."""
    table, headings = _open(path, replace(study, objectives=(), constraints=(), formulas={}), {})
    if not study.levels and LEVEL in table and LEVEL not in (*headings.used, *result_names(study)):
        log.warning("%s: the column '%s' is ignored, since the study has no fidelity levels.", path, LEVEL)
    levels = _levels(table, study, headings) if study.levels else [None] * len(table)
    inputs = _inputs(table, study, headings, [Mark()] * len(table), levels)
    return [
        Row(line, {name: values[row] for name, values in inputs.items()}, None, level=levels[row])
        for row, line in enumerate(table.lines)
    ]


def _inputs(
    table: Table, study: Study, headings: Headings, marks: list[Mark], levels: Sequence[str | None]
) -> dict[str, list[Any]]:
    """The column of each variable and constant. A constant without a column has its value at the row's level."""
    inputs = {v.name: _values(table, headings.inputs[v.name], v, marks) for v in study.variables}
    if any(variable.when for variable in study.variables):
        inputs = _with_defaults(table, study, headings, marks, inputs)
    for name, value in study.constants.items():
        heading = headings.inputs.get(name)
        by_level = {level.name: level.constants[name] for level in study.levels}
        own = [by_level.get(level or "", value) for level in levels]
        inputs[name] = [_constant(table, row, heading, v) if heading else v for row, v in enumerate(own)]
    return inputs


def _report_assumed_constants(path: Path, study: Study, headings: Headings) -> None:
    """Name the constants without a column, other than curves and those that differ between the fidelity levels."""
    assumed = [
        f"{name} = {value}"
        for name, value in study.constants.items()
        if name not in headings.inputs
        and isinstance(value, int | float | str)
        and all(level.constants[name] == value for level in study.levels)
    ]
    if assumed:
        text = "%s has no column for these constants, so its results are taken to have the study's values: %.300s."
        log.info(text, path, ", ".join(assumed))


def _with_defaults(
    table: Table, study: Study, headings: Headings, marks: list[Mark], inputs: dict[str, list[Any]]
) -> dict[str, list[Any]]:
    """Fill in the inactive variables, whose cells may be empty. An empty cell of an active one is an error."""
    rows = study.activity.with_defaults(
        [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)]
    )
    for index, (row, mark) in enumerate(zip(rows, marks, strict=True)):
        for v in (v for v in study.variables if v.when and row[v.name] is None and mark.status == "ok"):
            raise table.error(index, headings.inputs[v.name], f"the value is missing, although `{v.when}` holds here")
    return {name: [row[name] for row in rows] for name in inputs}


def _open(path: Path, study: Study, output_units: Mapping[str, str]) -> tuple[Table, Headings]:
    texts = [choice for variable in study.variables for choice in variable.choices if isinstance(choice, str)]
    texts += [value for value in study.constants.values() if isinstance(value, str)]
    texts += [level.name for level in study.levels]
    names = [*input_names(study), *result_names(study), *([LEVEL] if study.levels else [])]
    table = read_table(path, list(dict.fromkeys(names)), texts, aliases(study))
    for warning in table.warnings:
        log.warning("%s", warning)
    headings = find_headings(table, study)
    return without_units(table, study, headings, output_units), headings


def _levels(table: Table, study: Study, headings: Headings) -> list[str | None]:
    """The level that each row names, as the study spells it."""
    if LEVEL not in table or LEVEL in headings.used:
        return [None] * len(table)
    if not study.levels:
        if table.header[:3] == ("id", "status", LEVEL) and len(set(table.cells(LEVEL))) > 1:
            raise StudyError(
                f"{table.path} has results of several fidelity levels, and this study has none. Keep the rows of one."
            )
        return [None] * len(table)
    names = tuple(level.name for level in study.levels)
    levels = []
    for row, text in enumerate(table.texts(LEVEL)):
        alike = [name for name in names if text and name.casefold() == text.casefold()]
        if text and text not in names and len(alike) != 1:
            raise table.error(row, LEVEL, f"it is not one of the study's levels, {', '.join(names)}")
        levels.append(text if text in names else next(iter(alike), None))
    return levels


def _other_columns(table: Table, headings: Headings) -> list[tuple[str, Sequence[str]]]:
    """The unused columns that may mark a failure. In a file from `export`, further outputs never do."""
    rest = table.rest(headings.used)
    if table.header[:2] != ("id", "status") or not set(dict(rest).get("status", "?")) <= _OUR_STATUSES:
        return rest
    first = min((table.header.index(h) for h in headings.outputs.values() if h in table.header), default=0)
    return [(name, cells) for name, cells in rest if not first or name in (*table.header[:first], "xopt_error")]


def _of_our_export(table: Table, study: Study, headings: Headings) -> tuple[dict[str, list[Any]], list[str]]:
    """For a file from `export`: the outputs that the study does not use, and the `standing` of each row."""
    standings = [""] * len(table)
    if "standing" in table and "reason" in table and "standing" not in headings.used:
        standings = [text if text in _STANDINGS else "" for text in map(str.strip, table.cells("standing"))]
    if table.header[:2] != ("id", "status") or not (
        places := [
            i for i, h in enumerate(table.header) if h in headings.outputs.values() and h not in study.known_names
        ]
    ):
        return {}, standings
    ours = ("", "standing", "reason", "origin", "xopt_error", *headings.used, *study.formulas)
    names = [name for name in table.header[places[0] :] if name not in ours and table.header.count(name) == 1]
    return {name: _texts_or_numbers(table, name) for name in names}, standings


def _predictions(table: Table, intervals: list[Sequence[str]], marks: list[Mark]) -> set[int]:
    """The rows that have NAME.low or NAME.high beside an output. A table may mix such predictions with results."""
    rows = {row for cells in intervals for row, cell in enumerate(cells) if not is_missing(cell)}
    if lines := [table.lines[row] for row in rows if marks[row].status == "ok"]:
        log.warning(
            "%s, %s: predictions, since they have NAME.low or NAME.high beside NAME. They are taken as designs to "
            "simulate. If a simulation gave these values, delete those columns.",
            *(table.path, listed_numbers("line", lines)),
        )
    return rows


def _report_marks(table: Table, marks: list[Mark]) -> None:
    found: dict[tuple[str, str], list[int]] = {}
    for line, mark in zip(table.lines, marks, strict=True):
        if mark.status != "ok":
            found.setdefault((mark.status, mark.column), []).append(line)
    for (status, column), lines in found.items():
        fate = _TREATMENTS.get(status, "imported as such")
        where = listed_numbers("line", lines)
        log.warning("%s, %s: marked as %s in the column %r, and %s.", table.path, where, status, column, fate)


def _warn_of_other_columns(table: Table, headings: Headings, rest: list[tuple[str, Sequence[str]]]) -> None:
    if not headings.outputs:
        if names := [name for name, _ in rest if name]:
            log.warning(
                "%s has no column for an objective, so its rows are designs. Ignored: %s.", table.path, ", ".join(names)
            )
    elif varying := [
        name
        for name, cells in rest
        if len(set(cells)) > 1 and not _BOOKKEEPING.fullmatch(name.lower()) and not is_mark_column(name)
    ]:
        log.warning(
            "%s has columns that vary and are not in the study: %s. They are ignored. If one is an input of the "
            "simulation, the results depend on it: add it to the study's variables or constants.",
            table.path,
            ", ".join(varying[:20]) + ", …" * (len(varying) > 20),
        )


def _warn_of_rounded_zeros(table: Table, heading: str, marks: list[Mark]) -> None:
    """Warn of zeros in a column with a fixed number of decimals, where any small value looks like 0."""
    cells = {line: cell.strip() for line, cell, mark in zip(table.lines, table.cells(heading), marks, strict=True)
             if mark.status == "ok" and not is_missing(cell)}  # fmt: skip
    zeros = [line for line, cell in cells.items() if not cell.strip("+-0.,")]
    if zeros and all(_FIXED_POINT.fullmatch(cell) for cell in cells.values()):
        log.warning(
            "%s, %s: %s is %s. If that was rounded, the column has too few decimals: save it with every digit.",
            *(table.path, listed_numbers("line", zeros), heading, cells[zeros[0]]),
        )


def _outputs(table: Table, heading: str, marks: list[Mark]) -> list[Any]:
    """The numbers of an output's column. A word such as FAILED goes into `marks`. A failed row may hold anything."""
    with contextlib.suppress(StudyError):
        return list(table.numbers(heading).tolist())
    values = [math.nan] * len(table)
    for row, cell in enumerate(table.cells(heading)):
        try:
            values[row] = table.number(row, heading)
        except StudyError:
            if marks[row].status == "ok":
                marks[row] = Mark(failure_word(cell), heading, cell.strip())
            if marks[row].status == "ok":
                raise
    return values


def _texts_or_numbers(table: Table, heading: str) -> list[Any]:
    """A column of numbers and text. An empty cell is NaN, and a word such as `none` stays text."""
    values: list[Any] = [math.nan if text is None else text for text in table.texts(heading)]
    for row in range(len(table)):
        with contextlib.suppress(StudyError):
            values[row] = values[row] if math.isnan(number := table.number(row, heading)) else number
    return values


def _values(table: Table, heading: str, variable: Variable, marks: list[Mark]) -> list[Any]:
    for row, text in enumerate(texts := table.texts(heading)):
        if text is None and marks[row].status == "ok" and not variable.when:
            raise table.error(row, heading, "the value of a variable is missing. Fill it in, or remove the row")
    if variable.choices:
        return [text and _choice(table, row, heading, text, variable.choices) for row, text in enumerate(texts)]
    numbers = table.numbers(heading).tolist()
    return [None if math.isnan(n) else int(n) if variable.integer and n.is_integer() else n for n in numbers]


def _choice(table: Table, row: int, heading: str, text: str, choices: tuple[Any, ...]) -> Any:
    """The choice that a cell means. A cell that matches none is returned as text, and its row is outside the study."""
    if text in choices:
        return text
    alike = [choice for choice in choices if fold(yaml12.as_typed(choice)) == fold(text)]
    if len(alike) > 1:
        raise table.error(row, heading, f"it could be any of the choices {alike}. Spell it exactly")
    if alike:
        return alike[0]
    if is_missing(text):
        return None
    try:
        number = table.number(row, heading)
    except StudyError:
        if any(isinstance(choice, str) for choice in choices):
            return text
        raise
    near = [choice for choice in choices if not isinstance(choice, str) and _same(choice, number)]
    return min(near, key=lambda choice: abs(choice - number), default=text)


def _constant(table: Table, row: int, heading: str, own: Any) -> Any:
    """The row's value of a constant, which is the study's `own` where the cell is empty or means the same."""
    text = table.text(row, heading)
    if text is None or text == own:
        return own
    if isinstance(own, str):  # macOS saves an accent as a character of its own
        return own if unicodedata.normalize("NFC", text) == unicodedata.normalize("NFC", own) else text
    if is_number(own):
        number = table.number(row, heading)
        return own if math.isnan(number) or _same(own, number) else number
    if is_missing(text):
        return own
    if isinstance(own, bool):
        with contextlib.suppress(StudyError, KeyError):
            return {0.0: False, 1.0: True}[table.number(row, heading)]
        return {"yes": True, "on": True, "no": False, "off": False}.get(text.lower(), text)
    for parse in (json.loads, ast.literal_eval):  # a list or a mapping, as our export and as pandas write it
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return json.loads(json.dumps(parse(text)))
    return text


def _same(own: float, number: float) -> bool:
    """Whether two numbers agree to the ten digits that Dakota keeps. Whole numbers, such as seeds, must be equal."""
    return own == number or (own % 1 != 0 and math.isclose(own, number, rel_tol=1e-9))
