"""Finds the column for each name of a study, also under the headings that Optuna and other programs write."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass

from orchestrator.errors import StudyError
from orchestrator.study import Study
from orchestrator.study.cases import case_of
from orchestrator.tables.csv_in import Table
from orchestrator.tables.text import fold

log = logging.getLogger(__name__)

LEVEL = "fidelity"
"""The heading of the column that names each row's fidelity level."""
_INPUT_PREFIXES = ("inputs.", "params_", "", "user_attrs_")
_OUTPUT_PREFIXES = ("outputs.", "values_", "value_", "", "user_attrs_")
_OPTUNA_OWN = ("number", "duration", "state")


@dataclass(frozen=True)
class Headings:
    """For each name of the study, the heading of its column. A constant or output without a column is absent."""

    inputs: dict[str, str]
    outputs: dict[str, str]

    @property
    def used(self) -> list[str]:
        """The headings of all the columns that are read."""
        return [*self.inputs.values(), *self.outputs.values()]


def input_names(study: Study) -> list[str]:
    """The inputs that are read from a table: the variables and constants. Formulas are computed again."""
    return [name for name in study.input_names if name not in study.formulas]


def result_names(study: Study) -> list[str]:
    """The objectives and constraints, the formulas, and the outputs that those use."""
    return list(
        dict.fromkeys([*study.scored_names, *study.formulas, *map(study.parsed.stored_name, study.output_names)])
    )


def aliases(study: Study) -> list[str]:
    """The other headings that may stand for the study's names, such as `params_NAME`."""
    own = {fold(name) for name in (*input_names(study), *result_names(study))}
    found = [prefix + name for prefix in _INPUT_PREFIXES for name in input_names(study)]
    found += [prefix + name for prefix in _OUTPUT_PREFIXES for name in result_names(study)]
    return [name for name in dict.fromkeys([*found, *_numbered(len(study.objectives))]) if fold(name) not in own]


def find_headings(table: Table, study: Study) -> Headings:
    """Match the columns with the study's names.

    Raises `StudyError` for a table that lacks a variable, or has only some of the objectives and constraints.
    """
    optuna = any(f"params_{variable.name}" in table for variable in study.variables)
    own = {*input_names(study), *result_names(study)}

    def find(names: Iterable[str], prefixes: tuple[str, ...]) -> dict[str, str]:
        found: dict[str, str] = {}
        for name in names:
            for heading in (prefix + name for prefix in prefixes):
                foreign = heading != name and heading in own
                foreign |= bool(study.levels) and heading == LEVEL
                if not foreign and not (optuna and heading in _OPTUNA_OWN) and heading in table:
                    found.setdefault(name, heading)
        return found

    inputs = {variable.name: variable.name for variable in study.variables} | find(input_names(study), _INPUT_PREFIXES)
    if study.levels and inputs.get(LEVEL) == LEVEL:
        inputs[LEVEL] = f"inputs.{LEVEL}"
    for heading in inputs.values():
        table.cells(heading)  # raises for a missing variable, with the nearest name
    outputs = {name: h for name, h in find(result_names(study), _OUTPUT_PREFIXES).items() if h != inputs.get(name)}
    if optuna:
        outputs |= _optuna_objectives(table, study, inputs | outputs)
    absent = [name for name in study.scored_names if name not in outputs and name not in study.input_names]
    for name in [name for name in absent if name in study.formulas]:
        absent.remove(name)
        # A case that prepares files for others, such as a mesh, is not expected to have a share in `cases.NAME`.
        required = study.parsed.outputs_of(name, optional=False)
        needed = [n for n in study.parsed.outputs_of(name) if n in required or not study.graph.followers[case_of(n)]]
        absent += [n for n in map(study.parsed.stored_name, needed) if n not in outputs]
    if outputs.keys() - set(study.known_names) and absent:
        raise StudyError(
            f"{table.path} has results, but no column '{absent[0]}'. "
            "Add it, or remove all outputs to simulate the rows."
        )
    return Headings(inputs, outputs)


def _numbered(count: int) -> list[str]:
    return ["value"] if count == 1 else [f"values_{i}" for i in range(count)]


def _optuna_objectives(table: Table, study: Study, named: dict[str, str]) -> dict[str, str]:
    """The heading of each objective that Optuna has numbered, as in `values_0`, and not named."""
    names = [objective.name for objective in study.objectives]
    numbered = [name for name in table.header if re.fullmatch(r"value|values_\d+", name)]
    if not numbered or all(name in named for name in names):
        return {}
    pairs = dict(zip(names, _numbered(len(names)), strict=True))
    if set(numbered) != set(pairs.values()) or not all(_agree(table, pairs[n], named[n]) for n in names if n in named):
        raise StudyError(
            f"{table.path}, line {table.header_line}: Optuna's {', '.join(numbered)} cannot be matched with the "
            f"objectives {', '.join(names)}. Give those columns the names of the study's objectives."
        )
    log.warning(
        "%s does not name its objectives. Taken in the study's order and with their signs as they stand: %s. "
        "If that is wrong, rename the columns.",
        table.path,
        ", ".join(f"{heading} as {name}" for name, heading in pairs.items()),
    )
    return {name: heading for name, heading in pairs.items() if name not in named}


def _agree(table: Table, one: str, other: str) -> bool:
    return not (abs(table.numbers(one) - table.numbers(other)) > 0).any()  # a missing value agrees with any
