"""A study as a benchmark problem: its simulator in this process, and the best results that are known."""

import hashlib
import json
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from pydantic import BaseModel, FiniteFloat

from orchestrator.analysis.indicators import exactly_non_dominated, hypervolume
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.files import write_atomically
from orchestrator.config.compose import Source
from orchestrator.config.suggest import refuse_unknown
from orchestrator.errors import StudyError
from orchestrator.lifecycle.plan import Plan, make_plan
from orchestrator.study import Study
from orchestrator.tables.csv_in import read_table
from orchestrator.tables.csv_out import csv_text
from simulators import Group
from simulators.errors import SimulationError, SimulationKilledError
from simulators.process.values import plain_outputs

_MOST_BEST = 60  # designs in best.csv, for each objective after the first


class Entry(BaseModel, frozen=True, extra="forbid"):
    """What a benchmark says of one of its studies."""

    group: str = ""
    reference: dict[str, FiniteFloat] = {}
    """The reference point of the hypervolume. A study with one objective needs none."""
    at: dict[str, FiniteFloat] = {}
    """Values of the other objectives. The table gives the best first objective among the results that reach them."""


@dataclass(frozen=True)
class Problem:
    """A study as a benchmark problem. Its `folder` holds `study.yaml`, the study's files, and `best.csv`."""

    name: str
    folder: Path
    entry: Entry

    @cached_property
    def plan(self) -> Plan:
        """The plan of the study, as `orchestrate run` makes it."""
        plan = make_plan(Source(str(self.folder / "study.yaml"), cwd=str(self.folder)))
        names = [objective.name for objective in plan.study.objectives]
        refuse_unknown(self.entry.at, names[1:], f"studies.{self.name}.at.")
        if len(names) > 1 and self.entry.reference.keys() != set(names):
            raise StudyError(f"studies.{self.name}.reference must give a value for each of {', '.join(names)}.")
        if plan.study.levels or plan.study.cases:
            raise StudyError(f"The study '{self.name}' has fidelity levels or cases, which this benchmark cannot run.")
        return plan

    @property
    def study(self) -> Study:
        """The variables, goals and formulas."""
        return self.plan.study

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the study and its files, so that the results of an edited one are not mixed in."""
        parts = [self.plan.config.get(key) for key in ("vocs", "formulas", "simulator")]
        return hashlib.sha256(json.dumps([parts, self.plan.copies(0).sha256]).encode()).hexdigest()[:12]

    @property
    def reference(self) -> list[float | None]:
        """The reference point as `Optimizer.guide` takes it."""
        given = self.entry.reference
        return [o.sign * given[o.name] if o.name in given else None for o in self.study.objectives]

    def simulate(self, id: int, x: list[float]) -> Evaluation:
        """The result at a point of the unit cube. Unlike in a run, its `outputs` hold the arrays too."""
        study, outputs = self.study, dict[str, Any]()
        inputs = study.decode(x)
        with tempfile.TemporaryDirectory(prefix="orchestrate-bench-") as workdir:
            try:
                answer = self.plan.simulator.evaluate(study.for_simulator(inputs), Path(workdir))
                outputs = study.parsed.with_outputs(inputs, plain_outputs(answer))
                error = study.fault(inputs, outputs)
            except SimulationKilledError:
                raise  # the design is not to blame
            except SimulationError as cause:
                error = str(cause)
        arrays = [name for name, value in outputs.items() if isinstance(value, np.ndarray | Group)]
        return Evaluation(id, x, inputs, outputs, "failed" if error else "ok", error, arrays=arrays)

    def shortfall(self, f: np.ndarray) -> float:
        """The share of the best known hypervolume that the feasible, minimised objectives `f` miss.

        With one objective it is their best value instead.
        """
        if len(self.study.objectives) == 1:
            return float(f.min(initial=np.inf))
        reference = np.array(self.reference)
        whole = hypervolume(self.best()[1], reference)
        return 1 - hypervolume(f, reference) / whole if whole else np.nan

    def best_at(self, f: np.ndarray) -> float:
        """The best first objective, minimised, among the rows of `f` that reach the entry's `at`."""
        limits = [o.sign * self.entry.at[o.name] if o.name in self.entry.at else np.inf for o in self.study.objectives]
        return float(f[(f <= limits).all(axis=1), 0].min(initial=np.inf))

    def best(self) -> tuple[list[list[Any]], np.ndarray]:
        """The values of the variables, and the minimised objectives, of the best known designs."""
        variables, path = self.study.variables, self.folder / "best.csv"
        if not path.exists():
            return [], np.empty((0, len(self._signs)))
        table = read_table(path, self._columns)
        columns = [table.texts(v.name) if v.choices else table.numbers(v.name).tolist() for v in variables]
        f = np.column_stack([table.numbers(name) for name in self._columns[len(variables) :]])
        return list(map(list, zip(*columns, strict=True))), f * self._signs

    def improve_best(self, x: np.ndarray, f: np.ndarray) -> bool:
        """Merge feasible results into `best.csv`. Returns whether that is now better than it was."""
        (old, known), variables = self.best(), self.study.variables
        front = np.flatnonzero(exactly_non_dominated(f)) if len(f) else np.empty(0, int)
        new = [[variable.decode(u) for variable, u in zip(variables, x[i].tolist(), strict=True)] for i in front]
        designs, merged = [*old, *new], np.vstack([known, f[front]])
        if len(self.study.objectives) == 1:
            rows = np.argsort(merged[:, 0], kind="stable")[:1]
            better = len(rows) > 0 and rows[0] >= len(known)
        else:
            rows = _thinned(merged, reference := np.array(self.reference))
            better = hypervolume(merged[rows], reference) > hypervolume(known, reference) * (1 + 1e-9)
        if better:
            lines = [[*designs[i], *(merged[i] * self._signs).tolist()] for i in rows]
            write_atomically(self.folder / "best.csv", csv_text(self._columns, lines).encode())
        return bool(better)

    @property
    def _columns(self) -> list[str]:
        names = [variable.name for variable in self.study.variables]
        return names + [f"outputs.{o.name}" if o.name in names else o.name for o in self.study.objectives]

    @property
    def _signs(self) -> np.ndarray:
        return np.array([objective.sign for objective in self.study.objectives])


def _thinned(f: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The rows of the front within `reference`. If there are too many, those that add least hypervolume are dropped."""
    rows = np.unique(f, axis=0, return_index=True)[1]
    rows = rows[(f[rows] < reference).all(axis=1)]
    rows = rows[exactly_non_dominated(f[rows])] if len(rows) else rows
    while len(rows) > _MOST_BEST * (f.shape[1] - 1):
        unit = (f[rows] - reference) / (reference - f[rows].min(axis=0))
        rows = np.delete(rows, moocore.hv_contributions(unit, ref=np.zeros(f.shape[1])).argmin())
    return rows
