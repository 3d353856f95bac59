"""The points that wait for a worker."""

import heapq
from collections import defaultdict
from collections.abc import Container

from orchestrator.archive.evaluation import Point
from orchestrator.archive.state import RunState


class WaitingLine:
    """The user's own designs come first, and then the oldest. One fidelity level does not hold up another."""

    def __init__(self, state: RunState, but: Container[int] = ()) -> None:
        self._state = state
        self._heaps: dict[int, list[tuple[bool, int]]] = defaultdict(list)
        for id in state.waiting:
            if id not in but:
                self.push(id)

    def push(self, id: int) -> None:
        """Put a point of `state.waiting` in line."""
        heapq.heappush(self._heaps[self._state.waiting[id].level], (id not in self._state.given, id))

    def heads(self) -> list[Point]:
        """The first point of each level, in their order."""
        return [self._state.waiting[id] for _, id in sorted(heap[0] for heap in self._heaps.values() if heap)]

    def pop(self, head: Point) -> None:
        """Take one of the `heads` out."""
        heapq.heappop(self._heaps[head.level])

    def count(self, level: int) -> int:
        """How many points of this level are in line."""
        return len(self._heaps[level])
