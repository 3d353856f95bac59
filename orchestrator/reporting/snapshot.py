"""A run at one moment, with the scores, the front and the units that plots and reports need."""

import itertools
import math
import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import Quantity, counted
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.front import Front, scores
from orchestrator.archive.reference_point import ReferencePoint
from orchestrator.archive.state import RunState
from orchestrator.archive.status import Status
from orchestrator.archive.summary import objective_quantities, unit_of
from orchestrator.archive.table import heading
from orchestrator.explanation import ESTIMATE, MEAN
from orchestrator.study import Variable, is_number

NEAR_BOUND = 0.03
"""How close to a bound, as a share of the range, a value counts as on it."""
_ACTIVE_SHARE = 1 / 3


class Snapshot:
    """A run at one moment. `rows` are the successful results of the last fidelity level that count.

    They are in the order of finishing. Each array here has one entry for each row, or holds indices of rows. `only`
    restricts the rows to these ids. With `charge_imported`, an imported result costs as much budget as a simulated one.
    """

    def __init__(
        self,
        path: Path,
        state: RunState,
        status: Status,
        only: Container[int] | None = None,
        *,
        charge_imported: bool = False,
    ) -> None:
        self.path, self.state, self.status, self.study = path, state, status, state.study
        everything = list(state.evaluations.values())
        counts = np.array([row.counts and (only is None or row.id in only) for row in everything], bool)
        true = np.array([row.level == self.study.truth for row in everything], bool)
        self.rows = list(itertools.compress(everything, counts & true))
        self.cheap = list(itertools.compress(everything, counts & ~true))
        """The successes of the other levels that count."""
        self._paid = np.ceil(np.cumsum(_costs(state, everything, charge_imported)).round(9)).astype(int)
        self.spent, self.cheap_spent = self._paid[counts & true], self._paid[counts & ~true]
        """The budget that was spent when each of `rows` and of `cheap` had finished, rounded up."""
        self.total = int(self._paid.max(initial=0)) if charge_imported else math.ceil(state.spending.total)
        """The budget that the whole run has spent, rounded up."""
        self.f, self.g = scores(self.study, self.rows)
        self.feasible = np.asarray((self.g <= 0).all(axis=1))
        self.signs = np.array([objective.sign for objective in self.study.objectives])
        self.reference_point = ReferencePoint(state).current()

    @property
    def counts_evaluations(self) -> bool:
        """Whether a unit of the budget is one evaluation. With fidelity levels, a cheap evaluation takes less."""
        return not (self.study.levels or self.state.spending.at_former_levels)

    @property
    def budget_title(self) -> str:
        """The title of an axis that shows the budget spent."""
        if self.counts_evaluations:
            return "evaluations"
        return f"budget spent ({self.study.levels[-1].name} = 1)" if self.study.levels else "budget spent"

    def amount(self, spent: int) -> str:
        """A part of the budget, in words."""
        return counted(spent, "evaluation") if self.counts_evaluations else f"{counted(spent, 'unit')} of the budget"

    @cached_property
    def changes(self) -> list[tuple[int, str]]:
        """For each change of the study: how much of the budget was spent by then, and what changed."""
        state = self.state
        before = np.cumsum([0, *(state.evaluations.get(row.id) is row for row in state.history)])
        paid = np.append(0, self._paid)
        return [(int(paid[before[facts]]), words) for facts, words in state.changes]

    @cached_property
    def front(self) -> np.ndarray:
        """The indices of the rows on the Pareto front, sorted by the first objective, best first."""
        place = {row.id: i for i, row in enumerate(self.rows)}
        return np.array([place[row.id] for row in Front(self.study, self.rows).members], int)

    @cached_property
    def violation(self) -> np.ndarray:
        """Each row's total constraint violation. Each constraint is divided by its median distance from its limit."""
        g = np.nan_to_num(self.g)  # a design that skipped a case breaks another constraint
        scale = np.median(np.abs(g), axis=0) if self.rows else 1.0
        return (np.maximum(g, 0) / np.where(scale > 0, scale, 1.0)).sum(axis=1)

    def nearest_to_feasible(self, n: int) -> np.ndarray:
        """The indices of the `n` rows with the least constraint violation."""
        return np.lexsort([*self.f.T[::-1], self.violation])[:n]

    @cached_property
    def objectives(self) -> list[Quantity]:
        """How each objective is shown, with a unit that suits its values on the front."""
        typical = self.f[self.front] if len(self.front) else self.f
        return [q.spanning(self.f[:, j]) for j, q in enumerate(objective_quantities(self.state, typical))]

    @cached_property
    def shown(self) -> np.ndarray:
        """The objectives in the user's signs, and in the units of `objectives`."""
        return self.f * self.signs * [quantity.factor for quantity in self.objectives]

    @cached_property
    def scored(self) -> dict[str, Quantity]:
        """The objectives, then the constraints."""
        quantities = {quantity.name: quantity for quantity in self.objectives}
        for c in self.study.constraints:
            sample = [c.low, c.high, *(scored_value(row, c.name) for row in self.rows[:2])]
            quantity = Quantity.fitted(c.name, unit_of(self.state, c.name), sample)
            quantities.setdefault(c.name, quantity.spanning(sample).resolving([c.low, c.high]))
        return quantities

    @cached_property
    def variables(self) -> list[Quantity]:
        """How each variable is shown, under the name that it has in tables."""
        return [
            Quantity.fitted(
                f"inputs.{v.name}" if v.name in self.state.shadowed else v.name,
                v.unit,
                [] if v.choices or v.integer else [v.low, v.high],
            )
            .spanning([] if v.choices else [v.low, v.high])
            .resolving(v.choices)
            for v in self.study.variables
        ]

    def quantities(self, columns: Mapping[str, Sequence[Any]]) -> dict[str, Quantity]:
        """For each column of a table of this run, the unit to show and digits enough to tell its rows apart."""
        variables = zip(self.study.variables, self.variables, strict=True)
        known = {heading(columns, "inputs", variable.name): quantity for variable, quantity in variables}
        known |= {heading(columns, "outputs", name): quantity for name, quantity in self.scored.items()}
        known = {name + end: quantity for name, quantity in known.items() for end in (ESTIMATE, MEAN)} | known
        found = {}
        for name, values in columns.items():
            numbers = [value for value in values if isinstance(value, float)]
            unit = self.state.header["units"].get(name, "")
            quantity = known.get(name) or Quantity.fitted(name, unit, numbers).spanning(numbers)
            found[name] = replace(quantity.resolving(values), name=name)
        return found

    @cached_property
    def active_bounds(self) -> dict[Variable, dict[str, int]]:
        """The variables that are at a bound in much of the front, with the number of designs at `lower` and `upper`."""
        found: dict[Variable, dict[str, int]] = {}
        if self.state.evaluates:  # a run of given designs may leave the ranges
            return found
        x = np.reshape([self.rows[i].x for i in self.front], (-1, len(self.study.variables)))
        inactive = self.study.activity.of_rows([self.rows[i].inputs for i in self.front])
        for variable, every in zip(self.study.variables, x.T, strict=True):
            axis, u = variable.axis, every[np.array([variable.name not in names for names in inactive], bool)]
            if not len(u) or not axis.ordered or axis.levels == 1:
                continue
            # A variable with few values is often at a bound by chance, so it needs twice the share that chance gives.
            share = max(_ACTIVE_SHARE, 2 / axis.levels if axis.levels else 0)
            for side, end in (("lower", 0.0), ("upper", 1.0)):
                near = np.abs(u - end) <= NEAR_BOUND
                if axis.levels:
                    near |= axis.level(u) == axis.level(np.asarray(end))
                if near.mean() >= share and near.sum() >= min(2, len(u)):
                    found.setdefault(variable, {})[side] = int(near.sum())
        return found

    def unit(self, column: str) -> str:
        """The study's own unit of the column with this heading, without a prefix that the page may add."""
        variables = {variable.name: variable.unit for variable in self.study.variables}
        for name in (column, column.removesuffix(MEAN), column.removeprefix("outputs.")):
            if unit := unit_of(self.state, name):
                return unit
        return variables.get(column.removeprefix("inputs."), "")

    def option(self, group: str) -> str:
        """The name of the run's optimizer, simulator or cluster. A run of given designs has `no` optimizer."""
        if group == "optimizer" and self.state.evaluates:
            return "no"
        config = self.state.header["config"]
        return next(str(entry[group]) for entry in config["defaults"] if group in entry)

    def with_imported_charged(self) -> "Snapshot":
        """The same run for a comparison with others, in which imported results cost budget too."""
        imported = self.state.counts["imported"]
        return Snapshot(self.path, self.state, self.status, charge_imported=True) if imported else self

    def minimised(self, point: Mapping[str, float]) -> np.ndarray:
        """A point given by objective name, as a vector with the signs of `f`."""
        return self.signs * [point[objective.name] for objective in self.study.objectives]


