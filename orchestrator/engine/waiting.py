"""The simulations that wait for a worker."""

import heapq
from collections import defaultdict
from collections.abc import Iterator

from orchestrator.archive.evaluation import Point
from orchestrator.engine.in_flight import Running
from orchestrator.execution.recorder import Recorder


class WaitingLine:
    """The queue of simulations: first the cases of designs that have begun, then the user's designs, then by age.

    No new design begins while a case of a begun one waits at its fidelity level. One level does not hold up another.
    """

    def __init__(self, recorder: Recorder, running: Running) -> None:
        self._recorder, self._state, self._running = recorder, recorder.run.state, running
        self._new: dict[int, list[tuple[bool, int]]] = defaultdict(list)  # a heap for each level
        self._begun: dict[int, list[str | None]] = {}  # by id, the cases that can start
        self._first: dict[int, list[str | None]] = {}  # the same, for the new designs that have been a head
        self.width = max(sum(not others for others in self._state.study.graph.waits_for.values()), 1)
        """The number of cases that a new design can start at once."""
        for id in self._state.waiting:
            self.push(id)

    def push(self, id: int) -> None:
        """Queue whatever can start now of this design. Call it for a new design, and after each try that ends."""
        self._begun.pop(id, None)
        if id not in self._state.waiting:
            return
        if id not in self._state.cases and id not in self._running.designs:
            heapq.heappush(self._new[self._state.waiting[id].level], (id not in self._state.given, id))
        elif cases := self._startable(id):
            self._begun[id] = cases

    def heads(self) -> Iterator[tuple[Point, str | None]]:
        """The first design in the queue for each level and case.

        The case None means that the design has none left to run.
        """
        waiting, seen = self._state.waiting, set[tuple[int, str | None]]()
        for id in sorted(self._begun):
            for case in self._begun[id]:
                if (kind := (waiting[id].level, case)) not in seen:
                    seen.add(kind)
                    yield waiting[id], case
        held = {level for level, _ in seen}
        for _, id in sorted(heap[0] for level, heap in self._new.items() if heap and level not in held):
            if id not in self._first:
                self._first[id] = self._startable(id)
            yield from ((waiting[id], case) for case in self._first[id])

    def pop(self, point: Point, case: str | None) -> None:
        """Take one of the `heads` out."""
        if point.id not in self._begun:
            heapq.heappop(self._new[point.level])
            self._begun[point.id] = self._first.pop(point.id)
        self._begun[point.id].remove(case)
        if not self._begun[point.id]:
            del self._begun[point.id]

    def designs(self, level: int) -> int:
        """The number of queued designs of this level that have no case running."""
        paused = (id for id in self._begun if id not in self._running.designs)
        return len(self._new[level]) + sum(self._state.waiting[id].level == level for id in paused)

    def simulations(self, level: int) -> int:
        """The number of simulations of this level that could start now."""
        begun = sum(len(cases) for id, cases in self._begun.items() if self._state.waiting[id].level == level)
        return len(self._new[level]) * self.width + begun

    def _startable(self, id: int) -> list[str | None]:
        if not self._state.study.cases:  # spares the many studies without cases some time
            return [] if id in self._running.designs else [""]
        cases: list[str | None] = [
            case for case in self._recorder.design(id).ready() if (id, case) not in self._running
        ]
        return cases if cases or id in self._running.designs else [None]
