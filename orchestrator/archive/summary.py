"""Keeps a run's front and hypervolume up to date as its results come in."""

import math
from collections.abc import Sequence

import numpy as np

from orchestrator.analysis.quantity import Quantity, hypervolume_quantity
from orchestrator.archive.front import Front
from orchestrator.archive.reference_point import ReferencePoint
from orchestrator.archive.state import RunState
from orchestrator.archive.status import InFlight, Status


class Summary:
    """Follows a growing `RunState`, and keeps its Pareto front and hypervolume up to date."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        self._front = Front(state.study)
        self.reference_point = ReferencePoint(state)
        self._seen = 0
        self._reference: dict[str, float] | None = None
        self._hypervolume: float | None = None
        self._hypervolume_text = ""

    def status(
        self, *, in_flight: Sequence[InFlight] = (), workers: int = 0, seconds_left: float | None = None
    ) -> Status:
        """The present status. The arguments are what only a live driver knows."""
        state = self._state
        changed = self._front.add(state.results[self._seen :])
        self._seen = len(state.results)
        reference = self.reference_point.current()
        if changed or reference != self._reference:
            self._reference = reference
            self._measure()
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
            in_flight=list(in_flight),
            added_waiting=len(state.given & state.waiting.keys()),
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


def unit_of(state: RunState, name: str) -> str:
    """Of an objective or constraint."""
    declared = [objective.unit for objective in state.study.objectives if objective.name == name]
    inherited = [variable.unit for variable in state.study.variables if variable.name == name]
    return str(next(filter(None, [*declared, state.header["units"].get(name), *inherited]), ""))


def objective_quantities(state: RunState, f: np.ndarray) -> list[Quantity]:
    """With the prefixes and digits that suit `f`, (n, objectives), which is usually the front."""
    return [
        Quantity.fitted(objective.name, unit_of(state, objective.name), column).spanning(column)
        for objective, column in zip(state.study.objectives, f.T, strict=True)
    ]
