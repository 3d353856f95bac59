"""`--where`: the evaluations for which a formula is true."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.hdf5 import arrays_file, read_arrays
from orchestrator.archive.state import RunState
from orchestrator.archive.table import columns, table
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.study import program
from orchestrator.study.expression import Formula
from orchestrator.study.operations import CONSTANTS, OPERATORS, LengthError
from orchestrator.study.program import Apply, Step
from orchestrator.study.values import Curve, by_shape

_KEY = "--where"
_DECIDING = {OPERATORS[ast.Or]: True, OPERATORS[ast.And]: False}


def passing(state: RunState, folder: Path, where: str | None) -> list[Evaluation]:
    """The finished evaluations of the run in `folder` for which `where` is true, or all if it is None.

    The formula may use the columns of `export`, and arrays. It is not true where a value that it needs is missing.
    """
    rows = list(state.evaluations.values())
    if where is None:
        return rows
    if not isinstance(where, str) or not where.strip():
        raise StudyError(f"{_KEY} needs a formula, such as 'mass < 2'.")
    formula = Formula(_KEY, where, _KEY)
    if not rows:
        return rows
    known = _named_columns(state, rows)
    values = {name: _values(state, folder, rows, known, formula, name) for name in formula.names}
    types = {name: set(map(type, column)) - {type(None)} for name, column in values.items()}
    formula.refuse_arithmetic_on([name for name in values if types[name] == {str}])
    formula.refuse_slices_by_other_than(state.study.constants)
    if program.kind(formula.steps, {name: bool for name in values if types[name] <= {bool}}) is not bool:
        raise StudyError(f"{_KEY}: '{where:.100}' is a number. Write a comparison, such as 'mass < 2'.")

    steps, passes = list(map(_decided_early, formula.steps)), np.zeros(len(rows), bool)
    errors: list[LengthError] = []
    has_value = False
    for index, part in by_shape(values or {"": [0] * len(rows)}):
        truth = program.evaluate(steps, part, errors)
        if truth.ndim > 1 and truth.shape[1] != 1:
            raise StudyError(f"{_KEY}: '{where:.100}' gives an array. Compare one number, as in 'max(NAME) < 2'.")
        passes[index] = truth.ravel() == 1
        has_value |= not np.isnan(truth).all()
    if errors and not has_value:
        raise StudyError(f"{_KEY}: '{where:.100}' {errors[0]}.")
    return [row for row, kept in zip(rows, passes.tolist(), strict=True) if kept]


def _named_columns(state: RunState, rows: Sequence[Evaluation]) -> dict[str, list[Any]]:
    """The table's columns under their headings, and under `inputs.NAME` and `outputs.NAME`."""
    sides = columns(state, rows)
    found = {"standing": [str(row.standing) for row in rows]}
    found |= {f"inputs.{name}": values for name, values in sides.inputs.items()}
    found |= {f"outputs.{name}": values for name, values in sides.outputs.items()}
    return found | table(state, rows)


def _values(
    state: RunState,
    folder: Path,
    rows: Sequence[Evaluation],
    known: Mapping[str, list[Any]],
    formula: Formula,
    name: str,
) -> list[Any]:
    study, bare = state.study, name.removeprefix("outputs.")
    if isinstance(constant := study.constants.get(name), Curve):
        return [constant.numbers] * len(rows)
    if isinstance(constant, list):
        return [row.inputs.get(name) for row in rows]
    owners = {bare, bare.partition("/")[0]}
    if any(not owners.isdisjoint(row.arrays) for row in rows):
        pairs = zip(rows, known.get(name, [None] * len(rows)), strict=True)
        found = [read_arrays(folder / arrays_file(row.id), [bare]).get(bare, number) for row, number in pairs]
        if any(value is not None for value in found):
            return found
    if name in known:
        return known[name]
    if name.startswith("cases.") and (parts := [known[n] for n in _of_cases(state, name) if n in known]):
        return [[value for value in values if value is not None] or None for values in zip(*parts, strict=True)]
    if name not in ("pi", "e"):
        formula.refuse(name, _why_unknown(state, known, formula, name))
    return [CONSTANTS[name]] * len(rows)


def _why_unknown(state: RunState, known: Mapping[str, list[Any]], formula: Formula, name: str) -> str:
    study = state.study
    if study.robust and (name == "yield" or name.removesuffix(".mean") in study.scored_names):
        return f"'{name}' is a prediction, and limits apply to simulated values."
    hint = suggestion(name, [each for each in known if not each.startswith(("inputs.", "outputs."))])
    if name in formula.compared_names and any(name in column for column in known.values()):
        hint = f' Put text in quotes, as in "{name}".'
    return f"The run has no input or output '{name}'.{hint}"


def _of_cases(state: RunState, name: str) -> list[str]:
    return [f"{case.name}.{name.removeprefix('cases.')}" for case in state.study.cases]


def _decided_early(step: Step) -> Step:
    """Let one true part decide `a or b`, and one false part `a and b`, even if the other has no value."""
    if not isinstance(step, Apply) or step.operation not in _DECIDING:
        return step
    plain, deciding = step.operation, _DECIDING[step.operation]

    def operation(*parts: np.ndarray) -> np.ndarray:
        filled = plain(*(np.nan_to_num(part, nan=not deciding) for part in parts))
        return np.where(filled == deciding, filled, plain(*parts))

    return replace(step, operation=operation)
