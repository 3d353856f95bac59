"""Variables, objectives and constraints, and the map between the user's units and the optimizer's."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.optimizers.common.space import CONSTANT_SPAN, Known, Space, Tolerances
from orchestrator.study.activity import Activity
from orchestrator.study.cases import Case, CaseGraph, case_of
from orchestrator.study.composite import Decomposition
from orchestrator.study.conditions import Condition
from orchestrator.study.formulas import OUTPUT, Formulas
from orchestrator.study.tolerances import UncertainConstants, moved
from orchestrator.study.values import Curve, NoValue, as_column, as_values, first_entries
from orchestrator.study.variables import Variable, is_number


@dataclass(frozen=True)
class Objective:
    """An output or input to minimise or maximise."""

    name: str
    maximize: bool = False
    unit: str = field(default="", compare=False)

    @property
    def sign(self) -> float:
        """The factor between the user's value and the one that is minimised."""
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True)
class Constraint:
    """A quantity that must lie between `low` and `high`, both included."""

    name: str
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Level:
    """A fidelity level, with all the constants that hold at it. `cost` is None where it is to be measured."""

    name: str
    constants: Mapping[str, Any]
    cost: float | None = None


@dataclass(frozen=True)
class Study:
    """The variables, objectives, constraints, constants, formulas, fidelity levels and cases of a problem."""

    variables: tuple[Variable, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()
    constants: Mapping[str, Any] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)
    levels: tuple[Level, ...] = ()
    """The fidelity levels, cheapest first. `constants` then holds the constants of the last level."""
    cases: tuple[Case, ...] = ()
    abort: Mapping[str, str] = field(default_factory=dict)
    robust: float | None = None
    """The yield that a design must reach under the tolerances."""
    constant_tolerances: Mapping[str, float] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields, since the cached properties refer back to the study."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def truth(self) -> int:
        """The index of the last fidelity level, whose results alone make the front. 0 without levels."""
        return max(len(self.levels) - 1, 0)

    def at(self, level: int) -> "Study":
        """The study as one fidelity level sees it: with its constants, and without levels."""
        return self._by_level[level] if self.levels else self

    @cached_property
    def _by_level(self) -> list["Study"]:
        return [replace(self, constants=level.constants, levels=()) for level in self.levels]

    @cached_property
    def parsed(self) -> Formulas:
        """The formulas. Raises `StudyError` for a bad one."""
        cases = (self.case_names, self.graph.has_all) if self.cases else ()
        return Formulas(self.formulas, self.variables, self.constants, *cases)

    @cached_property
    def case_names(self) -> tuple[str, ...]:
        """The names of the cases. A study without cases has a single case, whose name is empty."""
        return tuple(case.name for case in self.cases) or ("",)

    @cached_property
    def graph(self) -> CaseGraph:
        """Which cases wait for which."""
        return CaseGraph(self.cases, self.formulas, self.variables, self.constants)

    def of_case(self, name: str) -> "Study":
        """The study as one case sees it: with its constants, and without cases."""
        if not name:
            return self
        return replace(self, constants={**self.constants, **self.graph.by_name[name].constants}, cases=(), levels=())

    @cached_property
    def case_formulas(self) -> tuple[str, ...]:
        """The formulas that use constants which only cases set. They are inputs of those cases, and no columns."""
        own = {name for case in self.cases for name in case.constants}
        return tuple(f.name for f in self.parsed.derived if own and own.issuperset(self.parsed.outputs_of(f.name)))

    @cached_property
    def rules(self) -> dict[str, Condition]:
        """The abort rules by name."""
        given = self.parsed, self.variables, self.constants
        return {name: Condition(f"abort.{name}", text, *given) for name, text in self.abort.items()}

    @cached_property
    def known_names(self) -> tuple[str, ...]:
        """The formulas of inputs alone, in the study's order."""
        known = {formula.name for formula in self.parsed.known}
        return tuple(name for name in self.formulas if name in known)

    @cached_property
    def space(self) -> Space:
        """The problem as optimizers see it: axes and counts, without names."""
        limited = [name for name, _, _ in self._known_limits]
        used = self.parsed.used_by(limited)
        if any(variable.when for variable in self.variables if variable.name in used):
            used |= dict.fromkeys(self.activity.parents)
        columns = tuple(j for j, variable in enumerate(self.variables) if variable.name in used) or (0,)
        n_constants = len(self.uncertain.nominal)
        n_errors = n_constants + sum(bool(variable.tolerance) for variable in self.variables)
        return Space(
            tuple(variable.axis for variable in self.variables),
            len(self.objectives),
            len(self._limits),
            Known(self._known_g, len(limited), columns) if limited else None,
            self.decomposition.composite if self.formulas and self.decomposition.composite.columns else None,
            self._inactive if any(variable.when for variable in self.variables) else None,
            Tolerances(self.robust, self._perturbed, n_errors, n_constants) if self.robust else None,
        )

    @cached_property
    def decomposition(self) -> Decomposition:
        """The objectives and modelled constraints that are formulas, split into terms and operations on those."""
        limits = self._limits[: len(self._limits) - len(self._known_limits)]
        columns = dict(enumerate([*((o.name, o.sign, 0.0) for o in self.objectives), *limits]))
        varying = [*(variable.name for variable in self.variables), *self.uncertain.nominal]
        return Decomposition(self.parsed, varying, columns, self._known_values)

    @cached_property
    def activity(self) -> Activity:
        """The conditions of the variables. Raises `StudyError` for a bad one."""
        return Activity(self.variables, self.constants)

    @cached_property
    def uncertain(self) -> UncertainConstants:
        """The constants that have a tolerance. There are none unless the study is robust."""
        names = self.constant_tolerances if self.robust else ()
        return UncertainConstants({name: self.constants[name] for name in names}, self.constant_tolerances)

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        """The variables, the constants, and the formulas of those alone."""
        return (*(variable.name for variable in self.variables), *self.constants, *self.known_names)

    @cached_property
    def scored_names(self) -> tuple[str, ...]:
        """The objectives and constraints, each once."""
        return tuple(dict.fromkeys([o.name for o in self.objectives] + [c.name for c in self.constraints]))

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        """The simulator's outputs that the objectives, constraints and formulas use, or may use."""
        direct = [name for name in self.scored_names if name not in self.formulas]
        formulas = [n for name in self.formulas if name not in self.case_formulas for n in self.parsed.outputs_of(name)]
        conditions = [name for each in self.graph.conditions.values() for name in each.outputs] if self.cases else []
        return tuple(dict.fromkeys(direct + formulas + conditions))

    @cached_property
    def _required(self) -> list[str]:
        """The outputs without which a case has failed: those that are scored, or that a `when` uses."""
        names = [name for each in self.graph.conditions.values() for name in each.outputs]
        for name in self.scored_names:
            names += self.parsed.outputs_of(name, optional=False) if name in self.formulas else [name]
        return [name for name in dict.fromkeys(names) if name not in self.input_names]

    @cached_property
    def optional_names(self) -> frozenset[str]:
        """The inputs that the simulator need not read, since a formula uses them or they are scored formulas."""
        used = {name for formula in self.parsed.by_name.values() for name in formula.names}
        return frozenset(used.union(self.formulas.keys() & set(self.scored_names)).intersection(self.input_names))

    def decode(self, x: Sequence[float]) -> dict[str, Any]:
        """The inputs of a simulation at the point `x` of the unit cube, constants and formulas included."""
        values = {variable.name: variable.decode(u) for variable, u in zip(self.variables, x, strict=True)}
        return self.with_formulas(values | dict(self.constants))

    def with_formulas(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """`inputs`, which holds the variables and constants, plus the values of the formulas of inputs alone."""
        return self.with_all_formulas([inputs])[0]

    def with_all_formulas(self, designs: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """`with_formulas` for many designs at once. An inactive variable gets its default."""
        designs = self.activity.with_defaults(designs)
        pairs = zip(designs, self.parsed.of_inputs(designs), strict=True)
        return [dict(inputs) | {name: known[name] for name in self.known_names} for inputs, known in pairs]

    def for_simulator(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """`inputs`, with the numbers of each constant from a file in place of its fingerprint."""
        curves = {name: value for name, value in self.constants.items() if isinstance(value, Curve)}
        return dict(inputs) | {name: curve.numbers.tolist() for name, curve in curves.items()}

    def broken_constraint(self, inputs: Mapping[str, Any]) -> str:
        """The name of a known constraint that these inputs break, or an empty string."""
        known = (c for c in self.constraints if c.name in self.known_names)
        return next((c.name for c in known if not c.low <= inputs[c.name] <= c.high), "")

    def encode(self, inputs: Mapping[str, Any]) -> list[float] | None:
        """The point of these inputs, or None if they lie outside the study."""
        inactive = self.activity.of_rows([inputs])[0]
        middle = {v.name: v.axis.middle for v in self.variables if v.name in inactive}
        x = [middle[v.name] if v.name in middle else v.encode(inputs[v.name]) for v in self.variables]
        return None if None in x else [u for u in x if u is not None]

    def fault(self, inputs: Mapping[str, Any], outputs: Mapping[str, Any], shadowed: Collection[str] = ()) -> str:
        """Why this result cannot be scored, or an empty string. This is the one place where a result is judged.

        `shadowed` names the inputs that the simulator is known to return as outputs too. If such an output is missing,
        the input must not be scored in its place.
        """
        for name in self.scored_names:
            if name not in outputs and (name not in inputs or name in shadowed):
                if not (skipped := self._skipped_for(name, inputs, outputs)):
                    return self.lacking(name, outputs)
                if self.is_excused(name, inputs, outputs):
                    continue
                return (
                    f"Case '{skipped}' was skipped, so '{name}' has no value. That is allowed only for a design "
                    "that breaks a constraint without that case"
                )
            value = outputs[name] if name in outputs else inputs[name]
            if name in self.formulas and (both := self.parsed.ambiguous(name, outputs)):
                return f"In the formula '{name}', write math.{both[0]} or {OUTPUT}{both[0]}: there is such an output"
            if not (isinstance(value, bool) or is_number(value)):
                return self._no_number(name, value, {**outputs, **inputs})
        return ""

    def case_fault(self, case: str, outputs: Mapping[str, Any]) -> str:
        """`fault` for the outputs of one case. It makes only the tests that need no other case."""
        for name in (name for name in self._required if case_of(name) == case):
            if name not in outputs and name.partition("/")[0] not in outputs:
                return self.lacking(name, outputs)
            if name in self.scored_names and not (isinstance(outputs.get(name), bool) or is_number(outputs.get(name))):
                return self._no_number(name, outputs.get(name), outputs)
        return ""

    def is_excused(self, name: str, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> bool:
        """Whether this objective or constraint is missing because a case was skipped, in an infeasible design."""
        if not self._skipped_for(name, inputs, outputs):
            return False
        values = ((c, outputs.get(c.name, inputs.get(c.name))) for c in self.constraints)
        return any((isinstance(v, bool) or is_number(v)) and not c.low <= v <= c.high for c, v in values)

    def _skipped_for(self, name: str, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> str:
        """A case that this objective or constraint uses, and that the design has skipped."""
        skipped = self.graph.skipped(inputs, outputs) if self.cases else None
        used = self.parsed.outputs_of(name) if name in self.formulas else [name]
        return next((case for case in map(case_of, used) if case in (skipped or ())), "")

    def score(self, rows: Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]]) -> tuple[np.ndarray, np.ndarray]:
        """The objectives `f`, (n, n_obj), and constraint margins `g`, (n, n_con), of n pairs of inputs and outputs.

        No pair may have a `fault`. `f` is to be minimised, and `g` is at most 0 where a constraint is met. An
        infeasible design has NaN for what a skipped case would have given.
        """
        columns = {
            name: np.array([outputs[name] if name in outputs else inputs.get(name) for inputs, outputs in rows], float)
            for name in self.scored_names
        }
        f = np.array([objective.sign * columns[objective.name] for objective in self.objectives]).T
        g = np.array([sign * (columns[name] - limit) for name, sign, limit in self._limits]).T
        return f, g.reshape(len(rows), len(self._limits))

    def unscore(self, f: np.ndarray, g: np.ndarray) -> dict[str, float]:
        """The objectives and constraints by name, in the user's units and signs, from one row of `score`."""
        values = {
            name: limit + sign * margin for (name, sign, limit), margin in zip(self._limits, g.tolist(), strict=True)
        }
        return values | {o.name: o.sign * value for o, value in zip(self.objectives, f.tolist(), strict=True)}

    def lacking(self, name: str, outputs: Mapping[str, Any]) -> str:
        """The message for an objective or constraint `name` that these outputs do not provide."""
        returned = self.parsed.without_formulas(outputs)
        needed = self.parsed.outputs_of(name, optional=False) if name in self.formulas else [name]
        needed += [used for used in self.parsed.used_by([name]) if used in self.parsed.over_cases]
        missing = next((n for n in needed if n not in returned), name)
        use = f", which the formula '{name}' uses" if name in self.formulas else ""
        return f"The simulator returned no output '{missing}'{use}. The outputs are: {', '.join(returned) or 'none'}"

    def _no_number(self, name: str, value: Any, values: Mapping[str, Any]) -> str:
        kind = "formula" if name in self.formulas else "output"
        if not isinstance(value, int | float | str | None):
            example = f"mean({name})" if name.isidentifier() else f"mean(`{name}`)"
            return (
                f"The {kind} '{name}' is an array, not a finite number. If it holds repeats, score a formula of it, "
                f"as in `formulas: {{average: {example}}}`"
            )
        if kind == "output":
            return f"The output '{name}' is {value!r:.80}, not a finite number"
        used = {n: values.get(n, values.get(n.removeprefix(OUTPUT))) for n in self.parsed.by_name[name].names}
        shown = ", ".join(f"{n} = {v!r:.60}" for n, v in used.items() if v is not None)
        fault = f"The formula '{name}' = {self.formulas[name]:.200} has no finite value for {shown:.500}"
        return f"{fault}. It {value.reason}" if isinstance(value, NoValue) else fault

    def values_at(
        self, x: np.ndarray, names: Collection[str] | None = None, *, nearest: bool = False
    ) -> dict[str, np.ndarray]:
        """The values of the variables `names`, or of all, at the points `x`, (n, n_var), as formulas take them.

        A point may lie outside the unit cube or between two steps. With `nearest`, the nearest valid design is taken.
        """
        values = self._columns(x, names, nearest=nearest)
        if conditional := [v for v in self.variables if v.when and v.name in values]:
            inactive = self.activity.inactive(self._columns(x, self.activity.parents, nearest=nearest), len(x))
            for v in conditional:
                values[v.name] = np.where(inactive[v.name], as_column([v.inactive_value]), values[v.name])
        return values

    def _columns(self, x: np.ndarray, names: Collection[str] | None, *, nearest: bool) -> dict[str, np.ndarray]:
        numbers = Variable.decode_all if nearest else Variable.values_at
        return {
            v.name: as_column(v.choices)[v.axis.level(u)] if v.choices else numbers(v, u)
            for v, u in zip(self.variables, x.T, strict=False)
            if names is None or v.name in names
        }

    def _inactive(self, x: np.ndarray) -> np.ndarray:
        found = self.activity.inactive(self._columns(x, self.activity.parents, nearest=False), len(x))
        return np.column_stack([found.get(variable.name, np.zeros(len(x), bool)) for variable in self.variables])

    def _perturbed(self, x: np.ndarray, errors: np.ndarray) -> np.ndarray:
        points, columns = np.tile(x, (len(errors), 1, 1)), iter(errors.T[:, :, None])
        for j, variable in enumerate(self.variables):
            if variable.tolerance:
                points[..., j] = variable.locate(moved(variable, variable.values_at(x[:, j]), next(columns)))
        constants = [np.broadcast_to(0.5 + column / CONSTANT_SPAN, points.shape[:2])[..., None] for column in columns]
        return np.concatenate([self.space.at_rest(points), *constants], axis=2)

    def _known_g(self, x: np.ndarray) -> np.ndarray:
        values = self._known_values(x, tuple(name for name, _, _ in self._known_limits), nearest=True)
        margins = (sign * (first_entries(values[name]) - limit) for name, sign, limit in self._known_limits)
        return np.column_stack([np.broadcast_to(margin, len(x)) for margin in margins])

    def _known_values(self, x: np.ndarray, names: tuple[str, ...], *, nearest: bool = False) -> dict[str, np.ndarray]:
        used = self.parsed.used_by(names)
        inputs = {name: as_values(value) for name, value in self.constants.items() if name in used}
        if x.shape[1] > len(self.variables):
            inputs |= self.uncertain.values(x[:, len(self.variables) :])
        return self.parsed.on_arrays(inputs | self.values_at(x, used, nearest=nearest), used)

    @cached_property
    def _sides(self) -> list[tuple[str, float, float]]:
        sides = [(c.name, sign, limit) for c in self.constraints for sign, limit in ((-1.0, c.low), (1.0, c.high))]
        return [side for side in sides if math.isfinite(side[2])]

    @cached_property
    def _known_limits(self) -> list[tuple[str, float, float]]:
        return [side for side in self._sides if side[0] in self.known_names]

    @cached_property
    def _limits(self) -> list[tuple[str, float, float]]:
        """The name, sign and limit of each column of `g`. The known constraints come last.

        A robust study has them among the modelled constraints too, since they count towards the yield.
        """
        return [side for side in self._sides if self.robust or side[0] not in self.known_names] + self._known_limits
