"""From a benchmark's settings to its cells."""

import itertools
from collections.abc import Iterator, Mapping
from functools import cache

from orchestrator.bench.cell import Case, Cell
from orchestrator.bench.settings import Row, Settings
from orchestrator.config.suggest import refuse_unknown
from orchestrator.engine.model import OptimizerSpec
from orchestrator.errors import StudyError
from simulators.analytic import make_problem
from simulators.analytic.approximations import KINDS

_SIZES = ("n_var", "n_obj", "k")


Plan = dict[Case, dict[str, list[Cell]]]
"""The cells of each case and optimizer, one for each seed."""


def make_plan(settings: Settings, entrants: Mapping[str, OptimizerSpec]) -> Plan:
    """The cells to run: by case, then by optimizer, one for each seed."""
    refuse_unknown(settings.fidelity or (), KINDS, "fidelity.")

    def cell(case: Case, entrant: OptimizerSpec, seed: int) -> Cell:
        wants_limits = settings.front_limits and entrant.settings.get("limits", ()) is None
        return Cell(
            case,
            entrant.target,
            {**entrant.settings, "limits": _front_limits(case)} if wants_limits else entrant.settings,
            seed,
            in_flight=settings.in_flight,
            reference_point=None if settings.reference_point is None else tuple(settings.reference_point),
            reference_offset=settings.reference_offset,
            report_at=tuple(sorted({n for n in settings.report_at if n < case.budget})),
            errors=tuple(sorted(set(settings.errors), reverse=True)),
            front_points=settings.front_points.get(case.n_obj),
            fidelity=tuple(sorted((settings.fidelity or {}).items(), key=lambda level: level[1])),
        )

    return {
        case: {
            name: [cell(case, entrant, seed) for seed in dict.fromkeys(settings.seeds)]
            for name, entrant in entrants.items()
        }
        for case in _cases(settings)
    }


@cache
def _front_limits(case: Case) -> list[list[float]]:
    """The range of each objective on the true front. It is rounded, so that a cell's hash is the same everywhere."""
    return [[round(float(each.min()), 4), round(float(each.max()), 4)] for each in case.build().front().T]


def _cases(settings: Settings) -> list[Case]:
    suite = [case for row in settings.suite for case in _expand(row)]
    if settings.problems is None:
        cases = [case for case in suite if all(_has_size(case, key, getattr(settings, key)) for key in _SIZES)]
    else:
        cases = [case for name in settings.problems for case in _named(name, suite, settings)]
    if not cases:
        raise StudyError("No row of the suite has these sizes. To run others, name them too, as in problems=[zdt1].")
    if settings.budget is not None:
        cases = [Case(case.problem, case.n_var, case.n_obj, case.k, settings.budget) for case in cases]
    for case in cases:
        if settings.errors and case.n_obj != 2:
            raise StudyError(f"errors needs two objectives, and {case} has more. Set errors=[] or leave it out.")
        if settings.reference_point is not None and len(settings.reference_point) != case.n_obj:
            raise StudyError(
                f"reference_point has {len(settings.reference_point)} values, and {case} has {case.n_obj} objectives. "
                "Give one for each, or set reference_point=null."
            )
    return list(dict.fromkeys(cases))


def _expand(row: Row) -> Iterator[Case]:
    for name, *sizes in itertools.product(row.problems, *(getattr(row, key) or [None] for key in _SIZES)):
        yield _case(name, dict(zip(_SIZES, sizes, strict=True)), row.budget)


def _named(name: str, suite: list[Case], settings: Settings) -> Iterator[Case]:
    """The suite's cases of this problem in the chosen sizes. If it has none, a new case is made like its first."""
    usual = make_problem(name)
    own = [case for case in suite if case.problem == usual.name]
    for sizes in itertools.product(*(getattr(settings, key) or [None] for key in _SIZES)):
        chosen = {key: size for key, size in zip(_SIZES, sizes, strict=True) if size is not None}
        if usual.k is None:
            chosen.pop("k", None)  # so that WFG and other problems can be named together
        matches = [case for case in own if all(getattr(case, key) == size for key, size in chosen.items())]
        if own and "n_obj" not in chosen:
            chosen = {"n_var": own[0].n_var, "n_obj": own[0].n_obj, "k": own[0].k, **chosen}
        yield from matches or [_case(name, chosen, (own or suite)[0].budget)]


def _case(name: str, sizes: Mapping[str, int | None], budget: int) -> Case:
    problem = make_problem(name, **sizes)
    return Case(problem.name, problem.n_var, problem.n_obj, problem.k, budget)


def _has_size(case: Case, key: str, wanted: list[int] | None) -> bool:
    return wanted is None or getattr(case, key) in wanted
