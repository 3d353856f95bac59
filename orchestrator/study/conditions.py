"""Formulas that decide something: a case's `when`, and the abort rules."""

from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.errors import StudyError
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
        try:
            self.names = list(Formula(key, text).names)
            used = {
                name: formulas.by_name[name].text for name in formulas.used_by(self.names) if name in formulas.by_name
            }
            self._formulas = Formulas(used | {key: text}, variables, constants)
        except StudyError as error:
            raise StudyError(str(error).replace(f"formulas.{key}:", f"{key}:", 1)) from None
        self.outputs = self._formulas.outputs_of(key)
        """Those that it needs, also through other formulas."""

    def values(self, inputs: Row, outputs: Sequence[Row]) -> list[bool | None]:
        """For one design's inputs and each of these rows. None where an output is missing or NaN."""
        if self.outputs:
            found = self._formulas.with_all_outputs([inputs] * len(outputs), outputs, [{}] * len(outputs))
        else:
            found = self._formulas.of_inputs([inputs]) * len(outputs)
        values = (row.get(self.key) for row in found)
        return [bool(value) if isinstance(value, bool) or is_number(value) else None for value in values]
