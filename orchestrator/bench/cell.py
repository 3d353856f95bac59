"""A cell is one run of one optimizer on one problem with one seed. This module defines it and runs it."""

import math
import sys
import time
import traceback
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats  # noqa: F401  (or an optimizer imports it in its first ask, which counts as model time)
from threadpoolctl import threadpool_limits

from orchestrator.bench.indicators import POPULATION, Curve, HypervolumeError, convergence, optimal_hypervolume
from orchestrator.bench.levels import located_batches
from orchestrator.optimizers.base import AskTell, Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.common.space import Space
from orchestrator.optimizers.fidelity import with_levels
from simulators.analytic import Problem, make_problem
from simulators.analytic.approximations import Approximation
from simulators.base import Context
from simulators.loading import load_object

_CURVE_POINTS = 30
_FRONT_SAMPLE = 5000
_OPTIMUM_CANDIDATES = 2000  # enough to come within 1e-5 of the optimum on a front of unit size


@dataclass(frozen=True)
class Case:
    """A problem with its sizes and its budget."""

    problem: str
    n_var: int
    n_obj: int
    k: int | None
    budget: int

    def __str__(self) -> str:
        return f"{self.problem} n={self.n_var} m={self.n_obj}" + (f" k={self.k}" if self.k else "")

    def build(self) -> Problem:
        """The test problem at this case's size."""
        return make_problem(self.problem, self.n_var, self.n_obj, self.k)

    def setup(self, seed: int) -> Setup:
        """What an optimizer is told about this case."""
        return Setup(Space.continuous(self.n_var, self.n_obj, self.build().n_con), seed, self.budget)


@dataclass(frozen=True)
class Cell:
    """Everything that an outcome depends on."""

    case: Case
    target: str
    """The optimizer's class, as `package.module:Name` or `file.py:Name`."""
    settings: Mapping[str, Any] = field(hash=False)
    seed: int
    in_flight: int | None = None
    reference_point: tuple[float, ...] | None = None
    reference_offset: float | None = None
    report_at: tuple[int, ...] = ()
    errors: tuple[float, ...] = ()
    """Hypervolume errors to reach. The cell stops at the smallest."""
    front_points: int | None = None
    """The number of points of the true front that the IGD is measured against, if not the default."""
    fidelity: tuple[tuple[str, float], ...] = ()
    """Cheap levels below the problem itself, as the kind of each approximation and its cost."""


@dataclass(frozen=True)
class Outcome:
    """What one cell measured."""

    curve: Curve
    reached: list[float]
    """For each of the cell's `errors`, the evaluations that it took; infinite if the budget did not suffice."""
    model_seconds: float
    """CPU time in `ask` and `tell`."""


@dataclass(frozen=True)
class Crash:
    """An exception as text, since not every exception can be pickled and sent from a worker."""

    cause: str
    details: str

    @classmethod
    def of(cls, error: BaseException) -> "Crash":
        """The error's first line and its traceback."""
        return cls(f"{type(error).__name__}: {error}".splitlines()[0], "".join(traceback.format_exception(error)))


def try_cell(cell: Cell, folder: Path) -> Outcome | Crash:
    """Run a cell, and return an error as a `Crash`. What it prints goes to standard error."""
    try:
        with redirect_stdout(sys.stderr):
            return run_cell(cell, folder)
    except (Exception, SystemExit) as error:
        return Crash.of(error)


def run_cell(cell: Cell, folder: Path | None = None) -> Outcome:
    """Run a cell. An optimizer of the user's own is looked for in `folder`."""
    problem = cell.case.build()
    front = problem.front() if cell.front_points is None else _sampled_front(cell.case, cell.front_points)
    reference = _reference_point(cell, front)
    error = HypervolumeError(_optimum(cell.case, tuple(reference)), reference, cell.errors) if cell.errors else None
    algorithm = load_object(cell.target, Context(folder or Path.cwd()))
    found: list[np.ndarray] = []
    with one_thread():
        model = _Timed(with_levels(algorithm, cell.case.setup(cell.seed), cell.settings, len(cell.fidelity) + 1))
        for rows in (_with_levels if cell.fidelity else _plain)(cell, problem, model):
            found.append(rows)
            if error is not None and error.add(found[-1]):
                break
        f = np.vstack(found)
        steps = np.linspace(0, len(f), _CURVE_POINTS + 1).round().astype(int).tolist()
        curve = convergence(f, front, reference, sorted({n for n in (*steps, *cell.report_at) if 0 < n <= len(f)}))
    return Outcome(curve, [] if error is None else error.finish(), model.seconds)


