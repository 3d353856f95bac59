"""Conditional variables: which variables of a design are active, by their `when`."""

import ast
import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.errors import StudyError
from orchestrator.study import program
from orchestrator.study.expression import Formula
from orchestrator.study.operations import CONSTANTS, OPERATORS
from orchestrator.study.program import Apply, Constant, Step, Values
from orchestrator.study.values import Row, as_column, as_values, first_entries
from orchestrator.study.variables import Variable


class Activity:
    """Tells which variables of a design are active. A `when` that compares with an inactive variable is false."""

    def __init__(self, variables: Sequence[Variable], constants: Mapping[str, Any]) -> None:
        self._variables = {variable.name: variable for variable in variables}
        formulas = {v.name: _parsed(v, self._variables, constants) for v in variables if v.when}
        self.used = list(dict.fromkeys(name for formula in formulas.values() for name in formula.names))
        """The variables and constants that any `when` uses."""
        self.parents = [name for name in self.used if name in self._variables]
        given = {"pi": CONSTANTS["pi"], "e": CONSTANTS["e"]} | dict(constants)
        self._constants = {name: as_values(given[name]) for name in self.used if name not in self._variables}
        try:
            order = graphlib.TopologicalSorter({name: formula.names for name, formula in formulas.items()})
            self._steps = {
                n: list(map(_with_missing_as_false, formulas[n].steps)) for n in order.static_order() if n in formulas
            }
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise StudyError(
                f"vocs.variables.{cycle[0]}.when depends on itself, in the cycle {' -> '.join(cycle)}."
            ) from None

    def inactive(self, values: Values, n: int) -> dict[str, np.ndarray]:
        """For each conditional variable, a mask (n,) of the designs where it is inactive.

        `values` has the `parents`.
        """
        values, found = self._constants | dict(values), {}
        for name, steps in self._steps.items():
            truth = np.nan_to_num(first_entries(program.evaluate(steps, values)))
            found[name] = np.broadcast_to(truth == 0, n)
            if name in values:
                values[name] = np.where(found[name], np.nan, values[name])
        return found

    def of_rows(self, designs: Sequence[Row]) -> list[list[str]]:
        """The inactive variables of each design."""
        if not self._steps:
            return [[] for _ in designs]
        found = self.inactive(
            {name: as_column([row.get(name) for row in designs]) for name in self.parents}, len(designs)
        )
        return [[name for name, rows in found.items() if rows[i]] for i in range(len(designs))]

    def with_defaults(self, designs: Sequence[Row]) -> Sequence[Row]:
        """The designs, with each inactive variable set to the value that the simulator gets for it."""
        if not self._steps:
            return designs
        pairs = zip(designs, self.of_rows(designs), strict=True)
        return [{**row, **{name: self._variables[name].inactive_value for name in names}} for row, names in pairs]


def _parsed(variable: Variable, variables: Mapping[str, Variable], constants: Mapping[str, Any]) -> Formula:
    key = f"vocs.variables.{variable.name}.when"
    formula = Formula(key, variable.when, key)
    for name in formula.names:
        if name not in (*variables, *constants, "pi", "e"):
            formula.refuse(
                name, f"'{name}' is not a variable or a constant. A condition cannot use outputs or formulas."
            )
    options = {n: variables[n].choices if n in variables else [constants.get(n)] for n in formula.names}
    texts = {name: [value for value in values if isinstance(value, str)] for name, values in options.items()}
    formula.refuse_arithmetic_on([name for name, own in texts.items() if own])
    if not any(texts[name] for name in formula.names if name not in variables):  # a constant may take any text later
        choices = [text for own in texts.values() for text in own]
        for step in formula.steps:
            if isinstance(step, Constant) and step.kind is str and step.value[0] not in choices:
                raise StudyError(f"{key} compares with '{step.value[0]}', which is not one of the choices {choices}.")
    return formula


def _with_missing_as_false(step: Step) -> Step:
    """In `a or b`, a part without a value counts as false, so that the other part can still hold."""
    either = OPERATORS[ast.Or]
    if isinstance(step, Apply) and step.operation is either:
        return replace(step, operation=lambda *parts: either(*map(np.nan_to_num, parts)))
    return step
