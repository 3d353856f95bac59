"""A study's formulas together: their order, which are known before a simulation, and their values."""

import graphlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.errors import StudyError
from orchestrator.study import program
from orchestrator.study.expression import Formula
from orchestrator.study.operations import CONSTANTS, LengthError, as_number
from orchestrator.study.program import Values
from orchestrator.study.values import Curve, NoValue, Row, as_column, as_values, by_shape, plain, unwrapped
from orchestrator.study.variables import Variable

OUTPUT = "outputs."
CASES = "cases."
_ABSENT = object()
_BARE_CONSTANTS = ("pi", "e")  # a bare `tau` is more likely a simulator's output


class Formulas:
    """All the formulas of a study. In `known` and `derived`, each comes after the formulas that it uses.

    `cases.NAME` is the array of the outputs `CASE.NAME` that a row has. It has no value in a row that lacks a case
    which was not skipped. `has_all_cases(inputs, outputs)` is false for such a row.
    """

    def __init__(
        self,
        texts: Mapping[str, str | Formula],
        variables: Sequence[Variable],
        constants: Mapping[str, Any],
        cases: Sequence[str] = (),
        has_all_cases: Callable[[Row, Row], bool] | None = None,
    ) -> None:
        self.by_name = {name: Formula(name, text) if isinstance(text, str) else text for name, text in texts.items()}
        self.known: list[Formula] = []
        """The formulas that use only inputs, and so are known before a simulation."""
        self.derived: list[Formula] = []
        """The formulas that use outputs."""
        examples = {v.name: v.choices or (v.decode(0.0),) for v in variables} | {n: (v,) for n, v in constants.items()}
        for name in examples.keys() & texts.keys():
            raise StudyError(f"'{name}' is both a formula and a variable or constant. Rename one.")
        self._inputs = set(examples)
        self._original = {OUTPUT + name: name for name in texts}
        self._numbers = {n: as_column([CONSTANTS[n]]) for n in _BARE_CONSTANTS if n not in examples and n not in texts}
        self._kinds = {name: _kind(values) for name, values in examples.items()}
        self._curves = {name: as_values(value) for name, value in constants.items() if isinstance(value, Curve)}
        text = {name for name, values in examples.items() if any(isinstance(value, str) for value in values)}
        self.discrete = {v.name for v in variables if v.axis.levels}.union(constants, self._numbers)
        """The inputs and formulas that take separate values, such as whole numbers or steps."""
        simulated: set[str] = set()
        for formula in self._in_order():
            formula.refuse_arithmetic_on(text.difference(self._curves))
            formula.refuse_slices_by_other_than(constants)
            if any(name in simulated or self._is_output(name) for name in formula.names):
                simulated.add(formula.name)
            (self.derived if formula.name in simulated else self.known).append(formula)
            self._kinds[formula.name] = program.kind(formula.steps, self._kinds)
            if program.is_discrete(formula.steps, self.discrete):
                self.discrete.add(formula.name)
        self._outputs = list(dict.fromkeys(n for f in self.derived for n in f.names if self._is_output(n)))
        self.over_cases = {
            name: [f"{case}.{name.removeprefix(CASES)}" for case in cases]
            for name in self._outputs
            if cases and name.startswith(CASES)
        }
        """For each `cases.NAME` that is used, the outputs that it gathers. Some cases may not have theirs."""
        self._has_all_cases = has_all_cases

    def used_by(self, names: Iterable[str]) -> dict[str, None]:
        """These formulas and all the names that they use, also through others, as an ordered set."""
        found = dict.fromkeys(waiting := list(names))
        while waiting:
            formula = self.by_name.get(waiting.pop())
            new = [name for name in formula.names if name not in found] if formula else []
            found |= dict.fromkeys(new)
            waiting += new
        return found

    def outputs_of(self, name: str, *, optional: bool = True) -> list[str]:
        """The simulator's outputs that this formula uses. Unless `optional`, not those that `cases.NAME` gathers."""
        used = (used for used in self.used_by([name]) if self._is_output(used))
        used = (each for each in used if optional or each not in self.over_cases)
        return list(dict.fromkeys(n for each in used for n in self.over_cases.get(each, [each.removeprefix(OUTPUT)])))

    def on_arrays(self, inputs: Values, names: Collection[str]) -> dict[str, np.ndarray]:
        """`inputs` plus the values of the known formulas in `names`. `names` must include all that they use."""
        values = self._numbers | dict(inputs) | self._curves
        for formula in self.known:
            if formula.name in names:
                values[formula.name] = program.evaluate(formula.steps, values)
        return values

    def of_inputs(self, inputs: Sequence[Row]) -> list[dict[str, Any]]:
        """The known formulas' values for each design. One that has none is NaN."""
        if not self.known:
            return [{} for _ in inputs]
        found: dict[int, dict[str, Any]] = {}
        names = [formula.name for formula in self.known]
        for rows, columns in by_shape({name: [row[name] for row in inputs] for name in self._inputs}):
            values = self.on_arrays(columns, self.by_name)
            table = zip(*(plain(values[name], self._kinds[name], len(rows)) for name in names), strict=True)
            found |= {i: dict(zip(names, row, strict=True)) for i, row in zip(rows, table, strict=True)}
        return [found[i] for i in range(len(inputs))]

    def with_outputs(self, inputs: Row, outputs: Row) -> dict[str, Any]:
        """`outputs`, and each derived formula whose outputs are there.

        An output that has a formula's name becomes `outputs.NAME`, and an array of one number becomes that number.
        """
        return self.with_all_outputs([inputs], [outputs], [{}])[0]

    def with_all_outputs(
        self, inputs: Sequence[Row], outputs: Sequence[Row], given: Sequence[Row], *, complete: bool = False
    ) -> list[dict[str, Any]]:
        """`with_outputs` for many results at once. A formula whose outputs are absent keeps its `given` value.

        `complete` skips the test for missing cases. It is for a model's samples, which have only the outputs in use.
        """
        found = [{self.stored_name(name): unwrapped(value) for name, value in row.items()} for row in outputs]
        if not self.derived:
            return found
        sources = {name: [row[name] for row in inputs] for name in self._inputs}
        sources |= {name: [_output(name, row) for row in outputs] for name in self._outputs}
        if self.over_cases:
            has_all = None if complete else self._has_all_cases
            whole = [
                row if has_all is None or has_all(own, row) else {} for own, row in zip(inputs, outputs, strict=True)
            ]
            sources |= {name: [_gathered(parts, row) for row in whole] for name, parts in self.over_cases.items()}
        for rows, columns in by_shape(sources):
            absent = {name: np.array([sources[name][i] is _ABSENT for i in rows]) for name in self._outputs}
            self._derive(self.on_arrays(columns, self._needed), absent, [(found[i], given[i]) for i in rows])
        return found

    def values_of(self, inputs: Row, outputs: Row, names: Iterable[str]) -> dict[str, np.ndarray]:
        """The values of these names in one result, as `program.evaluate` takes them. An absent output is NaN."""
        used = self.used_by(names)
        values = self.on_arrays({name: as_values(inputs[name]) for name in used if name in self._inputs}, used)
        values |= {name: as_values(_output(name, outputs)) for name in used if self._is_output(name)}
        values |= {name: as_values(_gathered(parts, outputs)) for name, parts in self.over_cases.items()}
        for formula in self.derived:
            if formula.name in used:
                values[formula.name] = program.evaluate(formula.steps, values)
        return values

    def stored_name(self, output: str) -> str:
        """What results and tables call this output of the simulator."""
        return OUTPUT + output if output in self.by_name else output

    def without_formulas(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The simulator's own outputs, from what `with_outputs` returned."""
        return {self._original.get(name, name): value for name, value in stored.items() if name not in self.by_name}

    def text_outputs(self) -> set[str]:
        """The stored names of the outputs that formulas only compare for equality, and that may therefore be text."""
        numeric = {name for formula in self.derived for name in set(formula.names).difference(formula.compared_names)}
        return {self.stored_name(name.removeprefix(OUTPUT)) for name in self._outputs if name not in numeric}

    def definition(self, name: str) -> dict[str, str]:
        """The texts of this formula and of those that it uses. Empty if there is no such formula."""
        used = self.used_by([name])
        texts = {each: self.by_name[each].text for each in used if each in self.by_name}
        return texts | {each: ",".join(parts) for each, parts in self.over_cases.items() if each in used}

    def ambiguous(self, name: str, outputs: Collection[str]) -> list[str]:
        """The mathematical constants in this formula of which the simulator has an output of the same name."""
        return [number for number in self._numbers if number in outputs and number in self.used_by([name])]

    @cached_property
    def _needed(self) -> dict[str, None]:
        """All the names that the derived formulas use."""
        return self.used_by(formula.name for formula in self.derived)

    def _is_output(self, name: str) -> bool:
        return not (name in self._inputs or name in self.by_name or name in self._numbers)

    def _derive(
        self, values: dict[str, np.ndarray], absent: dict[str, np.ndarray], rows: Sequence[tuple[dict[str, Any], Row]]
    ) -> None:
        """Write the derived formulas into each `(found, given)` of `rows`. One that lacks an output is `given`."""
        errors: dict[str, list[LengthError]] = {}
        for formula in self.derived:
            name, lacking = formula.name, np.zeros(len(rows), bool)
            for used in absent.keys() & formula.names:
                lacking |= absent[used]
            errors[name] = [error for used in formula.names for error in errors.get(used, [])][:1]
            values[name] = program.evaluate(formula.steps, values, errors[name])
            computed = plain(values[name], self._kinds[name], len(rows))
            if errors[name]:
                computed = [value if value == value else NoValue.since(errors[name][0]) for value in computed]
            for (found, given), value, lacks in zip(rows, computed, lacking.tolist(), strict=True):
                if not lacks:
                    found[name] = np.array(value) if isinstance(value, list) else value
                elif name in given:
                    found[name] = given[name]
            if lacking.any():
                absent[name] = np.array([name not in found for found, _ in rows])
                values[name] = _filled(values[name], lacking, [found.get(name) for found, _ in rows])

    def _in_order(self) -> list[Formula]:
        graph = {name: [n for n in formula.names if n in self.by_name] for name, formula in self.by_name.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            hint = f" For the simulator's output of that name, write {OUTPUT}{cycle[0]}." * (len(cycle) == 2)
            self.by_name[cycle[0]].refuse(cycle[1], f"It depends on itself, in the cycle {' -> '.join(cycle)}.{hint}")
        return [self.by_name[name] for name in order]


def _output(name: str, outputs: Row) -> Any:
    """The output of this name, or `_ABSENT`. `GROUP/PATH` names an array within a group of arrays."""
    bare = name.removeprefix(OUTPUT)
    if bare in outputs:
        return outputs[bare]
    group, _, path = bare.partition("/")
    return getattr(outputs.get(group), "arrays", {}).get(path, _ABSENT)


def _gathered(names: Sequence[str], outputs: Row) -> Any:
    """The values of these outputs as one list, without the absent ones. Arrays are joined end to end."""
    values = [value for name in names if (value := _output(name, outputs)) is not _ABSENT]
    parts = [value.ravel().tolist() if isinstance(value, np.ndarray) else [value] for value in values]
    return [value for part in parts for value in part] if values else _ABSENT


def _filled(values: np.ndarray, rows: np.ndarray, given: Sequence[Any]) -> np.ndarray:
    """`values`, with the `given` numbers in these rows. A number cannot stand for a longer array."""
    numbers = as_number(as_column(given))
    if values.ndim == 1:
        return np.where(rows, numbers, values)
    return np.where(rows[:, None], numbers[:, None] if values.shape[1] == 1 else np.nan, values)


def _kind(examples: Sequence[Any]) -> type:
    kinds = set(map(type, examples))
    return kinds.pop() if kinds in ({int}, {bool}) else float
