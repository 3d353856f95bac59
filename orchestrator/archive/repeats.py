"""Which added rows a run has already, though a table has changed their types or their last digits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.archive.journal import Record
from orchestrator.archive.state import Evaluation, Point, RunState
from orchestrator.study import Study, Variable

_ROUNDING = 1e-12  # relative; a spreadsheet keeps 15 digits, and pandas' reader may lose more


def new_results(records: Sequence[Record], state: RunState) -> list[Record]:
    """Those that repeat neither a result of the run nor an earlier record. Another result of a design is new."""
    formulas = state.study.parsed
    needs = {f.name: set(map(formulas.stored_name, formulas.outputs_of(f.name))) for f in formulas.derived}
    results = [(row.status, row.outputs) for row in state.results] + [(r["status"], r["outputs"]) for r in records]
    return [
        record
        for record, others in zip(records, _same_designs(state.study, state.results, records), strict=True)
        if not any(_same_result(record, *results[i], needs) for i in others)
    ]


def new_designs(points: Sequence[Record], results: Sequence[Record], state: RunState) -> list[Record]:
    """Those that have no result in the run or among the new `results`, and do not wait there."""
    same = list(_same_designs(state.study, [*state.results, *state.waiting.values()], [*results, *points]))
    return [point for point, others in zip(points, same[len(results) :], strict=True) if not others]


def awaited(results: Sequence[Record], state: RunState) -> dict[int, Point]:
    """By their index, the successes that are the results of waiting points. Each point has one at most."""
    waiting, found = list(state.waiting.values()), dict[int, int]()
    for index, others in enumerate(_same_designs(state.study, waiting, results)):
        if results[index]["status"] == "ok" and (same := [i for i in others if i < len(waiting)]):
            found.setdefault(same[0], index)
    return {index: waiting[i] for i, index in found.items()}


def _same_designs(study: Study, had: Sequence[Evaluation | Point], new: Sequence[Record]) -> Iterator[list[int]]:
    """For each of `new`, the earlier entries of [*had, *new] that have its design and level."""
    if not new:
        return
    x = np.array([[*row.x, row.level] for row in had] + [[*row["x"], row.get("level", 0)] for row in new], float)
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
    """In the unit cube, where a narrow range of large numbers magnifies their rounding."""
    if variable.axis.levels:
        return min(_ROUNDING, 0.01 / variable.axis.levels)
    return max(_ROUNDING, 1e-14 * max(-variable.low, variable.high) / (variable.high - variable.low))


def _same_result(record: Record, status: str, outputs: Mapping[str, Any], needs: Mapping[str, set[str]]) -> bool:
    """A table brings only some of the outputs. A formula that was computed afresh from those says nothing more."""
    if "ok" not in (record["status"], status):
        return True
    shared = record["outputs"].keys() & outputs.keys()
    return record["status"] == status and all(
        _same_value(record["outputs"][name], outputs[name])
        for name in shared
        if name not in needs or not needs[name] <= shared
    )


def _same_value(a: Any, b: Any) -> bool:
    if not (isinstance(a, int | float) and isinstance(b, int | float)):
        return bool(a == b)
    if a % 1 == 0 and b % 1 == 0 and abs(a) < 1e15:
        return a == b
    return math.isclose(a, b, rel_tol=_ROUNDING) or (math.isnan(a) and math.isnan(b))
