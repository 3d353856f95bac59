"""One optimizer on one study with one seed: how it is run, and the file that keeps its results."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from orchestrator.bench.cell import one_thread
from orchestrator.bench.studies.problem import Problem
from orchestrator.engine.model import OptimizerSpec
from orchestrator.engine.results import Results
from orchestrator.optimizers.base import AskTell, Setup
from simulators import Context


class Trace(BaseModel, ser_json_inf_nan="strings"):
    """All that a cell has simulated, in order, with the scores that the optimizer was told."""

    x: list[list[float]] = []
    f: list[list[float]] = []
    """NaN for a failure."""
    g: list[list[float]] = []
    outputs: list[dict[str, Any]] = []
    """Without the arrays."""
    model_seconds: list[float] = []
    """The CPU time that the optimizer had taken when each point was simulated."""
    simulator_seconds: float = 0.0

    def feasible(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`x` and `f` of the feasible successes among the first `count` results."""
        x, f, g = (np.array(rows[:count]) for rows in (self.x, self.f, self.g))
        rows = ~np.isnan(f).any(axis=1) & (g <= 0).all(axis=1)
        return x[rows], f[rows]


@dataclass(frozen=True)
class Cell:
    """Everything that a trace depends on."""

    problem: Problem
    label: str
    optimizer: OptimizerSpec
    seed: int
    budget: int
    batch_size: int | None
    guided: bool
    """Whether the optimizer is told the reference point."""

    def __str__(self) -> str:
        return f"{self.problem.name} {self.label} seed {self.seed}"

    @property
    def stem(self) -> str:
        """The start of its file's name, which does not depend on the optimizer's class and settings."""
        return f"{self.problem.name}.{self.problem.fingerprint}.{self.label}.{self.budget}.seed{self.seed}"

    def path(self, out: Path) -> Path:
        """Its file in the folder of results."""
        settings = [
            self.optimizer.target,
            self.optimizer.settings,
            self.batch_size,
            self.guided and self.problem.reference,
        ]
        return out / "cells" / f"{self.stem}.{hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:8]}.json"


def read_trace(path: Path) -> Trace | None:
    """A saved trace, or None if the file is missing or damaged."""
    try:
        return Trace.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def run_cell(cell: Cell, folder: Path) -> Trace:
    """Run a cell. An optimizer of the user's own is looked for in `folder`."""
    study = cell.problem.study
    cell.problem.plan.simulator.check_installed()
    spec = OptimizerSpec(cell.optimizer.target, cell.optimizer.settings, study)
    optimizer = spec.build(Setup(study.space, cell.seed, cell.budget), Context(folder))
    optimizer.guide(reference_point=cell.problem.reference if cell.guided else None)
    with one_thread():
        bench = _Bench(cell.problem)
        if hasattr(optimizer, "minimize"):  # another library's routine, which calls the simulator itself
            optimizer.minimize(lambda x: bench.simulate(x[None])[1][0], cell.budget)
        else:
            for x in _batches(optimizer, cell):
                optimizer.tell(bench.simulate(x)[0].by_id())
    return bench.trace


def _batches(optimizer: AskTell, cell: Cell) -> Iterator[np.ndarray]:
    """The batches that `mode=sync` would ask for. They end early only if a discrete space has no design left."""
    left = cell.budget
    while left and len(x := optimizer.ask(cell.batch_size or optimizer.next_batch())[:left]):
        left -= len(x)
        yield x


class _Bench:
    """Simulates batches, and counts the CPU time between them as the optimizer's."""

    def __init__(self, problem: Problem) -> None:
        self.trace, self._problem = Trace(), problem
        self._model_seconds, self._clock = 0.0, time.process_time()

    def simulate(self, points: np.ndarray) -> tuple[Results, list[dict[str, Any]]]:
        """The results as a run hands them to its model, and all the outputs of each."""
        trace, began = self.trace, _cpu_seconds()
        self._model_seconds += time.process_time() - self._clock
        rows = [self._problem.simulate(id, x) for id, x in enumerate(points.tolist(), len(trace.x))]
        trace.simulator_seconds += _cpu_seconds() - began
        self._clock = time.process_time()
        results = Results.of(self._problem.study, rows)
        trace.x += points.tolist()
        trace.f += results.f.tolist()
        trace.g += results.g.tolist()
        trace.outputs += [{name: row.outputs[name] for name in row.outputs if name not in row.arrays} for row in rows]
        trace.model_seconds += [self._model_seconds] * len(rows)
        return results, [row.outputs for row in rows]


def _cpu_seconds() -> float:
    """The CPU time of this process and of the programs that it has waited for."""
    return sum(os.times()[:4])