def _plain(cell: Cell, problem: Problem, model: "_Timed") -> Iterator[np.ndarray]:
    """Run the optimizer, and yield the objectives of each batch, (n, n_obj). Infeasible rows are NaN."""
    for x in _batches(model, cell.case.budget, cell.in_flight):
        f, g = problem.evaluate(problem.lower + x * (problem.upper - problem.lower))
        model.tell([Result(*row) for row in zip(x, f, g, strict=True)])
        yield np.where((g <= 0).all(axis=1, keepdims=True), f, np.nan)


def _with_levels(cell: Cell, problem: Problem, model: "_Timed") -> Iterator[np.ndarray]:
    """Like `_plain`, with fidelity levels. There is one row for each unit of the budget, and NaN for cheap levels."""
    cheap = [Approximation(problem, kind) for kind, _ in cell.fidelity]
    costs, rng = [*(cost for _, cost in cell.fidelity), 1.0], np.random.default_rng(cell.seed)
    spent, n_rows = 0.0, 0
    for batch in located_batches(model.optimizer, model.ask, cell.case.budget, costs, cell.in_flight):
        results = []
        for located in batch:
            x, level = problem.lower + located[None, :-1] * (problem.upper - problem.lower), int(located[-1])
            (f,), (g,) = problem.evaluate(x) if level == len(cheap) else cheap[level].evaluate(x, rng)
            results.append(Result(located, f, g))
            spent += costs[level]
            if level == len(cheap):
                rows = np.full((math.ceil(round(spent, 9)) - n_rows, len(f)), np.nan)
                rows[-1], n_rows = f if (g <= 0).all() else np.nan, n_rows + len(rows)
                yield rows
        model.tell(results)
    if n_rows < cell.case.budget:
        yield np.full((cell.case.budget - n_rows, problem.n_obj), np.nan)


class _Timed:
    def __init__(self, optimizer: AskTell) -> None:
        self.optimizer = optimizer
        self.seconds = 0.0

    def ask(self, n: int) -> np.ndarray:
        start = time.process_time()
        x = self.optimizer.ask(n)
        self.seconds += time.process_time() - start
        if n < 1 or len(x) < n:
            raise RuntimeError(f"The optimizer was asked for {n} points and gave {len(x)}")
        return x

    def tell(self, results: list[Result]) -> None:
        start = time.process_time()
        self.optimizer.tell(results)
        self.seconds += time.process_time() - start


def _batches(model: _Timed, budget: int, in_flight: int | None) -> Iterator[np.ndarray]:
    """Yield the points that finish next: a batch as in `mode=sync`, or the oldest of `in_flight` pending points."""
    if in_flight is None:
        while budget:
            x = model.ask(model.optimizer.next_batch())[:budget]
            budget -= len(x)
            yield x
        return
    pending = deque(model.ask(min(in_flight, budget)))
    for left in reversed(range(budget)):
        yield pending.popleft()[None]
        if left > len(pending):
            pending.extend(model.ask(1))


def _reference_point(cell: Cell, front: np.ndarray) -> np.ndarray:
    if cell.reference_point is not None:
        return np.array(cell.reference_point)
    return front.max(axis=0) + (0.1 * np.ptp(front, axis=0) if cell.reference_offset is None else cell.reference_offset)


@cache
def _sampled_front(case: Case, n_points: int) -> np.ndarray:
    """A sample of a large front. The IGD is a mean, so a random sample estimates it. The extremes keep the range."""
    front = case.build().front(n_points)
    drawn = np.random.default_rng(0).permutation(len(front))[:_FRONT_SAMPLE]
    return front[np.union1d(drawn, [front.argmin(axis=0), front.argmax(axis=0)])]


@cache
def _optimum(case: Case, reference: tuple[float, ...]) -> float:
    return optimal_hypervolume(case.build().front(_OPTIMUM_CANDIDATES), np.array(reference), POPULATION)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit numerical libraries to one thread. Enter it after importing the optimizer, which loads them."""
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield
