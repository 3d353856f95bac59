"""Formulas that decide something: a case's `when`, and the abort rules."""

from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.study.expression import Formula
from orchestrator.study.formulas import Formulas
from orchestrator.study.values import Row
from orchestrator.study.variables import Variable, is_number


class Condition:
    """A formula that is true or false. It may use the study's `formulas`. `key` is its place in the study file."""

    def __init__(
        self, key: str, text: str, formulas: Formulas, variables: Sequence[Variable], constants: Mapping[str, Any]
    ) -> None:
        self.key, self.text = key, text
        formula = Formula(key, text, key)
        self.names = list(formula.names)
        used = {name: formulas.by_name[name] for name in formulas.used_by(self.names) if name in formulas.by_name}
        self._formulas = Formulas(used | {key: formula}, variables, constants)
        self.outputs = self._formulas.outputs_of(key)
        """The simulator's outputs that the condition needs, directly or through other formulas."""

    def values(self, inputs: Row, outputs: Sequence[Row]) -> list[bool | None]:
        """Whether the condition holds for each row of `outputs` of one design. None if an output is missing or NaN."""
        if self.outputs:
            found = self._formulas.with_all_outputs([inputs] * len(outputs), outputs, [{}] * len(outputs))
        else:
            found = self._formulas.of_inputs([inputs]) * len(outputs)
        values = (row.get(self.key) for row in found)
        return [bool(value) if isinstance(value, bool) or is_number(value) else None for value in values]
