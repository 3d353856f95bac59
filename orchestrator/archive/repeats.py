"""Finds the added rows that a run already has, even if a table has changed their types or their last digits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.archive.evaluation import Evaluation, Point, Standing
from orchestrator.archive.state import RunState
from orchestrator.study import Study, Variable

_Designs = Sequence[Evaluation | Point]
_ROUNDING = 1e-12  # relative; a spreadsheet keeps 15 digits, and pandas' reader may lose more


def new_results(rows: Sequence[Evaluation], state: RunState) -> list[Evaluation]:
    """The rows that repeat neither a result of the run nor an earlier row. A different result of a design is new."""
    formulas, every = state.study.parsed, [*state.history, *rows]
    needs = {f.name: set(map(formulas.stored_name, formulas.outputs_of(f.name))) for f in formulas.derived}
    return [
        row
        for row, others in zip(rows, _same_designs(state.study, state.history, rows), strict=True)
        if not any(_same_result(row, every[i], needs) for i in others)
    ]


def new_designs(points: Sequence[Point], rows: Sequence[Evaluation], state: RunState) -> list[Point]:
    """The points that are not waiting already, and have no result that counts in the run or in `rows`."""
    counting = (row for row in rows if row.standing is Standing.COUNTS)
    had: _Designs = [*state.results, *counting, *state.waiting.values()]
    return [point for point, others in zip(points, _same_designs(state.study, had, points), strict=True) if not others]


def awaited(rows: Sequence[Evaluation], state: RunState) -> dict[int, Point]:
    """For each row that is the successful result of a waiting point: that point, by the row's id."""
    waiting, found = list(state.waiting.values()), dict[int, int]()
    for row, others in zip(rows, _same_designs(state.study, waiting, rows), strict=True):
        if row.counts and (same := [i for i in others if i < len(waiting)]):
            found.setdefault(same[0], row.id)
    return {id: waiting[i] for i, id in found.items()}


def _same_designs(study: Study, had: _Designs, new: _Designs) -> Iterator[list[int]]:
    """For each of `new`, the earlier entries of [*had, *new] that have its design and level."""
    if not new:
        return
    x = np.nan_to_num(np.array([[*row.x, row.level] for row in (*had, *new)], float), nan=-1.0)
    tolerance = np.array([*map(_tolerance, study.variables), _ROUNDING])
    # Points that are near each other are near in any projection, which can be sorted.
    weights = np.random.default_rng(0).uniform(1, 2, x.shape[1])
    projected, reach = x @ weights, (tolerance + _ROUNDING) @ weights
    order = np.argsort(projected)
    starts, ends = (np.searchsorted(projected[order], projected + side * reach) for side in (-1, 1))
    for i in range(len(had), len(x)):
        near = order[starts[i] : ends[i]]
        yield near[(near < i) & (np.abs(x[near] - x[i]) <= tolerance).all(axis=1)].tolist()


def _tolerance(variable: Variable) -> float:
    """How far two equal values may differ in the unit cube. A narrow range of large numbers magnifies round-off."""
    if variable.axis.levels:
        return min(_ROUNDING, 0.01 / variable.axis.levels)
    return max(_ROUNDING, 1e-14 * max(-variable.low, variable.high) / (variable.high - variable.low))


def _same_result(row: Evaluation, other: Evaluation, needs: Mapping[str, set[str]]) -> bool:
    """Whether two results of one design agree in the outputs that both have. Any two failures agree.

    A formula is not compared if both have the outputs that it is computed from.
    """
    if "ok" not in (row.status, other.status):
        return True
    shared = row.outputs.keys() & other.outputs.keys()
    return row.status == other.status and all(
        _same_value(row.outputs[name], other.outputs[name])
        for name in shared
        if name not in needs or not needs[name] <= shared
    )


def _same_value(a: Any, b: Any) -> bool:
    if not (isinstance(a, int | float) and isinstance(b, int | float)):
        return bool(a == b)
    if a % 1 == 0 and b % 1 == 0 and abs(a) < 1e15:
        return a == b
    return math.isclose(a, b, rel_tol=_ROUNDING) or (math.isnan(a) and math.isnan(b))
