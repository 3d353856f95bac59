"""The results that do not count under today's study, grouped by the reason."""

from dataclasses import dataclass

from orchestrator.archive.evaluation import Standing
from orchestrator.archive.state import RunState
from orchestrator.reporting.snapshot import Snapshot


@dataclass(frozen=True)
class LeftOff:
    """Results that have one standing for one reason."""

    standing: Standing
    reason: str
    ids: list[int]


def left_off(state: RunState) -> list[LeftOff]:
    """The groups of results that do not count, the largest first."""
    groups: dict[tuple[Standing, str], list[int]] = {}
    for row in state.evaluations.values():
        if row.standing is not Standing.COUNTS:
            groups.setdefault((row.standing, row.reason), []).append(row.id)
    found = [LeftOff(standing, reason, sorted(ids)) for (standing, reason), ids in groups.items()]
    return sorted(found, key=lambda group: -len(group.ids))


def why_nothing_counts(run: Snapshot) -> str:
    """A clause that says why a run has no `rows`."""
    study, rows = run.study, run.state.evaluations.values()
    at = f" at the level {study.levels[-1].name}" if study.levels else ""
    if any(row.status == "ok" and row.level == study.truth for row in rows):
        return f"No successful evaluation{at} counts under the study as it is now"
    return f"No evaluation{at} has succeeded yet"