def run_names(runs: Sequence[Snapshot]) -> list[str]:
    """Short names: the parts of the runs' paths that differ. A name that is a mere number gets its folder too."""
    common = os.path.commonpath([run.path.parent for run in runs])
    names = [str(run.path.relative_to(common)) for run in runs]
    return [
        f"{run.path.parent.name}/{name}" if name.isdecimal() else name for run, name in zip(runs, names, strict=True)
    ]


def _costs(state: RunState, rows: Sequence[Evaluation], charge_imported: bool) -> list[float]:
    """The budget that each row cost. The rows of removed fidelity levels share the total of those levels equally."""
    costs, former = state.costs, sum(bool(row.former_level) for row in rows if row.source != "imported")
    share = state.spending.at_former_levels / max(former, 1)
    imported = costs if charge_imported else [0.0] * len(costs)
    return [
        imported[row.level] if row.source == "imported" else share if row.former_level else costs[row.level]
        for row in rows
    ]


def scored_value(row: Evaluation, name: str) -> float:
    """The value of an objective or constraint, in the study's unit and sign. NaN if its case was skipped."""
    value = row.outputs[name] if name in row.outputs else row.inputs.get(name, math.nan)
    return value if is_number(value) else float(value)


def evenly(index: np.ndarray, limit: int) -> np.ndarray:
    """At most `limit` entries, with the first and the last."""
    return index if len(index) <= limit else index[np.linspace(0, len(index) - 1, limit).round().astype(int)]
