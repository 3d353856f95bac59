"""Keeps a run's front and hypervolume up to date as its results come in."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from orchestrator.analysis.quantity import Quantity, hypervolume_quantity
from orchestrator.archive.aborts import AbortCounter
from orchestrator.archive.evaluation import Standing
from orchestrator.archive.front import Front
from orchestrator.archive.reference_point import ReferencePoint
from orchestrator.archive.state import RunState
from orchestrator.archive.status import InFlight, Status, left_off_in_words


class Summary:
    """Follows a growing `RunState`, and keeps its Pareto front and hypervolume up to date."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._results, self._seen = self._state.results, 0
        self._front, self._reference_point = Front(self._state.study), ReferencePoint(self._state)
        self._reference: dict[str, float] | None = None
        self._hypervolume: float | None = None
        self._hypervolume_text = ""
        self._front_text: str | None = None
        self._aborts, self._counted = AbortCounter(self._state), 0

    @property
    def reference_point(self) -> ReferencePoint:
        """The reference point for the results as they are judged now."""
        if self._results is not self._state.results:
            self._start_afresh()
        return self._reference_point

    def status(
        self, *, in_flight: Sequence[InFlight] = (), workers: int = 0, seconds_left: float | None = None
    ) -> Status:
        """The present status. The arguments are what only a live driver knows."""
        state, reference = self._state, self.reference_point.current()
        changed = self._front.add(state.results[self._seen :])
        self._seen = len(state.results)
        if changed or reference != self._reference:
            self._reference = reference
            self._measure()
        if state.counts["aborted"]:
            self._aborts.add(itertools.islice(state.evaluations.values(), self._counted, None))
            self._counted = len(state.evaluations)
        ending = state.ending or {"state": "running", "reason": ""}
        return Status(
            state=ending["state"],
            budget=state.budget,
            finished=state.finished,
            ok=state.counts["ok"],
            failed=state.finished - state.counts["ok"],
            running=len(in_flight),
            hypervolume=self._hypervolume,
            imported=state.counts["imported"],
            front=len(self._front.members),
            reference_point=reference,
            workers=workers,
            seconds_left=seconds_left,
            reason=ending["reason"],
            core_hours=state.core_seconds / 3600,
            spent=state.spending.total,
            levels=self._levels(),
            hypervolume_text=self._hypervolume_text,
            front_text=self._front_text,
            in_flight=list(in_flight),
            added_waiting=len(state.given & state.waiting.keys()),
            left_off=_left_off(state.standings),
            aborted=self._aborts.by_rule(),
        )

    def _levels(self) -> dict[str, dict[str, float]]:
        spending = self._state.spending
        return {
            level.name: {
                "cost": spending.costs[k],
                "finished": spending.finished[k],
                "ok": spending.ok[k],
                "spent": round(spending.by_level[k], 9),
                "core_hours": spending.core_seconds[k] / 3600,
            }
            for k, level in enumerate(self._state.study.levels)
        }

    def _measure(self) -> None:
        self._hypervolume, self._hypervolume_text = None, ""
        # A simulator's penalty values can overflow it.
        if self._reference is not None and math.isfinite(volume := self._front.hypervolume(self._reference)):
            shown = hypervolume_quantity(objective_quantities(self._state, self._front.f))
            self._hypervolume, self._hypervolume_text = volume, f"{shown.digits(volume)} {shown.unit}".rstrip()
        objectives, f = self._state.study.objectives, self._front.f
        if self._state.header.get("evaluates", {}).get("samples"):
            self._front_text = ""  # the best of a design's random samples says nothing about progress
        elif len(objectives) == 1 and len(f):
            (best,) = objective_quantities(self._state, f)
            self._front_text = f"best {best.name} {best.text(objectives[0].sign * float(f[0, 0]))}"


def standings_in_words(
    standings: Mapping[tuple[Standing, str], int], *, always: bool = False, if_confirmed: int = 0
) -> list[str]:
    """A line on how many results count, and one for each reason why others do not.

    Unless `always`, there are no lines if all results count. `if_confirmed` more will count if their check passes.
    """
    counting = sum(count for (standing, _), count in standings.items() if standing is Standing.COUNTS)
    lines = left_off_in_words(_left_off(standings))
    first = f"{counting} of {sum(standings.values())} results count."
    if if_confirmed:
        first = (
            f"{counting + if_confirmed} of {sum(standings.values())} results will count if a check shows that the "
            f"simulator still gives the same outputs. Otherwise {counting} will. Until that check:"
        )
    return [first, *lines] if lines or always else []


def awaiting_check(state: RunState) -> int:
    """How many results will count if the checks of their simulator pass."""
    return sum(row.if_confirmed is Standing.COUNTS for row in state.evaluations.values()) if state.unchecked else 0


def _left_off(standings: Mapping[tuple[Standing, str], int]) -> dict[str, dict[str, int]]:
    found: dict[str, dict[str, int]] = {}
    for (standing, reason), count in standings.items():
        if standing is not Standing.COUNTS:
            found.setdefault(str(standing), {})[reason] = count
    return found


def unit_of(state: RunState, name: str) -> str:
    """The unit of an objective or a constraint, or an empty string."""
    declared = [objective.unit for objective in state.study.objectives if objective.name == name]
    inherited = [variable.unit for variable in state.study.variables if variable.name == name]
    return str(next(filter(None, [*declared, state.header["units"].get(name), *inherited]), ""))


def objective_quantities(state: RunState, f: np.ndarray) -> list[Quantity]:
    """The objectives with the prefixes and digits that suit `f`, (n, n_obj), which is usually the front."""
    return [
        Quantity.fitted(objective.name, unit_of(state, objective.name), column).spanning(column)
        for objective, column in zip(state.study.objectives, f.T, strict=True)
    ]
