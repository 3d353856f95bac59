"""When each worker was busy."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.state import RunState


@dataclass(frozen=True)
class Timeline:
    """One entry for each try of an evaluation. Times are seconds since the start, without pauses before resumes."""

    ids: np.ndarray
    names: list[str]
    """Such as `evaluation 7, coarse`."""
    status: np.ndarray
    worker: np.ndarray
    start: np.ndarray
    end: np.ndarray
    hosts: dict[int, list[str]]
    """The hosts on which each worker ran."""
    resumes: list[float]
    offered: float
    """The total time that workers were available, in seconds."""

    @classmethod
    def of(cls, state: RunState) -> "Timeline | None":
        """The timeline of a run, or None if nothing was simulated."""
        tries = [each for row in state.history for each in _simulations(row)]
        tries += [row for rows in state.failed_tries.values() for row in rows]
        tries = [row for row in tries if row.source != "imported" and row.finished >= row.started]
        if not tries:
            return None
        start, end = np.array([(row.started, row.finished) for row in tries], float).T
        worker = np.array([max(row.worker, 0) for row in tries])
        segment = np.searchsorted(state.begins[1:], start)
        elapsed, offered, resumes = 0.0, 0.0, []
        for within in (segment == number for number in np.unique(segment)):
            resumes.append(elapsed)
            shift = start[within].min() - elapsed
            start[within] -= shift
            end[within] -= shift
            offered += (end[within].max() - elapsed) * _most_at_once(start[within], end[within])
            elapsed = float(end[within].max())
        hosts: dict[int, list[str]] = {}
        for number, host in dict.fromkeys(zip(worker.tolist(), (row.host for row in tries), strict=True)):
            hosts.setdefault(number, []).append(host)
        ids, status = np.array([row.id for row in tries]), np.array([row.status for row in tries])
        return cls(
            ids,
            [_name(state, row) for row in tries],
            status,
            worker,
            start,
            end,
            dict(sorted(hosts.items())),
            resumes[1:],
            offered,
        )

    @property
    def span(self) -> float:
        """The seconds until the last evaluation ended."""
        return float(self.end.max())

    @property
    def busy(self) -> float:
        """The share of the workers' time that went into simulations."""
        return float((self.end - self.start).sum() / self.offered) if self.offered else 1.0


def _simulations(row: Evaluation) -> list[Evaluation]:
    """One entry for each simulation of a design, since each case has its own worker and times."""
    cases = [replace(row, case=name, **case) for name, case in row.cases.items() if case.get("source") == "simulated"]
    return cases if row.cases and row.source != "imported" else [row]


def _name(state: RunState, row: Evaluation) -> str:
    levels = state.study.levels
    level = row.former_level or (levels[row.level].name if row.level < len(levels) else "")
    return ", ".join(filter(None, [f"evaluation {row.id}", level, row.case]))


def _most_at_once(start: np.ndarray, end: np.ndarray) -> int:
    """The most simulations at once. This estimates the number of workers, since a replacement gets a new number."""
    begun = np.arange(1, len(start) + 1)
    return max(int((begun - np.searchsorted(np.sort(end), np.sort(start), side="right")).max()), 1)
