"""The tries that are queued or running, as the driver knows them."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, ValuesView
from dataclasses import dataclass, field

from orchestrator.archive.status import InFlight
from orchestrator.execution.files import LOG, TryFiles
from orchestrator.execution.protocol import Progress, Started


@dataclass
class Try:
    """One try at a simulation that is queued or running. Times are Unix seconds."""

    id: int
    level: int
    case: str
    submitted: float
    files: TryFiles
    start: Started | None = None
    """None while it waits in a scheduler's queue."""
    note: str = ""
    overdue: bool = False
    is_check: bool = False
    """Whether it is part of a check of earlier results."""
    values: dict[str, float] = field(default_factory=dict)

    def hear(self, event: Started | Progress) -> None:
        """Update the try from an event of the executor."""
        if isinstance(event, Started):
            self.start, self.note = event, ""
        elif event.values is not None:
            self.values = event.values
        else:
            self.start, self.note = None if event.queued else self.start, event.note

    def seconds(self, now: float) -> float:
        """How long the try has run at the time `now`. NaN while it is queued."""
        return max(now - self.start.time, 0.0) if self.start else math.nan

    def shown(self, now: float) -> InFlight:
        """The try as `status` lists it."""
        if self.start is None:
            return InFlight(
                self.id, "", now - self.submitted, str(self.files[LOG]), queued=True, note=self.note, case=self.case
            )
        log = self.start.workdir or str(self.files[LOG])
        return InFlight(
            self.id,
            self.start.host,
            self.seconds(now),
            log,
            overdue=self.overdue,
            note=self.note,
            case=self.case,
            values=self.values,
        )


class Running(Mapping[tuple[int, str], Try]):
    """All the tries by id and case, the oldest first."""

    def __init__(self) -> None:
        self._tries: dict[tuple[int, str], Try] = {}
        self.designs: dict[int, int] = {}
        """For each design that has tries in flight, their number."""
        self.levels: Counter[int] = Counter()
        """For each fidelity level, the number of designs in flight."""
        self.tries: Counter[int] = Counter()
        """For each fidelity level, the number of tries in flight."""

    def add(self, new: Try) -> None:
        """Add a try that was submitted, or taken over from an earlier driver."""
        self._tries[new.id, new.case] = new
        self.levels[new.level] += new.id not in self.designs
        self.designs[new.id] = self.designs.get(new.id, 0) + 1
        self.tries[new.level] += 1

    def remove(self, id: int, case: str) -> Try:
        """Remove a try that has ended, and return it."""
        ended = self._tries.pop((id, case))
        self.designs[id] -= 1
        self.tries[ended.level] -= 1
        if not self.designs[id]:
            del self.designs[id]
            self.levels[ended.level] -= 1
        return ended

    def values(self) -> ValuesView[Try]:
        return self._tries.values()

    def __getitem__(self, key: tuple[int, str]) -> Try:
        return self._tries[key]

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return iter(self._tries)

    def __len__(self) -> int:
        return len(self._tries)
