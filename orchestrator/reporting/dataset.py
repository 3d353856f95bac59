"""A run's results as named columns, sorted into groups (front, dominated, infeasible) for plotting."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.analysis.quantity import Quantity
from orchestrator.archive.table import heading, table
from orchestrator.explanation import MEAN, YIELD
from orchestrator.optimizers.common.selection import unit_range
from orchestrator.reporting.snapshot import Snapshot, evenly
from orchestrator.study import is_number

if TYPE_CHECKING:
    from orchestrator.explanation.robust_front import RobustFront

log = logging.getLogger(__name__)

SPENT = ""
"""The column name that stands for the budget spent. No input or output can have this name."""
NEAREST = 10
"""How many designs stand in for the front while none is feasible."""
_SAMPLE = 200  # rows that decide how many digits a column shows
_MOST_JUDGED = 300
_LINES = 24


@dataclass(frozen=True)
class Column:
    """The values of one input or output as numbers, with NaN where there is none."""

    numbers: np.ndarray
    """The values in the study's unit. If there are `categories`, the index of each value among them."""
    categories: Sequence[Any] = ()

    @classmethod
    def of(cls, values: Sequence[Any], choices: Sequence[Any] = ()) -> "Column":
        """Make a column of any values. `choices` gives the order of the categories."""
        types = set(map(type, [*choices, *values])) - {type(None)}
        if types <= {int, float}:
            try:
                return cls(np.array(values, float))
            except OverflowError:
                return cls(np.array([value if is_number(value) else None for value in values], float))
        given = [value if isinstance(value, str | int | None) or is_number(value) else None for value in values]
        order = (False, True) if types == {bool} else (*choices, *given)
        places = {value: place for place, value in enumerate(dict.fromkeys(v for v in order if v is not None))}
        return cls(np.array([places.get(value) for value in given], float), list(places))


