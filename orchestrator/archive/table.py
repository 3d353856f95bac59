"""Evaluations as columns, named as in every table that a user sees."""

import json
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from orchestrator.archive.evaluation import Evaluation, Standing
from orchestrator.archive.state import RunState


@dataclass(frozen=True)
class Columns:
    """The inputs and outputs of some evaluations, by name. None stands for a missing value."""

    inputs: dict[str, list[Any]]
    outputs: dict[str, list[Any]]


def output_names(state: RunState) -> list[str]:
    """The output columns: the scored outputs, then the formulas, then the others in the order of appearance."""
    seen: dict[str, Any] = {}
    for evaluation in state.evaluations.values():
        seen.update(evaluation.outputs)
    study = state.study
    arrays = {name for row in state.evaluations.values() for name in row.arrays} if study.formulas else set()
    no_columns = {*study.known_names, *study.case_formulas, *arrays}
    formulas = [name for name in study.formulas if name not in no_columns]
    scored = [name for name in study.scored_names if name in seen or name not in study.input_names]
    return list(dict.fromkeys([*scored, *formulas, *seen]))


def columns(state: RunState, rows: Sequence[Evaluation]) -> Columns:
    """The inputs and outputs of `rows`, by name. Lists and mappings become JSON, and inactive variables None."""
    names = dict.fromkeys(state.study.input_names)
    for revision in dict.fromkeys(row.revision for row in rows):  # an earlier study may have had further inputs
        names |= dict.fromkeys(state.revisions[revision].study.input_names)
    inputs = {name: [row.inputs.get(name) for row in rows] for name in names}
    for i, inactive in enumerate(state.study.activity.of_rows([row.inputs for row in rows])):
        for name in inactive:
            inputs[name][i] = None
    for name, values in inputs.items():
        if name not in state.study.known_names and not {list, dict}.isdisjoint(map(type, values)):
            inputs[name] = [json.dumps(value) for value in values]
    return Columns(inputs, {name: [row.outputs.get(name) for row in rows] for name in output_names(state)})


def table(state: RunState, rows: Sequence[Evaluation]) -> dict[str, list[Any]]:
    """The columns of `export`: `id`, `status`, any `fidelity`, the inputs, the outputs, and those of `provenance`.

    If a name is taken already, the column is called `inputs.NAME` or `outputs.NAME`.
    """
    own: dict[str, list[Any]] = {"id": [row.id for row in rows], "status": [row.status for row in rows]}
    if state.study.levels:
        own["fidelity"] = level_names(state, rows)
    found = columns(state, rows)
    last = provenance(rows)
    taken = own.keys() | last.keys()
    outputs = {f"outputs.{name}" if name in taken else name: values for name, values in found.outputs.items()}
    inputs = {f"inputs.{name}" if name in taken or name in outputs else name: v for name, v in found.inputs.items()}
    return own | inputs | outputs | last


def provenance(rows: Sequence[Evaluation]) -> dict[str, list[Any]]:
    """The columns `standing` and `reason` if any row does not count, and `origin` if any row has one."""
    found: dict[str, list[Any]] = {}
    if any(row.standing is not Standing.COUNTS for row in rows):
        found = {"standing": [str(row.standing) for row in rows], "reason": [row.reason for row in rows]}
    return found | ({"origin": [row.origin for row in rows]} if any(row.origin for row in rows) else {})


def level_names(state: RunState, rows: Sequence[Evaluation]) -> list[str]:
    """The name of each row's fidelity level, in a study that has levels."""
    return [row.former_level or state.study.levels[row.level].name for row in rows]


def heading(headings: Container[str], side: Literal["inputs", "outputs"], name: str) -> str:
    """What a table with these headings calls the input or output `name`."""
    return f"{side}.{name}" if f"{side}.{name}" in headings else name