class Dataset:
    """A run's results as columns. `rows` are the snapshot's rows, followed by the results of the cheap levels.

    `number` is the run's index in the report. With `judge_all`, the model of a robust study also predicts the yield of
    dominated designs, since a reader's limit could bring them onto the robust front.
    """

    def __init__(self, run: Snapshot, number: int = 0, *, judge_all: bool = False) -> None:
        self.run, self.number, self._judge_all = run, number, judge_all
        self.rows = [*run.rows, *run.cheap]
        self.ids = np.array([row.id for row in self.rows], int)
        self._columns = {SPENT: Column(np.concatenate([run.spent, run.cheap_spent]).astype(float))}

    @cached_property
    def robust(self) -> "RobustFront | None":
        """The robust front, or None unless the study is robust. If the model fails, the front is empty and says why."""
        run = self.run
        if not run.study.robust:
            return None
        from orchestrator.explanation.robust_front import RobustFront, robust_front

        feasible = [run.rows[i] for i in np.flatnonzero(run.feasible)[-_MOST_JUDGED:]]
        try:
            return robust_front(run.state, run.path, run.rows, feasible if self._judge_all else ())
        except Exception as error:
            verdict = f"The robust front could not be judged: {type(error).__name__}: {error}"
            log.warning("%s: %s", run.path, verdict)
            return RobustFront([], verdict)

    @cached_property
    def table(self) -> dict[str, list[Any]]:
        """All rows as columns by heading. The columns are those of `orchestrate front`."""
        columns = table(self.run.state, self.rows)
        if self.robust is None:
            return columns
        from orchestrator.explanation.robust_front import with_predictions

        return with_predictions(columns, self.run.state, self.robust)

    @cached_property
    def objectives(self) -> list[str]:
        """The column headings of the objectives."""
        return [self.heading(objective.name) for objective in self.run.study.objectives]

    @cached_property
    def variables(self) -> list[str]:
        """The column headings of the variables."""
        return [heading(self.table, "inputs", variable.name) for variable in self.run.study.variables]

    @cached_property
    def predicted(self) -> list[str]:
        """The headings of the columns that come from the model, and not from a simulation."""
        return [*(name + MEAN for name in self.objectives), YIELD] if self.robust else []

    def heading(self, name: str) -> str:
        """The column heading of an objective, a constraint or another output."""
        found = heading(self.table, "outputs", name)
        return heading(self.table, "inputs", name) if found == name and name not in self.run.state.shadowed else found

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """For each column, the unit and the digits that suit the best designs."""
        index = evenly(self.best if len(self.best) else np.arange(len(self.rows)), _SAMPLE).tolist()
        return self.run.quantities({name: [values[i] for i in index] for name, values in self.table.items()})

    def column(self, name: str) -> Column:
        """The column with the heading `name`."""
        if name not in self._columns:
            choices = dict(zip(self.variables, (v.choices for v in self.run.study.variables), strict=True))
            self._columns[name] = Column.of(self.table[name], choices.get(name, ()))
        return self._columns[name]

    def describe(self, id: int) -> list[str]:
        """Lines on the evaluation with this id: its objectives and constraints, and its first variables."""
        names = dict.fromkeys([*map(self.heading, self.run.scored), *self.variables])
        values = ((name, self.table[name][self._places[id]]) for name in list(names)[:_LINES])
        return [f"evaluation {id}", *(f"{name} = {self.quantities[name].text(value)}" for name, value in values)]

    @cached_property
    def _places(self) -> dict[int, int]:
        return {row.id: i for i, row in enumerate(self.rows)}

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        """The indices of `rows` in each group. The page works out the same groups again under the reader's limits."""
        run = self.run
        dominated = run.feasible.copy()
        dominated[run.front] = False
        levels = np.array([row.level for row in run.cheap], int)
        return {f"level {k}": len(run.rows) + np.flatnonzero(levels == k) for k in range(run.study.truth)} | {
            "infeasible": np.flatnonzero(~run.feasible),
            "dominated": np.flatnonzero(dominated),
            "front": run.front,
            "nearest": run.nearest_to_feasible(0 if len(run.front) else NEAREST),
            "robust": np.array([self._places[row.id] for row in self.robust.members] if self.robust else [], int),
        }

    @property
    def best(self) -> np.ndarray:
        """The robust front; or else the front; or else the designs nearest to feasible."""
        return next(
            (self.groups[name] for name in ("robust", "front") if len(self.groups[name])), self.groups["nearest"]
        )

    @cached_property
    def compromise(self) -> "Compromise | None":
        """The most balanced design of the robust front, if there is one, and otherwise of the front."""
        run, index = self.run, self.best
        if not len(run.front):
            return None
        f = run.f[index]
        if self.robust and self.robust.members:
            f = run.signs * np.array([self.robust.means[row.id] for row in self.robust.members])
        inside = (f <= self.region).all(axis=1)
        among = inside if inside.any() else ~inside
        losses = unit_range(f[among])
        best = np.lexsort([losses.sum(axis=1), losses.max(axis=1)])[0]
        return Compromise(int(index[among][best]), float(losses[best].max()), int(inside.sum()))

    @property
    def suggested(self) -> int | None:
        """The row that is shown until the reader chooses another."""
        return self.compromise.row if self.compromise else int(self.best[0]) if len(self.best) else None

    @property
    def region(self) -> np.ndarray:
        """The user's reference point, with all objectives minimised. It is infinite where the user gave no value."""
        given: Mapping[str, float] = self.run.state.header["config"]["reference_point"] or {}
        return np.array([o.sign * given[o.name] if o.name in given else math.inf for o in self.run.study.objectives])


@dataclass(frozen=True)
class Compromise:
    """Of the designs within the user's reference point, the one whose worst objective is best.

    Each objective is scaled to its range among those designs. The least distance from the ideal point would pick an
    extreme design wherever the front is concave.
    """

    row: int
    loss: float
    """The scaled value of its worst objective: 0 is the best value among the designs, and 1 the worst."""
    inside: int
    """How many designs lie within the reference point. If none does, it is chosen among all."""
